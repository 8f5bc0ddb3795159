"""Named covariates as the columns of a design matrix."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax.analysis.hypothesis import beside
from circjax.records import (
    Record,
    Terms,
    as_array,
    as_numbers,
    observed_radians,
    radians_at,
    rows_by_time,
)
from circjax.stats.summaries import harmonics

Kind = Literal["number", "factor", "angle"]
_MOST_LEVELS = 100


class Covariate(NamedTuple):
    """Numbers or radians with NaN for what is missing, or a factor's labels with ""."""

    kind: Kind
    values: NDArray[Any]
    order: tuple[str, ...] = ()  # of a factor's levels

    @property
    def known(self) -> NDArray[np.bool_]:
        return self.values != "" if self.kind == "factor" else ~np.isnan(self.values)


def named_columns(covariates: Any, letter: str) -> dict[str, object]:
    """From a dict, a table, an (n, p) array or one covariate."""
    if covariates is None:
        return {}
    if hasattr(covariates, "columns") or hasattr(covariates, "data_vars"):
        names = getattr(covariates, "column_names", getattr(covariates, "columns", covariates))
        if len(set(names)) < len(names):
            raise DataError("two of the covariates have the same name")
        return {str(name): covariates[name] for name in names}
    if isinstance(covariates, Mapping):
        return {str(name): values for name, values in covariates.items()}
    if isinstance(covariates, Record):
        return {covariates.column or letter: covariates}
    try:
        shape = np.shape(covariates)
    except ValueError:
        raise DataError("the covariates have unequal lengths") from None
    if len(shape) == 2:
        table = covariates if hasattr(covariates, "shape") else as_array(covariates)
        return {f"{letter}{j + 1}": table[:, j] for j in range(shape[1])}
    return {str(getattr(covariates, "name", None) or letter): covariates}


def _label(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None or str(value) in ("<NA>", "NaT") else str(value)


def _factor(values: object) -> Covariate:
    """Levels come in a categorical's own order, and else sorted."""
    cells = np.ma.asarray(values if np.ma.isMaskedArray(values) else np.asarray(values, object))
    listed = cells.ravel().tolist()
    labels = {value: _label(value) for value in set(listed)}
    order = getattr(getattr(values, "dtype", None), "categories", None)
    if order is None:
        present = [value for value, label in labels.items() if label]
        order = sorted(present, key=lambda value: (isinstance(value, str), value))
    texts = np.array([labels.get(value, "") for value in listed], str).reshape(cells.shape)
    return Covariate("factor", texts, tuple(dict.fromkeys(map(_label, order))))


def _holds_labels(values: object) -> bool:
    if hasattr(getattr(values, "dtype", None), "categories"):
        return True
    if getattr(getattr(values, "dtype", None), "kind", "") in tuple("fiu"):
        return False
    array = np.asarray(values)
    return array.dtype.kind in "bU" or any(isinstance(v, str | bool) for v in array.flat)


def read_covariate(name: str, values: object, kind: Kind | None, new: bool = False) -> Covariate:
    """One covariate, observed or `new` to predict at. Its type decides an unstated kind."""
    if isinstance(values, Record):
        return Covariate("angle", values.table.angles * Terms.of(values).fold)
    if kind == "factor" or (kind is None and _holds_labels(values)):
        return _factor(values)
    read = as_numbers if kind != "angle" else radians_at if new else observed_radians
    numbers = read(values, f"values of {name}")
    if np.isinf(numbers).any():
        raise DataError(f"{name} is infinite at index {np.isinf(numbers).argmax()}")
    return Covariate(kind or "number", np.asarray(numbers))


def in_step(values: NDArray[Any], source: object, lead: object, name: str) -> NDArray[Any]:
    """The values of new rows, read from `source`, at the times of `lead` if both have times."""
    timed = rows_by_time(lead, source, name)
    return values if timed is None else beside(values, timed[0])


def stated_kinds(
    names: Collection[str], factors: Iterable[str], angles: Iterable[str]
) -> dict[str, Kind]:
    """The kinds that the options `factors` and `angles` give."""
    kinds: dict[str, Kind] = {}
    options: dict[Kind, Iterable[str]] = {"factor": factors, "angle": angles}
    for kind, listed in options.items():
        for name in map(str, [listed] if isinstance(listed, str) else listed):
            if name not in names:
                raise DataError(f"{kind}s names {name!r}, not one of {', '.join(names)}")
            if kinds.setdefault(name, kind) != kind:
                raise DataError(f"{name} cannot be both a factor and an angle")
    return kinds


class Term(NamedTuple):
    """A covariate's columns: itself, its cosine and sine, or one for each level but the first."""

    name: str
    kind: Kind
    levels: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, covariate: Covariate) -> Term:
        present = set(np.unique(covariate.values)) if covariate.kind == "factor" else set()
        levels = tuple(level for level in covariate.order if level in present)
        if len(levels) > _MOST_LEVELS:
            raise DataError(
                f"{name} is taken as a factor, and has {len(levels):,} levels, over the limit of "
                f"{_MOST_LEVELS}. If it holds numbers, convert them from text"
            )
        if np.all(covariate.values == covariate.values[0]):
            raise DataError(f"{name} is constant, so its effect cannot be told from the intercept")
        return cls(name, covariate.kind, levels)

    @property
    def names(self) -> list[str]:
        if self.kind == "factor":
            return [f"{self.name}[{level}]" for level in self.levels[1:]]
        return [f"cos({self.name})", f"sin({self.name})"] if self.kind == "angle" else [self.name]

    def columns(self, covariate: Covariate) -> Floats:
        """(n, columns), with NaN in the rows that lack a value."""
        values = covariate.values
        if self.kind != "factor":
            return harmonics(values, [1]) if self.kind == "angle" else values[:, None]
        if (new := ~np.isin(values, ["", *self.levels])).any():
            raise DataError(
                f"{self.name} was fitted with the levels {', '.join(self.levels)}, "
                f"and not with {values[new.argmax()]}"
            )
        marks = values[:, None] == np.array(self.levels[1:])
        return np.where(covariate.known[:, None], marks, np.nan)


