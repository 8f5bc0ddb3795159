"""`circjax demo`: the main analyses, on the bundled data."""

import os
from argparse import Namespace

import circjax
from circjax.cli._outputs import write_figures


def demo(args: Namespace) -> str:
    print("== A year of hourly wind at Sand Point, Alaska (NREL) ==", flush=True)
    comparison = circjax.compare(circjax.datasets.sand_point(), progress=True)
    print(comparison, flush=True)
    write_figures(comparison, args.output)
    circjax.report(comparison, os.path.join(args.output, "report.html"))

    print("\n== Two vanes on one mast (BrightWind), in groups of an hour ==", flush=True)
    print(circjax.fit_lfrm(*circjax.datasets.mast(), group_size=6), flush=True)

    print("\n== The bias study of Moslim et al. ==", flush=True)
    print(circjax.study.lfrm_bias(progress=True), flush=True)
    return f"\nThe figures and report.html are in {args.output}"
