"""`circjax demo`: the main analyses, on the bundled data."""

import os
from argparse import Namespace
from functools import partial

import circjax
from circjax._shared.results import Result
from circjax.cli._common import Combined, Parts, together
from circjax.cli._outputs import write_figures


def demo(args: Namespace) -> Result:
    comparison = circjax.compare(circjax.datasets.sand_point(), progress=True)
    write_figures(comparison, args.output)
    circjax.report(comparison, os.path.join(args.output, "report.html"))
    vanes = circjax.fit_lfrm(*circjax.datasets.mast(), group_size=6)
    parts: Parts = [
        ("A year of hourly wind at Sand Point, Alaska (NREL)", comparison),
        ("Two vanes on one mast (BrightWind), in groups of an hour", vanes),
        ("The bias study of Moslim et al.", circjax.study.lfrm_bias(progress=True)),
        ("", f"The figures and report.html are in {args.output}"),
    ]
    omitted = "parameters", "caveats", "figures", "notes"
    return Combined(parts, {}, short=partial(together, parts, *omitted))