@dataclass(frozen=True, eq=False)
class Design:
    """The terms of one linear predictor, and their values in the rows that were fitted."""

    terms: list[Term]
    covariates: dict[str, Covariate]
    matrix: Floats

    @classmethod
    def of(cls, covariates: dict[str, Covariate], rows: int) -> Design:
        terms = [Term.of(name, covariate) for name, covariate in covariates.items()]
        parts = [term.columns(covariates[term.name]) for term in terms]
        return cls(terms, covariates, np.hstack([np.empty((rows, 0)), *parts]))

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term.names]

    def mask(self, term: Term) -> NDArray[np.bool_]:
        """Which columns are the term's."""
        return np.array([other is term for other in self.terms for _ in other.names])

    def require_full_rank(self) -> None:
        """Name the first column that the intercept and those before it determine."""
        columns = np.column_stack([np.ones(len(self.matrix)), self.matrix])
        columns /= np.maximum(np.abs(columns).max(0), 1e-300)
        triangle = np.linalg.qr(columns, "r") / len(columns) ** 0.5
        names = ["the intercept", *self.names]
        for j in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)[:1]:
            used = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) > 1e-6
            if not used[1:].any():
                raise DataError(f"{names[j]} is constant or all but so: centre it, or leave it out")
            others = " and ".join(np.array(names[:j])[used])
            raise DataError(f"{names[j]} is collinear with {others}: leave one of them out")

    def matrix_of(self, covariates: object, letter: str) -> Floats:
        """The same columns for new rows. Arrays are matched by position, and all else by name."""
        given, wanted = named_columns(covariates, letter), [term.name for term in self.terms]
        by_name = isinstance(covariates, Mapping) or any(
            hasattr(covariates, mark) for mark in ("columns", "data_vars")
        )
        if not by_name and len(given) == len(wanted):
            given = dict(zip(wanted, given.values(), strict=True))
        if lacking := [name for name in wanted if name not in given]:
            raise DataError(f"the covariates lack {', '.join(lacking)}")
        read = [read_covariate(t.name, given[t.name], t.kind, new=True) for t in self.terms]
        lead = next(iter(given.values()), None)
        read = [
            own._replace(values=in_step(own.values, given[name], lead, name))
            for name, own in zip(wanted, read, strict=True)
        ]
        shapes = {covariate.values.shape for covariate in read} - {()}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            raise DataError("the covariates must be one-dimensional, and their lengths equal")
        shape = shapes.pop() if shapes else (1,)
        parts = [
            term.columns(own._replace(values=np.broadcast_to(own.values, shape)))
            for term, own in zip(self.terms, read, strict=True)
        ]
        return np.hstack([np.empty((*shape, 0)), *parts])
