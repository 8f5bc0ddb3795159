"""The commands that read files."""

import math
import os
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np

import circjax
from circjax._shared.errors import DataError
from circjax._shared.results import Result, plain
from circjax.analysis.data import BY_TIME, LEFT_OVER
from circjax.cli import _outputs
from circjax.cli._terminal import say
from circjax.io.internal import GROUPING, pool
from circjax.records import Record

_READING = (
    "units",
    "resolution",
    "speed_column",
    "time_column",
    "date_order",
    "zero",
    "encoding",
    "sheet",
    "calm_below",
    "axial",
    "weight_column",
    "words",
    "routine",
)


@dataclass(frozen=True, repr=False)
class Sections(Result):
    """Several results as one output. Each form is made only if it is printed."""

    parts: list[tuple[str, Any]]
    fields: dict[str, Any]
    merged: tuple[Result, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            key: value for part in self.merged for key, value in part.to_dict().items()
        } | plain(self.fields)

    def __str__(self) -> str:
        return "\n\n".join(
            f"== {title} ==\n{part}" if title else str(part) for title, part in self.parts
        )


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _prepared(args: Namespace, record: Record, start: str | None, end: str | None) -> Record:
    record = circjax.impute(record) if args.impute else record
    return circjax.between(record, start or None, end or None) if start or end else record


def _read(
    args: Namespace, files: list[str], column: str | None, dates: str | None = None, **options: Any
) -> Record:
    start, end = (dates.split("/")[0], dates.split("/")[-1]) if dates else (args.start, args.end)
    options["need_times"] = bool(options.get("need_times") or start or end)
    record = circjax.read(files, column, **_given(args, *_READING), **options)
    return _prepared(args, record, start, end)


def _stations(args: Namespace) -> tuple[Record, dict[str, Record]]:
    """All files together, and each on its own, from one reading: a file may be a pipe."""
    options, timed = _given(args, *_READING), bool(args.start or args.end)
    records = [circjax.read(file, args.column, need_times=timed, **options) for file in args.files]
    whole, *parts = (
        _prepared(args, record, args.start, args.end)
        for record in (pool(records, args.resolution), *records)
    )
    names = [os.path.basename(file) for file in args.files]
    names = names if len(set(names)) == len(names) else args.files
    return whole, dict(zip(names, parts, strict=True))


def _record_and_groups(args: Namespace) -> tuple[Record, dict[str, Record]]:
    if args.season and args.by not in (None, "season"):
        raise DataError(f"--season defines the groups, so it cannot go with --by {args.by}")
    if args.season and len(dict(args.season)) < len(args.season):
        raise DataError("two seasons have the same name")
    if args.by == "file":
        return _stations(args)
    by = dict(args.season) if args.season else args.by
    timed = bool(args.season) or by in BY_TIME
    label = None if timed else by
    try:
        record = _read(args, args.files, args.column, need_times=timed, label_column=label)
    except DataError as error:
        if GROUPING not in str(error):
            raise
        words = f". Besides a column, --by takes {', '.join(BY_TIME)} or file"
        raise DataError(str(error).replace(GROUPING, "--by", 1) + words) from None
    if by == "hour" and record.utc:
        say("circjax: note: this format's times are in UTC, and so are the hours of --by hour")
    return record, circjax.split(record, "label" if label else by) if by else {}


def describe(args: Namespace) -> Result:
    record, groups = _record_and_groups(args)
    whole = circjax.describe(record, args.sectors)
    parts = {
        name: circjax.describe(part, args.sectors) for name, part in groups.items() if part.used
    }
    if not groups:
        return whole
    rows = [
        {"name": name} | (parts[name].to_dict() if name in parts else {"data": part.to_dict()})
        for name, part in groups.items()
    ]
    return Sections(
        [("all rows", whole), *((name, parts.get(name, part)) for name, part in groups.items())],
        {"groups": rows},
        (whole,),
    )


def _protect_inputs(inputs: list[str], *outputs: str | None) -> None:
    for path in filter(None, outputs):
        if os.path.exists(path) and any(
            os.path.exists(f) and os.path.samefile(f, path) for f in inputs
        ):
            raise DataError(f"{path} is an input file, and would be overwritten")


