"""Tests of uniformity, of equal mean directions, and of two models' indicators."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, fdtrc, stdtr

from circjax._compute import evaluate, in_float64, padded_length, whole_number
from circjax._errors import DataError, DataWarning
from circjax._results import Result, plain
from circjax.analysis._model import CircularFit
from circjax.analysis._nnts import fit_nnts
from circjax.analysis._sample import Data, Resolution, Sample, as_sample
from circjax.estimators import nnts
from circjax.special import inverse_bessel_ratio
from circjax.stats import _goodness
from circjax.stats._summaries import TWO_PI, Floats, mean_and_gap


@dataclass(frozen=True, repr=False)
class Significance(Result):
    """The `statistic` treats rows as independent. The `p_value` allows for what `notes` say.

    If that is serial dependence, `p_value` is that of `adjusted_statistic` on `effective_rows`.
    Otherwise those two are None.
    """

    name: str
    hypothesis: str
    statistic: float
    p_value: float
    method: str
    notes: tuple[str, ...] = ()
    adjusted_statistic: float | None = None
    effective_rows: float | None = None

    def _adjusted(self, statistic: float, effective: float, rows: float) -> "Significance":
        if effective >= rows:
            return self
        return replace(self, adjusted_statistic=float(statistic), effective_rows=float(effective))

    def to_dict(self) -> dict[str, Any]:
        return plain(vars(self))

    def __str__(self) -> str:
        value = f"{self.statistic:.4f}"
        if self.effective_rows is not None:
            if self.adjusted_statistic != self.statistic:
                value += f", adjusted to {self.adjusted_statistic:.4f}"
            value += f" on {self.effective_rows:,.0f} effective rows"
        line = f"{self.name} of {self.hypothesis}: {value}, p = {self.p_value:.3g} ({self.method})"
        return "\n  ".join([line, *self.notes])


def effective_rows(sample: Sample, least: int = 2) -> tuple[float, tuple[str, ...]]:
    """The rows that a p-value may count on, and a note if they are fewer than there are."""
    if sample.n < least:
        raise DataError(f"the test needs at least {least} rows, and there are {sample.n:g}")
    time = sample.dependence.autocorrelation_time
    return max(sample.n / time, least), (str(sample.dependence),) * (time > 1)


def rayleigh_test(
    data: Data, *, weights: ArrayLike | None = None, independent: bool = False
) -> Significance:
    """Uniformity against one preferred direction. The statistic is the mean resultant length."""
    sample = as_sample(data, weights, 0.0, independent)
    (n, notes), length = effective_rows(sample), 1 - mean_and_gap(sample.angles, sample.weights)[1]
    z = n * length**2
    series = (2 * z - z**2) / (4 * n) - (24 * z - 132 * z**2 + 76 * z**3 - 9 * z**4) / (288 * n**2)
    p = min(max(math.exp(-z) * (1 + series * (n < 50)), 0), 1)
    method = f"large-sample series in nR² = {z:.4g}"
    found = Significance("Rayleigh test", "uniformity", length, p, method, notes)
    return found._adjusted(length, n, sample.n)


def watson_williams_test(
    groups: Mapping[str, Data] | Sequence[Data], *, independent: bool = False
) -> Significance:
    """Equal mean directions, for von Mises samples of one concentration. Warns where they are not.

    The correction 1 + 3/(8 kappa) takes Fisher's kappa of all rows together, as R's circular does.
    """
    parts = groups.values() if isinstance(groups, Mapping) else groups
    samples = [as_sample(part, None, 0.0, independent) for part in parts]
    if len(samples) < 2:
        raise DataError(f"the test compares 2 groups or more, not {len(samples)}")
    rows, k = np.array([s.n for s in samples]), len(samples)
    effective = np.array([effective_rows(s)[0] for s in samples])
    gaps = np.array([mean_and_gap(s.angles, s.weights)[1] for s in samples])
    pooled = mean_and_gap(
        *(np.concatenate([getattr(s, v) for s in samples]) for v in ("angles", "weights"))
    )[1]
    within = rows @ gaps
    if within == 0 or pooled == 1:
        raise DataError("the test needs spread within the groups and a mean direction of them all")
    kappa = float(evaluate(lambda r: inverse_bessel_ratio(r, method="fisher"), 1 - pooled))
    f = (
        (1 + 3 / (8 * kappa))
        * (rows.sum() - k)
        * max(rows.sum() * pooled - within, 0)
        / ((k - 1) * within)
    )
    freedom = effective.sum() - k
    scaled = f * freedom / (rows.sum() - k)
    p = fdtrc(k - 1, freedom, scaled)

    # Bartlett's test on the groups' circular variances.
    dof, variances = effective - 1, np.maximum(gaps * effective / (effective - 1), 1e-300)
    bartlett = dof.sum() * np.log(dof @ variances / dof.sum()) - dof @ np.log(variances)
    faults = []
    if 1 - within / rows.sum() < 0.45:
        faults.append("the groups are too dispersed (mean resultant length under 0.45)")
    if (
        chdtrc(k - 1, max(bartlett, 0) / (1 + (np.sum(1 / dof) - 1 / dof.sum()) / (3 * k - 3)))
        < 0.01
    ):
        faults.append("the groups differ in concentration")
    notes = []
    if faults:
        notes.append(
            "The Watson-Williams test's assumptions fail, so do not trust its p-value: "
            f"{'; '.join(faults)}."
        )
        warnings.warn(notes[0], DataWarning, stacklevel=2)
    if effective.sum() < rows.sum():
        notes.append(
            "The Watson-Williams test measures serial dependence within each group, not over the "
            f"whole record, so its {rows.sum():,} rows count as "
            f"{' + '.join(f'{n:,.1f}' for n in effective)} = {effective.sum():,.0f}."
        )
    method = f"F with {k - 1} and {freedom:,.0f} degrees of freedom"
    return Significance(
        "Watson-Williams test", "equal mean directions", float(f), float(p), method, tuple(notes)
    )._adjusted(scaled, effective.sum(), rows.sum())


def indicator_test(
    first: CircularFit,
    second: CircularFit,
    indicator: Literal["chord", "distance"] = "chord",
    seed: int = 0,
) -> Significance:
    """Kamisan et al.'s t-test that two fits of one sample have the same mean indicator.

    Each row is paired with a draw from each model. A negative t favours the first.
    """
    if indicator not in ("chord", "distance"):
        raise DataError(f"the indicator must be 'chord' or 'distance', not {indicator!r}")
    if first.n != second.n or not np.array_equal(first._sample.angles, second._sample.angles):
        raise DataError("the two models must be fitted to the same data")
    effective_rows(first._sample)
    errors = [
        _goodness.pair_errors(*fit._pairs("random", 2 * seed + i))[indicator]
        for i, fit in enumerate((first, second))
    ]
    change = errors[0] - errors[1]
    t = change.mean() / change.std(ddof=1) * math.sqrt(len(change))
    note = "Random pairing rewards the more concentrated model, not the better one: rank by BIC."
    hypothesis = f"equal mean {indicator} for {first.name} and {second.name}"
    p = 2 * stdtr(len(change) - 1, -abs(t))
    return Significance(
        "Paired t-test",
        hypothesis,
        float(t),
        float(p),
        f"{len(change) - 1:,} degrees of freedom",
        (note,),
    )


@lru_cache(maxsize=32)
@in_float64
def _null_ratios(rows: int, order: int, width: float, seed: int) -> Floats:
    """Likelihood ratios of 999 uniform samples."""
    length = padded_length(rows)
    theta = np.random.default_rng(seed).uniform(0, TWO_PI, (999, length))
    theta = np.round(theta / width) * width if width else theta
    fits = jax.lax.map(
        lambda t: nnts.fit(t, order, np.arange(length) < rows, width), theta, batch_size=111
    )
    return 2 * (np.asarray(fits.loglik) + rows * math.log(TWO_PI))


def nnts_uniformity_test(
    data: Data,
    order: int = 2,
    resolution: Resolution = "auto",
    *,
    weights: ArrayLike | None = None,
    independent: bool = False,
    seed: int = 0,
) -> Significance:
    """Uniformity against an NNTS density, by the likelihood ratio. It sees up to `order` modes."""
    sample = as_sample(data, weights, resolution, independent)
    order, seed = whole_number(order, "the order"), whole_number(seed, "the seed", 0)
    statistic = max(2 * (fit_nnts(sample, order).loglik + sample.n * math.log(TWO_PI)), 0)  # type: ignore[arg-type]
    n, notes = effective_rows(sample)
    scaled = statistic * n / sample.n
    if n < 50 * order:
        null = _null_ratios(round(n), order, sample.resolution, seed)
        p, method = (
            (1 + np.sum(null >= scaled - 1e-6)) / (1 + len(null)),
            f"{len(null)} simulations",
        )
    else:
        freedom = min(2 * order, round(TWO_PI / (sample.resolution or 1e-9)) - 1)
        p, method = chdtrc(freedom, scaled), f"chi-square with {freedom} degrees of freedom"
    return Significance(
        f"NNTS likelihood-ratio test, order {order},",
        "uniformity",
        statistic,
        float(p),
        method,
        notes,
    )._adjusted(scaled, n, sample.n)
