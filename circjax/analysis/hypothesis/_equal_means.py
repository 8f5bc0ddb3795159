"""The test that several groups have one mean direction."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtrc, fdtrc

from circjax._shared.angles import Floats, mean_and_variance
from circjax._shared.compute import evaluate
from circjax._shared.errors import DataError, warn_caller
from circjax.analysis.data import Sample, sum_variance
from circjax.analysis.hypothesis._dependent import are_dependent, between_groups, f_test
from circjax.analysis.hypothesis._many import along_an_axis
from circjax.analysis.hypothesis._pool import Groups, GroupWeights, group_samples
from circjax.analysis.hypothesis._significance import Significance
from circjax.special import inverse_bessel_ratio

_TITLE, _LARGE_SAMPLE = ("Watson-Williams test", "equal mean directions"), 25
_fisher_kappa = partial(inverse_bessel_ratio, method="fisher")


def _failed_assumptions(rows: Floats, spreads: Floats) -> list[str]:
    faults, k = [], len(rows)
    if 1 - rows @ spreads / rows.sum() < 0.45:
        faults.append("the groups are too dispersed (mean resultant length under 0.45)")
    # Bartlett's test on the groups' circular variances.
    dof, variances = rows - 1, np.maximum(spreads * rows / (rows - 1), 1e-300)
    bartlett = dof.sum() * np.log(dof @ variances / dof.sum()) - dof @ np.log(variances)
    scale = 1 + (np.sum(1 / dof) - 1 / dof.sum()) / (3 * k - 3)
    if chdtrc(k - 1, max(bartlett, 0) / scale) < 0.01:
        faults.append("the groups differ in concentration")
    return faults


def _across(vectors: Floats, variances: Floats) -> tuple[float, Floats]:
    """The direction that the mean vectors share, and the vectors measured from it."""
    axis = np.angle(np.sum(vectors**2 / variances)) / 2
    ahead = np.sum((vectors * np.exp(-1j * axis)).real * np.abs(vectors) / variances) >= 0
    direction = float(axis + (0 if ahead else np.pi))
    turned = vectors * np.exp(-1j * direction)
    # A vector that points away is as far from the common direction as it is long.
    return direction, np.where(turned.real > 0, turned, 1j * np.abs(turned))


def _welch(samples: list[Sample], vectors: Floats) -> tuple[float, float]:
    """Welch's F for equal mean directions, and its denominator's degrees of freedom.

    Each group's mean vector is measured across the common direction, against its own error there.
    Unlike the error of an angle, that holds however short the vector is.
    """
    rows, k = np.array([s.n for s in samples]), len(samples)
    direction = float(np.angle(vectors @ rows))
    for _ in range(3):
        found = np.array([sum_variance(s, np.sin(s.angles - direction)) for s in samples]).T
        variances, freedom = np.maximum(found[0] / rows**2, 1e-300), found[1]
        direction, turned = _across(vectors, variances)
    weights = np.abs(vectors) ** 2 / variances
    imbalance = np.sum((1 - weights / weights.sum()) ** 2 / freedom) / (k * k - 1)
    f = np.sum(turned.imag**2 / variances) / (k - 1) / (1 + 2 * (k - 2) * imbalance)
    return f, 1 / (3 * imbalance)


def _of_dependent(samples: list[Sample], vectors: Floats, statistic: float) -> Significance:
    """The same measure, against the scatter of subjects or of slow swings in time."""
    rows = np.array([s.n for s in samples])
    direction, turned = _across(vectors, 1 / rows)
    sines = [np.sin(s.angles - direction)[:, None] for s in samples]
    found = between_groups(samples, sines, turned.real + 1e-12)[1]
    misses = np.sqrt(rows) * turned.imag
    test = f_test(*_TITLE, statistic, misses, found.contrasts, found.notes, found.split)
    return replace(
        test,
        adjusted_statistic=float(misses @ misses / (found.contrasts.variances.sum() + 1e-24)),
        effective_rows=float(sum(s.dependence.effective_rows for s in samples)),
    )


@along_an_axis
def watson_williams_test(
    groups: Groups,
    *,
    independent: bool = False,
    weights: GroupWeights = None,
    axis: int | None = None,
    dim: str | None = None,
) -> Significance:
    """Test that groups have one mean direction.

    The statistic is Watson and Williams' F, times 1 + 3/(8 kappa) with the kappa within the groups.
    It assumes independent von Mises rows of one concentration. Where they are not, the p-value is
    that of Welch's test, which assumes neither. Groups of under 25 rows get a warning instead.
    Subjects and serially dependent rows get a test like Welch's, however few they are.

    Args:
        groups: records or angles in radians, in a list or by name.
        independent: ignore subjects and serial dependence.
        weights: for each group, (n,) numbers or None; they count as repeated rows.
        axis: test every series along this axis of an array, which gives `Significances`.
        dim: or along this dimension of a DataArray.

    Returns:
        A `Significance`.
    """
    samples = group_samples(groups, weights, independent, 0.0)
    rows, k = np.array([s.n for s in samples]), len(samples)
    spreads = np.array([mean_and_variance(s.angles, s.weights)[1] for s in samples])
    pooled = mean_and_variance(
        *(np.concatenate([getattr(s, v) for s in samples]) for v in ("angles", "weights"))
    )[1]
    total, within = rows.sum(), rows @ spreads / rows.sum()
    if within == 0 or within == 1:
        raise DataError("the test needs spread and a mean direction within the groups")
    kappa = float(evaluate(_fisher_kappa, 1 - within))
    f = (1 + 3 / (8 * kappa)) * (total - k) * max(pooled - within, 0) / ((k - 1) * within)

    vectors = np.array([s.weights @ np.exp(1j * s.angles) / s.n for s in samples])
    if are_dependent(samples):
        return _of_dependent(samples, vectors, f)
    faults = _failed_assumptions(rows, spreads)
    # Below a kappa of 2 the correction is too large, and the test rejects too often.
    welch = rows.min() >= _LARGE_SAMPLE and (faults or kappa < 2)
    adjusted, freedom = _welch(samples, vectors) if welch else (f, total - k)
    method = ("Welch's " if welch else "") + f"F with {k - 1} and {freedom:,.0f} degrees of freedom"
    notes = []
    if faults:
        outcome = "its p-value is that of Welch's test" if welch else "do not trust its p-value"
        notes.append(
            f"The Watson-Williams test's assumptions fail, so {outcome}: {'; '.join(faults)}."
        )
        warn_caller(notes[0])
    notes += dict.fromkeys(note for sample in samples for note in sample.notes)
    p, extra = fdtrc(k - 1, freedom, adjusted), (float(adjusted), float(total)) if welch else ()
    return Significance(*_TITLE, float(f), p, method, tuple(notes), *extra)
