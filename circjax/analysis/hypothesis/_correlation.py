"""Correlation of two angles, and of an angle with a number.

Each coefficient is a function of the small matrix of mean products of two sets of features, so it
takes one pass over the rows, and resampling needs only that matrix.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError, warn_caller
from circjax.analysis.data import Data, Sample, as_record, as_sample, dependence_of
from circjax.analysis.hypothesis._dependent import rotations
from circjax.analysis.hypothesis._many import along_an_axis
from circjax.analysis.hypothesis._pairs import beside, complete_rows, partners
from circjax.analysis.hypothesis._resampling import (
    RESAMPLES,
    Null,
    is_whole,
    resampled,
    shuffles,
)
from circjax.analysis.hypothesis._significance import Significance, require_rows
from circjax.records import USED, Index, Record, Terms, as_numbers
from circjax.stats.summaries import harmonics

_MOST_ROWS = 1000
# The standard error of a mean direction, in radians. Uniform angles exceed it 99.6% of the time.
_VAGUE_MEAN = 0.3
Coefficient = Callable[[Floats], Any]
"""Of the (..., p, q) covariances of two sets of features."""


def _whitened(features: Floats, shares: Floats, fault: str) -> Floats:
    """Features whose mean products are the identity, with the sign of determinants kept."""
    variances, axes = np.linalg.eigh((features.T * shares) @ features)
    if variances[0] <= max(1e-15 * variances[-1], 1e-26):
        raise DataError(f"there is no correlation to measure, since {fault}")
    return features @ (axes / np.sqrt(variances) @ axes.T)


def _vectors(theta: Floats, shares: Floats) -> Floats:
    """Unit vectors, turned so that the second column is sin(θ − mean)."""
    vectors = harmonics(theta, [1])
    mean = np.arctan2(*(shares @ vectors)[::-1])
    return vectors @ np.array([[np.cos(mean), -np.sin(mean)], [np.sin(mean), np.cos(mean)]])


def _independence(sample: Sample, u: Floats, v: Floats, coefficient: Coefficient) -> Null:
    """For centred features. If either series forgets at once, its rows can be shuffled."""
    shares, n = sample.row_weights / sample.n, sample.n
    observed = abs(float(coefficient((u.T * shares) @ v)))
    units = sample.row_units
    if sample.dependent and dependence_of(units, [v]).dependent:
        contrasts = units.contrasts(np.einsum("ij,ik->ijk", u, v).reshape(len(u), -1) / n)
        covariance = (u.T * shares) @ v

        def size(sums: Floats) -> Floats:
            return np.abs(coefficient(sums.reshape(*sums.shape[:-1], *covariance.shape)))

        return rotations(covariance.ravel(), contrasts, size)
    if n <= _MOST_ROWS and is_whole((shares * n).round(9)):
        rows = np.arange(len(u)).repeat((shares * n).round().astype(int))

        def shuffled(rng: np.random.Generator, count: int) -> Floats:
            return np.abs(coefficient(u[rows].T @ v.take(shuffles(rng, rows, count), 0) / n))

        return Null(observed, shuffled, "permutations of rows", 4 * len(rows))
    covariance = np.kron((u.T * shares) @ u, (v.T * shares) @ v) / n

    def limit(rng: np.random.Generator, count: int) -> Floats:
        draws = rng.multivariate_normal(np.zeros(len(covariance)), covariance, count)
        return np.abs(coefficient(draws.reshape(count, u.shape[1], v.shape[1])))

    return Null(observed, limit, "draws from the limit of permutations")


def _paired(
    record: Record, values: Floats, independent: bool
) -> tuple[Sample, Floats, tuple[str, ...]]:
    """The complete rows of each side, and what must be said of them."""
    record, notes = complete_rows(record, ~np.isnan(values))
    sample = as_sample(record, None, 0.0, independent)
    require_rows(sample, 4)
    return sample, values[record.table.status == USED], notes + sample.notes


def _with_times(record: Record, other: Record, rows: Index) -> Record:
    """The first record, with the times, weights and subjects that only the second may have."""
    own, theirs = record.table, other.table.take(rows)
    both = (rows >= 0) & (own.status == USED) & (theirs.status == USED)
    given = [w[both] for w in (own.weights, theirs.weights) if w is not None]
    if given and not np.array_equal(given[0], given[-1]):
        raise DataError("the two records have different weights, and a pair can have only one")
    table = own._replace(
        times=theirs.times if own.times is None else own.times,
        weights=theirs.weights if own.weights is None else own.weights,
        subjects=theirs.subjects if own.subjects is None else own.subjects,
    )
    return replace(record, table=table)


def _vague_means(sample: Sample, second: Floats) -> tuple[str, ...]:
    """A caution if the mean of x or of y is mostly noise."""
    vague, shares = [], sample.row_weights / sample.n
    for name, own in (("x", sample), ("y", sample.with_angles(second))):
        cos, sin = _vectors(own.row_angles, shares).T
        if math.sqrt(shares @ sin**2 / own.dependence.effective_rows) > _VAGUE_MEAN * (
            shares @ cos
        ):
            vague.append(name)
    text = (
        f"The mean direction of {' and of '.join(vague)} is not determined, so this coefficient is "
        'erratic, even in its sign: use method="fisher_lee", which needs no mean.'
    )
    return (text,) if vague else ()


@along_an_axis
def correlation(
    x: Data,
    y: Data,
    *,
    method: Literal["fisher_lee", "jammalamadaka"] = "fisher_lee",
    weights: ArrayLike | None = None,
    independent: bool = False,
    simulations: int = RESAMPLES,
    seed: int = 0,
    axis: int | None = None,
    dim: str | None = None,
) -> Significance:
    """The correlation of two angles, from −1 to 1, with a two-sided test of their independence.

    Fisher and Lee's is that of sin(xᵢ − xⱼ) with sin(yᵢ − yⱼ) over all pairs of rows. It is 1 if y
    is x turned, and −1 if it is x mirrored. Jammalamadaka's is that of sin(x − mean) with
    sin(y − mean), and so is erratic if either angle has no clear mean; it warns of that.

    Args:
        x: a record, or (n,) angles in radians.
        y: the same, with a row for each of x. If both have times, they are matched by time, and
            other Series by label.
        method: "fisher_lee" or "jammalamadaka".
        weights: (n,) numbers, one a pair; they count as repeated rows.
        independent: ignore subjects and serial dependence.
        simulations: the number of resamples.
        seed: of the resamples.
        axis: test every series along this axis of an array, which gives `Significances`.
        dim: or along this dimension of a DataArray.

    Returns:
        A `Significance` whose statistic is the coefficient. Incomplete pairs are left out, and
        counted in its notes.

    >>> x = np.array([0.1, 1.0, 2.5, 3.0, 4.4, 5.9])
    >>> round(correlation(x, 1 - x).statistic, 6)
    -1.0
    """
    if method not in ("fisher_lee", "jammalamadaka"):
        raise DataError(f"the method must be 'fisher_lee' or 'jammalamadaka', not {method!r}")
    record = as_record(x, 0.0, weights)
    other = as_record(y)
    rows, matched = partners(record, x, y, (other.rows,), "y")
    sample, second, notes = _paired(
        _with_times(record, other, rows),
        beside(other.table.angles * Terms.of(other).fold, rows),
        independent,
    )
    shares, first = sample.row_weights / sample.n, int(method == "jammalamadaka")
    u, v = (
        _whitened(_vectors(theta, shares)[:, first:], shares, f"{name} is constant or on one axis")
        for name, theta in (("x", sample.row_angles), ("y", second))
    )
    cautions = _vague_means(sample, second) if first else ()
    for text in cautions:
        warn_caller(text)
    notes = (*matched, *notes, *cautions)
    means = shares @ u, shares @ v
    u, v = u - means[0], v - means[1]

    def coefficient(covariance: Floats) -> Any:
        return np.linalg.det(covariance + np.outer(*means))

    name = "Jammalamadaka's correlation" if first else "Fisher and Lee's correlation"
    null, r = _independence(sample, u, v, coefficient), coefficient((u.T * shares) @ v)
    return resampled(
        f"{name} test", "independence", np.clip(r, -1, 1), null, notes, simulations, seed
    )


@along_an_axis
def linear_correlation(
    theta: Data,
    values: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    independent: bool = False,
    simulations: int = RESAMPLES,
    seed: int = 0,
    axis: int | None = None,
    dim: str | None = None,
) -> Significance:
    """Mardia's correlation of an angle with a number, with a test of their independence.

    Args:
        theta: a record, or (n,) angles in radians.
        values: a number for each row, or for each used row of a record. NaN is missing. A Series
            is matched by time or by label.
        weights: (n,) numbers, one a pair; they count as repeated rows.
        independent: ignore subjects and serial dependence.
        simulations: the number of resamples.
        seed: of the resamples.
        axis: test every series along this axis of an array, which gives `Significances`.
        dim: or along this dimension of a DataArray.

    Returns:
        A `Significance` whose statistic, from 0 to 1, is the multiple correlation R of the values
        with cos θ and sin θ. Incomplete pairs are left out, and counted in its notes.
    """
    record = as_record(theta, 0.0, weights)
    numbers = as_numbers(values, "values")
    rows, matched = partners(record, theta, values, numbers.shape, "the second variable")
    if np.isinf(numbers).any():
        raise DataError(f"the value at index {np.isinf(numbers).argmax()} is infinite")
    sample, numbers, notes = _paired(record, beside(numbers, rows), independent)
    shares = sample.row_weights / sample.n
    u, v = _vectors(sample.row_angles, shares), (numbers - numbers[shares.argmax()])[:, None]
    v /= max(np.abs(v).max(), 1e-300)
    u = _whitened(u - shares @ u, shares, "the angles take fewer than three values")
    v = _whitened(v - shares @ v, shares, "the values are constant")
    null = _independence(sample, u, v, lambda c: np.linalg.norm(c, axis=(-2, -1)))
    title = "Mardia's correlation test", "independence"
    return resampled(*title, min(null.observed, 1), null, matched + notes, simulations, seed)