def fit(args: Namespace) -> Result:
    _protect_inputs(args.files, args.report, args.csv, args.save)
    if args.figures:
        os.makedirs(args.figures, exist_ok=True)
    record, groups = _record_and_groups(args)
    options = _given(
        args, "components", "orders", "max_concentration", "seed", "independent", "families"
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
    sections: list[tuple[str, Any]] = [("all rows" if parts else "", whole)]
    fields = {}
    if args.bootstrap is not None:
        drawn: Any = None
        if whole.best.parameters:
            drawn = circjax.study.bootstrap(whole.best, args.bootstrap, args.seed, progress=True)
        fields["bootstrap"] = drawn
        sections.append(("bootstrap", drawn or "The uniform distribution has nothing to estimate."))
    if parts:
        return Sections([*sections, ("groups", parts)], fields, (whole, parts))
    return Sections(sections, fields, (whole,))


def grid(args: Namespace) -> Result:
    _protect_inputs([args.file], args.output, args.map)
    options = _given(args, "column", "components", "resolution", "independent", "seed")
    many = circjax.fit_many(args.file, **options, progress=True)
    if args.output:
        many.to_xarray().to_netcdf(args.output, engine="h5netcdf")
    if args.map:
        _outputs.write_map(many, args.map)
    for path in filter(None, (args.output, args.map)):
        say(f"wrote {path}")
    return many


def test(args: Namespace) -> Result:
    record, groups = _record_and_groups(args)
    options = _given(args, "independent", "seed")
    von_mises = circjax.fit_family(record, "von_mises", independent=args.independent)
    tests = [circjax.rayleigh_test(record, independent=args.independent)]
    tests += [
        f(data, **options)
        for data in (record, von_mises)
        for f in (circjax.kuiper_test, circjax.watson_test)
    ]
    tests.insert(3, circjax.nnts_uniformity_test(record, args.order, **options))
    if groups:
        compared = {name: part for name, part in groups.items() if name != LEFT_OVER}
        tests.append(circjax.watson_williams_test(compared, independent=args.independent))
    notes = dict.fromkeys(note for result in tests for note in result.notes)
    lines = "\n".join(str(result).splitlines()[0] for result in tests)
    return Sections(
        [("", part) for part in (record, lines, *notes)], {"data": record.to_dict(), "tests": tests}
    )


def _side(args: Namespace, side: str, file: str) -> Record:
    """The record of x or y. The reader knows only `--column`, so its errors are reworded."""
    own, dates = getattr(args, f"{side}_column"), getattr(args, f"{side}_dates")
    try:
        return _read(args, [file], own or args.column, dates)
    except DataError as error:
        if args.column and not own:
            raise
        raise DataError(str(error).replace("--column", f"--{side}-column")) from None


def _prior(args: Namespace, kind: str | None) -> Any:
    """The prior that `--prior` gives: of the class so named, or else a dict."""
    from circjax.cli._priors import parsed

    if args.predictive and not args.save:
        raise DataError("--predictive needs --save")
    return parsed(args.prior, kind and getattr(circjax.bayes, kind))


def _save_draws(args: Namespace, result: Any) -> None:
    if args.predictive:
        result.add_predictive(args.seed)
    if args.save:
        result.save(args.save)


def lfrm(args: Namespace) -> Result:
    files = [args.x_file, args.y_file or args.x_file]
    one_period = args.y_file is None and args.x_dates == args.y_dates
    same = DataError(
        "x and y are the same: give Y_FILE, or --x-column and "
        "--y-column, or --x-dates and --y-dates"
    )
    if one_period and (args.x_column or args.column) == (args.y_column or args.column):
        raise same
    if (args.save and not args.bayes) or (args.bayes and args.ratio is not None):
        raise DataError("--save needs --bayes, and --bayes needs replicates in place of --ratio")
    if args.prior and not args.bayes:
        raise DataError("--prior needs --bayes")
    prior = _prior(args, "LFRMPrior") if args.bayes or args.predictive else None
    _protect_inputs(files, args.save, args.csv)
    if args.figures:
        os.makedirs(args.figures, exist_ok=True)
    x, y = _side(args, "x", files[0]), _side(args, "y", files[1])
    # One side may name the very column that the other finds by default.
    if one_period and x.column == y.column and np.array_equal(x.angles, y.angles):
        raise same
    fitted = circjax.fit_lfrm(x, y, **_given(args, "group_size", "ratio", "independent"))
    if args.figures:
        _outputs.write_lfrm_figures(fitted, args.figures)
    if args.csv:
        _outputs.write_lfrm_table(fitted, args.csv)
    for path in filter(None, (args.figures, args.csv)):
        say(f"wrote {path}")
    if not args.bayes:
        return fitted
    drawn = circjax.bayes.lfrm(
        x, y, prior=prior, **_given(args, "group_size", "seed", "independent")
    )
    _save_draws(args, drawn)
    return Sections([("", fitted), ("posterior", drawn)], {"posterior": drawn}, (fitted,))


def posterior(args: Namespace) -> Result:
    if args.components is not None and args.orders is not None:
        raise DataError("give --components or --orders, not both")
    if args.family and args.orders is not None:
        raise DataError("--family is that of a mixture's components, so it cannot go with --orders")
    _protect_inputs(args.files, args.save)
    options = _given(args, "components", "orders", "seed", "independent", "family")
    if args.size_prior:
        options["size_prior"] = lambda size: (
            1 / math.factorial(size) ** (args.size_prior == "factorial")
        )
    analysis: Any = circjax.bayes.components if args.orders is None else circjax.bayes.orders
    kind = "MixturePrior" if args.orders is None else "NNTSPrior"
    prior = _prior(args, kind if args.family in (None, "von_mises") else None)
    result = analysis(_read(args, args.files, args.column), **options, prior=prior, progress=True)
    _save_draws(args, result)
    return result
