"""The `regress` command."""

import io
import os
import re
import warnings
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import circjax
from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.errors import DataError, DataWarning, warn_caller
from circjax._shared.results import Result
from circjax.analysis.data import BY_TIME
from circjax.cli._common import Combined, given, prior_of, read, save_draws
from circjax.cli._outputs import _file_names
from circjax.cli._terminal import say
from circjax.io.internal import GROUPING
from circjax.io.tables import NO_LABEL, parse_amounts
from circjax.records import MISSING, USED, Record

Labels = NDArray[np.str_]

_CYCLES = {"time-of-day": "D", "time-of-year": "Y"}
# These describe the response's column, and say nothing of another angle's.
_OF_RESPONSE = {"axial": False, "resolution": None, "speed_column": None, "calm_below": None}


class _Files:
    """The files, which are read once for each column. A pipe's content is kept for that."""

    def __init__(self, args: Namespace) -> None:
        self.args = args
        pipes = [f for f in args.files if os.path.exists(f) and Path(f).is_fifo()]
        self.kept = {name: Path(name).read_bytes() for name in pipes}

    def read(self, column: str | None, changes: dict[str, Any], **options: Any) -> Record:
        sources = [io.BytesIO(self.kept[f]) if f in self.kept else f for f in self.args.files]
        return read(Namespace(**vars(self.args) | changes), sources, column, **options)

    def labels(self, name: str) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                return self.read(self.args.column, {}, label_column=name).table.labels
        except DataError as error:
            raise DataError(str(error).replace(GROUPING, "the covariate", 1)) from None

    def angle(self, name: str, response: Record) -> Floats | Record:
        if name in _CYCLES:
            times: Any = response.table.times
            start = times.astype(f"M8[{_CYCLES[name]}]")
            first, last = (end.astype(times.dtype) for end in (start, start + 1))
            return TWO_PI * ((times - first) / (last - first))
        units = None if self.args.units == "hours" else self.args.units
        try:
            return self.read(name, _OF_RESPONSE | {"units": units})
        except DataError as error:
            raise DataError(str(error).replace("--column", "the angle", 1)) from None


def _codes(values: Floats) -> Iterator[float]:
    """Values such as 999 or −9999.0 that lie further beyond the others than those spread."""
    distinct = np.unique(values[np.isfinite(values)])
    nines = np.array([bool(re.fullmatch(r"-?99+(\.9+)?", f"{v:.10g}")) for v in distinct], bool)
    if len(rest := distinct[~nines]) > 1:
        reach = np.abs(distinct - (rest[0] + rest[-1]) / 2) / np.ptp(rest)
        yield from distinct[nines & (reach > 1.5)]


def _levels(name: str, labels: Labels) -> Labels:
    """A factor's labels, with "" for those that are missing."""
    levels = set(labels.tolist())
    if "NA" in levels and all(re.fullmatch("[A-Z]{2}|", level) for level in levels):
        warn_caller(f"NA in {name} counts as missing; if it is a level, spell it otherwise")
    return np.where(np.isin(labels, NO_LABEL), "", labels)


def _numbers_or_labels(name: str, labels: Labels, factor: bool) -> NDArray[np.generic]:
    """A column is a factor if it is asked for as one, or if most of its cells are words."""
    cells, place = np.unique(labels, return_inverse=True)
    parsed = parse_amounts(np.strings.encode(cells), None if factor else name)
    values, kinds = parsed[0][place], parsed[1][place]
    numbers = kinds == USED
    words = ~numbers & (kinds != MISSING)
    if factor or words.sum() > numbers.sum() or not numbers.any():
        levels = _levels(name, labels)
        return values if numbers.any() and np.all(numbers | (levels == "")) else levels
    if words.any():
        text = f"{words.sum():,} cells of {name}, such as {str(labels[words][0])!r}, are no numbers"
        if words.sum() > max(3, 0.05 * len(words)):
            raise DataError(f"{text}; if they are labels, use --factor")
        warn_caller(f"{text}, and count as missing")
    for code in _codes(values[~words]):
        warn_caller(f"{code:g} in {name} was taken as a code for a missing value")
        words |= values == code
    return np.where(words, np.nan, values)


def _period(response: Record, by: str) -> object:
    """The groups of `--by`, in their own order."""
    import pandas as pd

    rows = np.arange(response.rows, dtype=float)
    parts = circjax.split(Record(response.table._replace(speeds=rows)), by)
    codes = np.full(response.rows, -1)
    for code, part in enumerate(parts.values()):
        codes[np.asarray(part.table.speeds, int)] = code
    codes[np.isnat(np.asarray(response.table.times))] = -1
    return pd.Categorical.from_codes(codes, list(parts))


def _covariate(files: _Files, response: Record, name: str) -> object:
    args = files.args
    if name in args.angle or name in _CYCLES:
        return files.angle(name, response)
    if name in BY_TIME and response.table.times is not None:
        return _period(response, name)
    if name == "speed" and response.table.speeds is not None:
        return response.table.speeds
    return _numbers_or_labels(name, files.labels(name), name in args.factor)


def _write_figures(fit: "circjax.Regression", folder: str) -> None:
    from circjax.analysis.regression import covariates_of
    from circjax.plot import residuals
    from circjax.plot.internal import picture

    wanted = {"fitted": None, "row": "row"} | {name: name for name in covariates_of(fit)}
    for word, against in zip(_file_names(wanted), wanted.values(), strict=True):
        figure = picture("residuals", partial(residuals, fit, against))
        Path(folder, f"residuals-{word}.png").write_bytes(figure)
    say(f"wrote {folder}")


def regress(args: Namespace) -> Result:
    names = list(dict.fromkeys([*args.on, *args.kappa_on]))
    if not names:
        raise DataError("there is no covariate: name one with --on or --kappa-on")
    if stray := [name for name in args.factor + args.angle if name not in names]:
        raise DataError(f"--factor and --angle say what a covariate is: add --on {stray[0]}")
    if (args.save or args.prior) and not args.bayes:
        raise DataError("--save and --prior need --bayes")
    prior = prior_of(args, None) if args.bayes or args.predictive else None
    files = _Files(args)
    response = files.read(args.column, {}, need_times=any(name in _CYCLES for name in names))
    values = {name: _covariate(files, response, name) for name in names}
    covariates = {name: values[name] for name in args.on}
    options: dict[str, Any] = given(args, "independent") | {
        "factors": args.factor,
        "angles": [name for name in names if name in _CYCLES],
        "kappa_covariates": {name: values[name] for name in args.kappa_on},
        "offset": files.angle(args.offset, response) if args.offset else None,
    }
    fit = circjax.regress(response, covariates, **options)
    if args.figures:
        _write_figures(fit, args.figures)
    if not args.bayes:
        return fit
    drawn = circjax.bayes.regress(response, covariates, **options, prior=prior, seed=args.seed)
    save_draws(args, drawn)
    return Combined([("", fit), ("posterior", drawn)], {"posterior": drawn}, (fit,))
