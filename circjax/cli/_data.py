"""The commands that describe and fit a record or a grid."""

import math
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import circjax
from circjax._shared.errors import DataError
from circjax._shared.results import Result, Sections, Table, brief
from circjax.analysis.data import Description, interval_text
from circjax.cli import _outputs
from circjax.cli._common import (
    Combined,
    given,
    prior_of,
    read,
    record_and_groups,
    save_draws,
    together,
)
from circjax.cli._terminal import say
from circjax.cli._vectors import describe_vectors
from circjax.io.internal import has_pairs, open_grid
from circjax.records import Record, Terms


def _by_group(whole: Description, groups: dict[str, Record], parts: dict[str, Any]) -> Sections:
    """A line for each group, under the answer for all rows."""
    terms, rows, own = Terms.of(whole.data), [], brief(whole)
    for name, record in groups.items():
        cells = ["-"] * 4
        if part := parts.get(name):
            commonest = math.tau * part.sectors.argmax() / len(part.sectors) / terms.fold
            cells = [terms.angle(part.mean), interval_text(terms, part.mean_interval)]
            cells += [f"{part.resultant:.2f}", terms.angle(commonest)]
        rows.append([name, f"{record.used:,}", *cells])
    header = "group", "used", f"mean {terms.noun}", "95% interval", "resultant", "commonest sector"
    return {"answer": own["answer"], "groups": Table(header, rows), "notes": own["notes"]}


def describe(args: Namespace) -> Result:
    if args.coordinates or (len(args.files) == 1 and has_pairs(args.files[0], args.column)):
        return describe_vectors(args)
    record, groups = record_and_groups(args)
    summary = partial(circjax.describe, sectors=args.sectors, independent=args.independent)
    whole = summary(record)
    parts = {name: summary(part) for name, part in groups.items() if part.used}
    if not groups:
        return whole
    rows = [
        {"name": name} | (parts[name].to_dict() if name in parts else {"data": part.to_dict()})
        for name, part in groups.items()
    ]
    return Combined(
        [("all rows", whole), *((name, parts.get(name, part)) for name, part in groups.items())],
        {"groups": rows},
        (whole,),
        partial(_by_group, whole, groups, parts),
    )


def fit(args: Namespace) -> Result:
    record, groups = record_and_groups(args)
    options = given(
        args,
        "components",
        "orders",
        "max_concentration",
        "seed",
        "independent",
        "families",
        "mixtures_of",
        "background",
    )
    whole = circjax.compare(record, **options, progress=True)
    parts = circjax.compare_groups(groups, **options, progress=True) if groups else None
    if args.report:
        circjax.report(whole, args.report, parts)
    if args.figures:
        _outputs.write_figures(whole, args.figures, parts)
    if args.save:
        whole.best.save(args.save)
    if args.csv:
        _outputs.write_models(whole, args.csv, parts)
    for path in filter(None, (args.report, args.figures, args.save, args.csv)):
        say(f"wrote {path}")
    sections: list[tuple[str, Result | str]] = [("all rows" if parts else "", whole)]
    fields: dict[str, object] = {}
    if args.bootstrap is not None:
        drawn = None
        if whole.best.parameters:
            drawn = circjax.study.bootstrap(whole.best, args.bootstrap, args.seed, progress=True)
        fields["bootstrap"] = drawn
        sections.append(("bootstrap", drawn or "The uniform distribution has nothing to estimate."))
    # What was asked for takes the room of the whole's tables.
    omitted = ["parameters", "caveats", "ranking"] * bool(parts or fields)
    if parts:
        sections.append(("groups", parts))
        omitted.append("prevailing")
    merged = (whole, parts) if parts else (whole,)
    return Combined(
        sections, fields, merged, partial(together, [("", whole), *sections[1:]], *omitted)
    )


def grid(args: Namespace) -> Result:
    options = given(args, "components", "resolution", "independent", "seed")
    if args.posterior and args.background:
        raise DataError("--posterior is for the plain mixture, so it cannot go with --background")
    points = open_grid(args.file, **given(args, "column", "units", "flow"))
    points = replace(points, clean=args.clean)
    many: Any = (
        circjax.bayes.components_many(points, **options, progress=True)
        if args.posterior
        else circjax.fit_many(points, **options, background=args.background, progress=True)
    )
    if args.output:
        many.to_xarray().to_netcdf(args.output, engine="h5netcdf")
    if args.map:
        draw = circjax.plot.size_map if args.posterior else circjax.plot.prevailing_map
        _outputs.write_map(partial(draw, many), args.map)
    for path in filter(None, (args.output, args.map)):
        say(f"wrote {path}")
    return many


def posterior(args: Namespace) -> Result:
    if args.components is not None and args.orders is not None:
        raise DataError("give --components or --orders, not both")
    if args.family and args.orders is not None:
        raise DataError("--family is that of a mixture's components, so it cannot go with --orders")
    options = given(args, "components", "orders", "seed", "independent", "family")
    if args.size_prior:
        options["size_prior"] = lambda size: (
            1 / math.factorial(size) ** (args.size_prior == "factorial")
        )
    analysis: Any = circjax.bayes.components if args.orders is None else circjax.bayes.orders
    kind = "MixturePrior" if args.orders is None else "NNTSPrior"
    prior = prior_of(args, kind if args.family in (None, "von_mises") else None)
    result = analysis(read(args, args.files, args.column), **options, prior=prior, progress=True)
    save_draws(args, result)
    return result
