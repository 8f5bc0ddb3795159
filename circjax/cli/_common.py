"""What the commands that read files share."""

import inspect
import os
import re
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING, Any

import circjax
from circjax._shared.errors import DataError, DataWarning
from circjax._shared.results import Block, Result, Sections, Table, Values, brief, lines
from circjax.analysis.data import BY_TIME, allowance
from circjax.cli._terminal import say
from circjax.io.internal import GROUPING, pool
from circjax.io.tables import Source
from circjax.records import STILL_USED, Record

if TYPE_CHECKING:
    from circjax.bayes import Posterior, SizePosterior


Parts = Sequence[tuple[str, Result | str]]
"""Results or paragraphs, each under its heading."""

_OF_ONE_COLUMN = (
    "weight_column words routine resolution speed_column zero sheet calm_below start end impute "
    "interpolate clean flow"
)


@dataclass(frozen=True, repr=False)
class Combined(Result):
    """Several results as one output. Each form is made only if it is printed."""

    parts: Parts
    fields: dict[str, object]
    merged: tuple[Result, ...] = ()
    short: Callable[[], Sections] | None = None  # by default, the parts' short forms `together`

    def _values(self) -> Values:
        return {k: v for part in self.merged for k, v in part.to_dict().items()} | self.fields

    def _sections(self) -> Sections:
        return {
            "parts": [
                lines(k and f"== {k} ==", part.full() if isinstance(part, Result) else part)
                for k, part in self.parts
            ]
        }

    def _brief(self) -> Sections:
        return self.short() if self.short else together(self.parts)


def together(parts: Parts, *omitted: str) -> Sections:
    """The short forms without the sections so named, and then the notes that each adds."""
    blocks, notes = list[Block](), list[str]()
    for heading, part in parts:
        whole = brief(part) if isinstance(part, Result) else {"answer": list[Block]([part])}
        own = {name: section for name, section in whole.items() if name not in omitted}
        said = allowance(lines(*own.pop("notes", ()))).splitlines()
        notes += [line for line in said if line not in notes]
        first, *rest = chain(*own.values())
        heading = heading and f"== {heading} =="
        if isinstance(first, Table):
            blocks += [replace(first, title=first.title or heading), *rest]
        else:
            blocks += [lines(heading, first), *rest]
    return {"parts": blocks, "notes": lines(*notes)}


def stray_option(args: Namespace, others: str) -> str | None:
    """The first given of the options that only one column of angles has, or of these `others`."""
    names = (name for name in f"{others} {_OF_ONE_COLUMN}".split() if getattr(args, name))
    return next((f"--{name.replace('_', '-')}" for name in names), None)


def given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def options_for(function: Callable[..., object], args: Namespace) -> dict[str, Any]:
    """The options that were given, and are named like one of the function's arguments."""
    return given(args, *(name for name in inspect.signature(function).parameters if name in args))


def _prepared(args: Namespace, record: Record, start: str | None, end: str | None) -> Record:
    if args.impute or args.interpolate:
        record = circjax.impute(record, "interpolate" if args.interpolate else "mirror")
    return circjax.between(record, start or None, end or None) if start or end else record


def _read(args: Namespace, files: Source | Sequence[Source], **options: Any) -> Record:
    if args.clean:  # `main` restores the filters
        warnings.filterwarnings("ignore", f".*{re.escape(STILL_USED)}", DataWarning)
    return circjax.read(files, **options)


def read(
    args: Namespace,
    files: Sequence[Source],
    column: str | None,
    dates: str | None = None,
    **options: Any,
) -> Record:
    start, end = (dates.split("/")[0], dates.split("/")[-1]) if dates else (args.start, args.end)
    options["need_times"] = bool(options.get("need_times") or start or end)
    options = options_for(circjax.read, args) | options
    options["column"] = column
    record = _read(args, files, **options)
    return _prepared(args, circjax.clean(record) if args.clean else record, start, end)


def _stations(args: Namespace) -> tuple[Record, dict[str, Record]]:
    """All files together, and each on its own, from one reading: a file may be a pipe."""
    options, timed = options_for(circjax.read, args), bool(args.start or args.end)
    records = [_read(args, file, need_times=timed, **options) for file in args.files]
    # Each station has instruments of its own.
    records = list(map(circjax.clean, records)) if args.clean else records
    whole, *parts = (
        _prepared(args, record, args.start, args.end)
        for record in (pool(records, args.resolution), *records)
    )
    names = [os.path.basename(file) for file in args.files]
    names = names if len(set(names)) == len(names) else args.files
    return whole, dict(zip(names, parts, strict=True))


def record_and_groups(args: Namespace) -> tuple[Record, dict[str, Record]]:
    if args.season and args.by not in (None, "season"):
        raise DataError(f"--season defines the groups, so it cannot go with --by {args.by}")
    if args.season and len(dict(args.season)) < len(args.season):
        raise DataError("two seasons have the same name")
    if args.by == "file":
        return _stations(args)
    by = dict(args.season) if args.season else args.by
    timed = bool(args.season) or by in BY_TIME
    label = None if timed or (by == "subject" and args.subject_column) else by
    try:
        record = read(args, args.files, args.column, need_times=timed, label_column=label)
    except DataError as error:
        if GROUPING not in str(error):
            raise
        words = f". Besides a column, --by takes {', '.join(BY_TIME)} or file"
        raise DataError(str(error).replace(GROUPING, "--by", 1) + words) from None
    if by == "hour" and record.utc:
        say("circjax: note: this format's times are in UTC, and so are the hours of --by hour")
    return record, circjax.split(record, "label" if label else by) if by else {}


def prior_of(args: Namespace, kind: str | None) -> Any:
    """The prior that `--prior` gives: of the class so named, or else a dict."""
    from circjax.cli._priors import parsed

    if args.predictive and not args.save:
        raise DataError("--predictive needs --save")
    return parsed(args.prior, kind and getattr(circjax.bayes, kind))


def save_draws(args: Namespace, result: "Posterior | SizePosterior") -> None:
    if args.predictive:
        result.add_predictive(args.seed)
    if args.save:
        result.save(args.save)
