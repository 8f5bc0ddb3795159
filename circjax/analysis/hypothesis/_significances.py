"""The results of many tests, and their adjustment for being many."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError, warn_caller
from circjax._shared.results import Result, Sections, Table, Values, attributes, lines

if TYPE_CHECKING:
    from xarray import DataArray

_LEVEL, _SHOWN = 0.05, 10


def adjust(p: Floats, method: str) -> Floats:
    """Benjamini and Hochberg's or Holm's p-values, of any shape. NaN is no test."""
    if method not in ("fdr", "holm"):
        raise DataError(f"the method must be 'fdr' or 'holm', not {method!r}")
    count = np.count_nonzero(~np.isnan(p))
    order, ranks = np.argsort(p, None)[:count], np.arange(1, count + 1)
    found, rising = np.full(p.size, np.nan), p.ravel()[order]
    if method == "holm":
        found[order] = np.maximum.accumulate(rising * ranks[::-1])
    else:
        found[order] = np.minimum.accumulate((rising * count / ranks)[::-1])[::-1]
    return np.minimum(found, 1).reshape(p.shape)


def series_name(index: int, shape: tuple[int, ...], names: Sequence[object] | None) -> str:
    """Its name if it has one, and else its place."""
    return str(names[index]) if names else ", ".join(map(str, np.unravel_index(index, shape)))


@dataclass(frozen=True, eq=False, repr=False)
class Significances(Result):
    """One test of many series: arrays in their shape, or DataArrays if the series were one.

    A series that could not be tested has NaN.

    Attributes:
        name: the test's name.
        hypothesis: the null hypothesis, in words.
        statistic: each series' statistic, as in `Significance`.
        p_value: each series' own p-value, which is not adjusted for the other tests.
        p_value_error: the standard error of a simulated p-value; NaN for any other.
        notes: why series were not tested, and what was allowed for, with a count of series each.
        names: those of the series, if they came in a dict or a table.
    """

    name: str
    hypothesis: str
    statistic: Floats | DataArray
    p_value: Floats | DataArray
    p_value_error: Floats | DataArray
    notes: tuple[str, ...]
    names: tuple[str, ...] | None = None
    _simulations: int = 0

    def adjusted(self, method: Literal["fdr", "holm"] = "fdr") -> Floats | DataArray:
        """The p-values, adjusted for the number of series that were tested.

        It warns if too few `simulations` keep a series from being significant at 5%.

        Args:
            method: "fdr", Benjamini and Hochberg's, bounds the expected share of false discoveries.
                "holm" bounds the chance of any, however the tests depend on each other.

        Returns:
            Adjusted p-values, in the shape of `p_value`.
        """
        found = adjust(np.asarray(self.p_value), method)
        if caution := self._caution(found):
            warn_caller(caution)
        return found if isinstance(self.p_value, np.ndarray) else self.p_value.copy(data=found)

    def _caution(self, adjusted: Floats) -> str | None:
        p, floor = np.asarray(self.p_value), 1 / (self._simulations + 1)
        stuck = (p <= floor) & (np.asarray(self.p_value_error) > 0) & (adjusted > _LEVEL)
        needed = math.ceil(np.count_nonzero(~np.isnan(p)) / _LEVEL)
        text = (
            f"{stuck.sum():,} series have the least p-value that {self._simulations:,} resamples "
            f"can give, which is not significant once adjusted: pass simulations={needed} or more."
        )
        return text if stuck.any() else None

    @property
    def _columns(self) -> dict[str, Floats]:
        p = np.asarray(self.p_value)
        return {"statistic": np.asarray(self.statistic), "p_value": p} | {
            f"p_{method}": adjust(p, method) for method in ("fdr", "holm")
        }

    def _values(self) -> Values:
        columns = self._columns
        return {
            **attributes(self, "name hypothesis names"),
            "dims": getattr(self.p_value, "dims", None),
            **columns,
            "p_value_error": np.asarray(self.p_value_error),
            "notes": [*self.notes, *filter(None, [self._caution(columns["p_holm"])])],
        }

    def _sections(self) -> Sections:
        columns = self._columns
        _, p, fdr, holm = columns.values()
        tested = np.count_nonzero(~np.isnan(p))
        head = (
            f"{self.name} of {self.hypothesis}, on {tested:,} of {p.size:,} series. At 5%, "
            f"{np.sum(p <= _LEVEL):,} are significant alone, {np.sum(fdr <= _LEVEL):,} by false "
            f"discovery rate and {np.sum(holm <= _LEVEL):,} by Holm's method."
        )
        rows = [
            [series_name(i, p.shape, self.names), *(f"{v.flat[i]:.4g}" for v in columns.values())]
            for i in np.argsort(p, None, "stable")[: min(tested, _SHOWN)].tolist()
        ]
        title = f"The {_SHOWN} smallest p-values:" if tested > _SHOWN else ""
        return {
            "outcome": head,
            "series": Table(["series", "statistic", "p", "FDR", "Holm"], rows, title),
            "notes": lines(*self.notes, self._caution(holm)),
        }
