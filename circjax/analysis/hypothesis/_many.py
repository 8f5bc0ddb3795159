"""Many tests at once: a shortcut where a test has one, and else the single test of each series."""

from __future__ import annotations

import inspect
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, ParamSpec, Protocol, cast, overload

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError, DataWarning, warn_caller
from circjax.analysis.data import why_independent
from circjax.analysis.hypothesis._batches import Block, Dense, SeriesStack, batches_of
from circjax.analysis.hypothesis._significance import Significance
from circjax.analysis.hypothesis._significances import Significances, adjust, series_name
from circjax.records import Index
from circjax.stats import screen
from circjax.stats.tails import SMALLEST_P

P = ParamSpec("P")
Options = dict[str, Any]
Shortcut = Callable[[Iterable[Block], Floats, Options], None]
"""For independent rows, it fills in what it can of (statistic, p-value, error) by series."""
SHORTCUTS: dict[object, Shortcut] = {}

# The tests' arguments that hold series.
_DATA = "data", "a", "b", "x", "y", "theta", "values"
_UNTESTED, _WARNED = " could not be tested", " had a warning"
# The single test's check for dependence is slow, so a shortcut has a cheaper screen. Up to so many
# series, any whose screen gives a p-value under this goes to the single test.
_SUSPECT, _FEW_SERIES = 0.1, 2000


class Test(Protocol[P]):
    """A test, whose result depends on whether it is given an axis."""

    @overload
    def __call__(self, *data: object, axis: None, dim: None, **options: object) -> Significance: ...
    @overload
    def __call__(self, *data: object, axis: int, **options: object) -> Significances: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, *data: object, dim: str, **options: object) -> Significances: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, *data: P.args, **options: P.kwargs) -> Significance: ...


def along_an_axis(test: Callable[P, Significance]) -> Test[P]:
    """Serve a test's keywords `axis` and `dim`, so that its body sees only one series."""

    @wraps(test)
    def either(*data: Any, **options: Any) -> Significance | Significances:
        if options.get("axis") is None and options.get("dim") is None:
            return test(*data, **options)
        call = inspect.signature(test).bind(*data, **options)
        call.apply_defaults()
        return _Run(test, dict(call.arguments)).finished(SHORTCUTS.get(either))

    return cast(Test[P], either)


def _by_group(values: Any, name: str) -> dict[Any, object]:
    if not isinstance(values, Mapping | list | tuple):
        raise DataError(f"along an axis, the {name} must be a list or a dict with each group's")
    return dict(values if isinstance(values, Mapping) else enumerate(values, 1))


def _unsuspected(dense: Dense, count: int) -> Index:
    """The series in which the screen sees no sign of serial dependence."""
    p = np.full(count, np.nan)
    for block in dense.blocks(dense.sound):
        p[block.series] = np.min(list(map(screen.independence, block.groups)), 0)
    # Among thousands, chance suspects would take nearly all the time, so half must be real.
    cleared = adjust(p * len(dense.angles), "fdr") > 0.5
    return np.flatnonzero(cleared if count > _FEW_SERIES else cleared & (p > _SUSPECT))


class _Run:
    """One call along an axis, and what has been found so far."""

    def __init__(self, test: Callable[..., Significance], options: Options) -> None:
        axis, dim, weights = options.pop("axis"), options.pop("dim"), options.pop("weights")
        self.test, self.options = test, options
        self.grouped, self.by_group = "groups" in options, "groups" in options or "b" in options
        data = {name: options.pop(name) for name in _DATA if name in options}
        data = _by_group(options.pop("groups"), "groups") if self.grouped else data
        given = [] if weights is None else [weights]
        if given and self.by_group:
            named = _by_group(weights, "weights")
            keys = list(data if self.grouped and isinstance(weights, Mapping) else named)
            if set(keys) != set(named) or len(named) != len(data):
                raise DataError(f"the weights must have one entry for each of {len(data)} groups")
            given = [named[key] for key in keys]
        batches = batches_of([*data.values(), *given], axis, dim)
        self.data, self.weights = dict(zip(data, batches, strict=False)), batches[len(data) :]
        self.layout: SeriesStack = max(batches, key=lambda own: (own.labelled, bool(own.shape)))
        self.count = math.prod(self.layout.shape)
        self.found = np.full((3, self.count), np.nan)
        # Remarks that differ only in their figures are counted together.
        self.remarks: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)

    def _single(self, index: int) -> Significance | None:
        data, result = {name: own[index] for name, own in self.data.items()}, None
        weights = [own[index] for own in self.weights]
        given = {"weights": weights if self.by_group else weights[0]} if weights else {}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            try:
                result = self.test(
                    **({"groups": data} if self.grouped else data), **given, **self.options
                )
                self.found[:, index] = result.statistic, result.p_value, result.p_value_error
                said = dict.fromkeys(result.notes, "")
            except DataError as error:
                said = {str(error): _UNTESTED}
        said |= {str(own.message): _WARNED for own in caught}
        for text, kind in said.items():
            self.remarks[kind, re.sub(r"\d[\d,.]*", "", text)][index] = text
        return result

    def _notes(self) -> list[str]:
        notes = []
        for (kind, _), texts in sorted(self.remarks.items(), reverse=True):
            index = min(texts)
            name = series_name(index, self.layout.shape, self.layout.names)
            which = f"such as [{name}]" if len(texts) > 1 else f"[{name}]"
            notes.append(f"{len(texts):,} series{kind}, {which}: {texts[index]}")
            if kind == _WARNED:
                warn_caller(notes[-1])
        return notes

    def _cut_short(self, shortcut: Shortcut) -> list[str]:
        """Take what series it can by the shortcut, and say so."""
        if (dense := Dense.of(list(self.data.values()), self.weights, self.count)) is None:
            return []
        why = why_independent(self.options["independent"], dense.weights is not None)
        series = dense.sound if why else _unsuspected(dense, self.count)
        shortcut(dense.blocks(series), self.found, self.options)
        done = np.count_nonzero(~np.isnan(self.found[1]))
        why = why or "since a quick screen showed no serial dependence"
        note = f"{done:,} series were tested together. Their rows were taken as independent, {why}."
        return [note] if done else []

    def _first(self) -> Significance:
        """Any one result shows that the options are sound, and names the test."""
        first = next(filter(None, map(self._single, range(self.count))), None)
        if first is None:
            reasons = [texts for (kind, _), texts in self.remarks.items() if kind == _UNTESTED]
            raise DataError(f"no series can be tested: {max(reasons, key=len).popitem()[1]}")
        self.found[:] = np.nan
        self.remarks.clear()
        return first

    def finished(self, shortcut: Shortcut | None) -> Significances:
        first, together = self._first(), self._cut_short(shortcut) if shortcut else []
        for index in np.flatnonzero(np.isnan(self.found[1])).tolist():
            self._single(index)
        statistic, p, error = self.found
        like, names = self.layout.like, self.layout.names
        return Significances(
            first.name,
            first.hypothesis,
            like(statistic, "statistic"),
            like(p.clip(SMALLEST_P, 1), "p_value"),
            like(error, "p_value_error"),
            (*self._notes(), *together),
            tuple(map(str, names)) if names else None,
            self.options.get("simulations", 0),
        )
