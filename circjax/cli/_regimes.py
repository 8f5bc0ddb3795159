"""The `regimes` command."""

import warnings
from argparse import Namespace

import numpy as np

import circjax
from circjax._shared.errors import DataError, FitWarning
from circjax._shared.results import Result, write_csv
from circjax.analysis.sequences import CYCLES, HMMFit
from circjax.cli._common import Combined, given, options_for, read, stray_option
from circjax.cli._terminal import say
from circjax.io.internal import holds_track
from circjax.records import Record


def _data(args: Namespace) -> Record:
    named = args.positions or args.coordinates
    if not (named or (args.column is None and holds_track(args.files[0], args.encoding))):
        return read(args, args.files, args.column)
    if len(args.files) > 1:
        raise DataError("tracks are read from one file, with a column that names the subjects")
    if option := stray_option(args, "column units axial"):
        raise DataError(f"{option} does not apply to a table of positions")
    columns = [name for name in args.covariates or () if name not in CYCLES]
    options = options_for(circjax.read_track, args)
    options["covariates"] = columns
    return circjax.read_track(args.files[0], **options)


def _write_states(path: str, fit: HMMFit, record: Record) -> None:
    table, chances = record.table, fit.probabilities().round(6)
    columns = {
        "subject": table.subjects,
        "time": None if table.times is None else np.datetime_as_string(table.times, "s"),
        "turn_deg" if isinstance(record, circjax.Track) else "direction_deg": np.degrees(
            table.angles
        ).round(6),
        "step" if isinstance(record, circjax.Track) else "speed": table.speeds,
        "state": fit.viterbi() + 1,
    } | {f"probability_{state + 1}": column for state, column in enumerate(chances.T)}
    if isinstance(record, circjax.Track):
        names = ("lon", "lat") if record.coordinates == "lon-lat" else ("x", "y")
        columns |= dict(zip(names, record.positions.T, strict=True))
    lists = {name: column.tolist() for name, column in columns.items() if column is not None}
    write_csv(
        path, [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    )


def regimes(args: Namespace) -> Result:
    record = _data(args)
    options = given(args, "states", "family", "magnitude", "autoregressive", "covariates", "seed")
    options |= {"magnitude": None} if args.magnitude == "none" else {}
    with warnings.catch_warnings():
        if not args.json:  # the text says it itself
            warnings.simplefilter("ignore", FitWarning)
        fit = circjax.fit_hmm(record, **options, progress=True)
    ahead = None if args.forecast is None else fit.forecast(steps=args.forecast, seed=args.seed)
    if args.csv:
        _write_states(args.csv, fit, record)
    if args.report:
        circjax.report(fit, args.report)
    if args.save:
        fit.save(args.save)
    for path in filter(None, (args.csv, args.report, args.save)):
        say(f"wrote {path}")
    return Combined([("", fit), ("forecast", ahead)], {"forecast": ahead}, (fit,)) if ahead else fit
