"""Pairs of angles, which are points of the torus."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import Floats, wrap
from circjax._shared.errors import DataError, warn_caller
from circjax.analysis.data._sample import Sample, as_sample
from circjax.analysis.data._unit_rows import column_names, is_chunked, is_matrix
from circjax.analysis.data._vectors import VectorAccount, Vectors
from circjax.records import (
    Record,
    aligned,
    as_masked,
    checked_subjects,
    checked_weights,
    detect_resolution,
    observed_radians,
)

# Coarser rounding than this would widen a tight cluster, or let one collapse onto a grid line.
_COARSE = math.radians(4.9)


class AnglePairs(Vectors):
    """Rows of two angles in radians, in memory."""

    def _checked(self, piece: Any, offset: int, _: int) -> Floats:
        pairs = np.asarray(piece, float)
        if (bad := ~np.isfinite(pairs).all(1)).any():
            raise DataError(f"row {offset + bad.argmax()} has an angle that is not finite")
        return wrap(pairs)

    def __repr__(self) -> str:
        return f"<{self.account}>"

    def each_angle(self, independent: bool = False) -> list[Sample]:
        """The two columns as samples on the circle."""
        pairs, weights = self.in_memory()
        options: dict[str, Any] = {"subjects": self.subjects, "units": "radians"}
        options["weights"] = weights if np.any(weights != 1) else None
        records = (Record.from_angles(column, **options) for column in pairs.T)
        return [as_sample(record, independent=independent) for record in records]

    def serial_note(self) -> str:
        """A caution if the rows' order shows a dependence, for which no fit of pairs allows."""
        times = [s.dependence.autocorrelation_time for s in self.each_angle() if s.dependent]
        if not times:
            return ""
        return (
            f" Yet neighbouring rows are alike, with an autocorrelation time of {max(times):.1f} "
            "rows, so the errors are too small and the components may be too many. To allow for "
            "that, give long runs of rows as subjects."
        )

    def survey(self, seed: int) -> tuple[Floats, Floats]:
        pool, weights = super().survey(seed)
        assert isinstance(pool, np.ndarray)
        if (step := max(detect_resolution(column) for column in pool.T)) > _COARSE:
            warn_caller(
                f"these angles seem rounded to {math.degrees(step):.3g}°, but pairs are taken as "
                "exact: distrust any component that is narrower than that"
            )
        return pool, weights


def torus(
    angles: Any, weights: ArrayLike | None = None, subjects: ArrayLike | None = None
) -> AnglePairs:
    """Pairs of angles, for `describe`, the fits, `compare` and the posteriors.

    Args:
        angles: (n, 2) radians, such as a protein's backbone angles φ and ψ. A row with a NaN or a
            masked angle is left out, with a warning.
        weights: (n,) frequency weights: each row counts that many times.
        subjects: (n,) names or numbers of whatever gave several rows, such as chains. Analyses then
            take the subjects, not the rows, as independent.

    Returns:
        The checked rows.

    Examples:
        >>> torus([[5.2, 5.5], [4.4, 2.4], [5.1, 5.6]])
        <3 pairs of angles>
    """
    if isinstance(angles, AnglePairs) and weights is None and subjects is None:
        return angles
    if isinstance(angles, Vectors) or is_chunked(angles) or not is_matrix(angles):
        raise DataError("pairs of angles must be one array or table of shape (n, 2)")
    weights, subjects = aligned(weights, angles, "weights"), aligned(subjects, angles, "subjects")
    pairs = observed_radians(angles)
    if pairs.shape[1] != 2:
        raise DataError(f"pairs of angles must have shape (n, 2), not {pairs.shape}")
    kept = ~np.isnan(pairs[:, 0]) & ~np.isnan(pairs[:, 1])
    if not kept.any():
        raise DataError("no data: no row has both of its angles")
    if not kept.all():
        warn_caller(f"{np.sum(~kept):,} rows with a missing angle were left out")
    if weights is not None:
        checked_weights(weights, len(pairs), kept)
        weights = as_masked(weights, "weights")[kept]
    names = None if subjects is None else checked_subjects(subjects, len(kept), kept)[kept]
    origin = VectorAccount(columns=tuple(column_names(angles)), coordinates="torus")
    return AnglePairs(pairs[kept], weights, origin=origin, subjects=names).counted()
