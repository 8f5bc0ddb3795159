"""Running sums of a cell's estimates, which merge in any order without losing digits."""

import math
from typing import Any, NamedTuple

import numpy as np

from circjax._shared.angles import Floats, centre, wrap

# Kept for each quantity: its error, the square of that, whether the interval covers, and for an
# angle the versine and sine of the error.
_ERROR, _SQUARE, _COVERED, _VERSINE, _SINE = range(5)


class Moments(NamedTuple):
    kept: int  # the replicates that did not fail
    means: Floats  # (quantities, 5)
    products: Floats  # (quantities, 5, 5): sums of products about the means

    def plus(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's pairwise update."""
        count = self.kept + other.kept
        share, shift = other.kept / max(count, 1), other.means - self.means
        between = shift[:, :, None] * shift[:, None, :] * self.kept * share
        return Moments(count, self.means + shift * share, self.products + other.products + between)


class Quantity(NamedTuple):
    name: str
    truth: float  # NaN if unknown
    circular: bool
    has_interval: bool

    @property
    def origin(self) -> float:
        return 0.0 if math.isnan(self.truth) else self.truth


def moments_of(quantities: list[Quantity], values: Floats) -> Moments:
    """`values` has shape (3, quantities, replicates): estimates, lower ends and upper ends."""
    features = np.zeros((len(quantities), 5, values.shape[2]))
    for quantity, feature, (value, low, high) in zip(
        quantities, features, values.swapaxes(0, 1), strict=True
    ):
        error = value - quantity.origin
        if quantity.circular:
            error = centre(error)
            feature[_VERSINE], feature[_SINE] = 2 * np.sin(error / 2) ** 2, np.sin(error)
        if quantity.has_interval and quantity.circular:
            with np.errstate(invalid="ignore"):
                arc = wrap(quantity.truth - low) <= wrap(high - low)
            feature[_COVERED] = arc | (high - low >= 2 * math.pi)
        elif quantity.has_interval:
            feature[_COVERED] = (low <= quantity.truth) & (quantity.truth <= high)
        feature[_ERROR], feature[_SQUARE] = error, error**2
    means = features.sum(2) / max(values.shape[2], 1)
    features -= means[..., None]
    return Moments(values.shape[2], means, np.einsum("qir,qjr->qij", features, features))


def summary(quantity: Quantity, count: int, means: Floats, products: Floats) -> dict[str, Any]:
    """Each figure with its Monte Carlo standard error, by the delta method where needed."""
    covariance = products / (count * (count - 1)) if count > 1 else products * np.nan
    means = means if count else means * np.nan
    errors, known = np.sqrt(np.diag(covariance)), not math.isnan(quantity.truth)
    bias, bias_se, resultant, resultant_se = means[_ERROR], errors[_ERROR], math.nan, math.nan
    mean, sd = quantity.origin + bias, bias_se * math.sqrt(count)
    if quantity.circular:
        cos, sin = 1 - means[_VERSINE], means[_SINE]
        bias, resultant = math.atan2(sin, cos), math.hypot(cos, sin)
        along, across = np.array([[-cos, sin], [sin, cos]]) / resultant
        resultant_se, bias_se = (
            np.sqrt(np.abs(v @ covariance[3:, 3:] @ v)) for v in (along, across / resultant)
        )
        mean, sd = float(wrap(quantity.origin + bias)), np.sqrt(-2 * np.log(min(resultant, 1)) + 0)
    rmse = math.sqrt(means[_SQUARE]) if known else math.nan
    covers = known and quantity.has_interval
    figures = {
        "truth": quantity.truth,
        "mean": mean,
        "mean_se": bias_se,
        "sd": sd,
        "bias": bias if known else math.nan,
        "bias_se": bias_se if known else math.nan,
        "rmse": rmse,
        "rmse_se": errors[_SQUARE] / (2 * rmse) if rmse else 0.0,
        "coverage": means[_COVERED] if covers else math.nan,
        "coverage_se": errors[_COVERED] if covers else math.nan,
        "resultant": resultant,
        "resultant_se": resultant_se,
    }
    return {"quantity": quantity.name} | {name: float(value) for name, value in figures.items()}
