"""Running sums of a cell's estimates, which merge in any order without losing digits."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, Floats, centre, wrap
from circjax._shared.arrays import computed_once
from circjax._shared.trig import cos_sin, versine
from circjax.study._settings import Z_95

# Kept for each quantity: its error, the square of that, whether the interval covers, for an angle
# the versine and sine of the error, whether it excludes the null, and the stated variance.
FEATURES = 7
_ERROR, _SQUARE, _COVERED, _VERSINE, _SINE, _REJECTED, _STATED = range(FEATURES)


class Moments(NamedTuple):
    """JAX arrays while on the devices, and then NumPy's."""

    kept: Any  # the replicates that did not fail
    means: Any  # (quantities, features)
    products: Any  # (quantities, features, features): sums of products about the means

    def plus(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's pairwise update."""
        count = self.kept + other.kept
        share, shift = other.kept / max(count, 1), other.means - self.means
        with np.errstate(invalid="ignore"):
            between = shift[:, :, None] * shift[:, None, :] * self.kept * share
        return Moments(count, self.means + shift * share, self.products + other.products + between)


class Quantity(NamedTuple):
    name: str
    truth: float  # NaN if unknown
    null: float
    circular: bool
    has_interval: bool
    error_at: int  # the place of the quantity that states its standard error; -1 if none does

    @property
    def origin(self) -> float:
        return 0.0 if math.isnan(self.truth) else self.truth


def columns_of(quantities: list[Quantity]) -> Floats:
    """What `moments_of` needs to know of them."""
    return np.array([(q.origin, q.null, q.circular, q.error_at) for q in quantities], float).T


def moments_of(values: Array, good: Array, columns: Array) -> Moments:
    """On the devices, from (3, quantities, replicates) estimates, lower ends and upper ends."""
    (origin, null, circular, error_at), (value, low, high) = columns[..., None], values
    circular, width = circular > 0, high - low
    span = jnp.where(circular & (width < TWO_PI), wrap(width), width)

    def holds(point: Array) -> Array:
        on_arc = (wrap(point - low) <= span) | (width >= TWO_PI)
        return jnp.where(circular, on_arc, (low <= point) & (point <= high))

    turn = centre(value - origin)
    error = jnp.where(circular, turn, value - origin)
    stated = jnp.where(error_at < 0, span / (2 * Z_95), value[error_at[:, 0].astype(int)])
    parts = error, error**2, holds(origin), versine(turn), cos_sin(turn)[1], ~holds(null), stated**2
    features = jnp.stack([computed_once(jnp.where(good, part * 1.0, 0)) for part in parts], 1)
    means = features.sum(2) / jnp.maximum(good.sum(), 1)
    centred = jnp.where(good, features - means[..., None], 0)
    return Moments(
        good.sum(), means, jnp.einsum("qir,qjr->qij", centred, centred, precision="highest")
    )


def _error_ratio(count: int, means: Floats, covariance: Floats) -> tuple[float, float]:
    """The root mean square of the stated standard errors over the estimates' own, and its error."""
    variance, used = covariance[_ERROR, _ERROR] * count, [_ERROR, _SQUARE, _STATED]
    with np.errstate(invalid="ignore", divide="ignore"):
        slopes = np.array([2 * means[_ERROR] / variance, -1 / variance, 1 / means[_STATED]]) / 2
        ratio = np.sqrt(means[_STATED] / variance)
        return ratio, ratio * np.sqrt(np.abs(slopes @ covariance[np.ix_(used, used)] @ slopes))


def summary(quantity: Quantity, count: int, means: Floats, products: Floats) -> dict[str, Any]:
    """Each figure with its Monte Carlo standard error, by the delta method where needed."""
    covariance = products / (count * (count - 1)) if count > 1 else products * np.nan
    means = means if count else means * np.nan
    errors, known = np.sqrt(np.diag(covariance)), not math.isnan(quantity.truth)
    bias, bias_se, resultant, resultant_se = means[_ERROR], errors[_ERROR], math.nan, math.nan
    mean, sd = quantity.origin + bias, bias_se * math.sqrt(count)
    states = quantity.has_interval or quantity.error_at >= 0
    ratio = _error_ratio(count, means, covariance) if states else (math.nan, math.nan)
    if quantity.circular:
        cos, sin = 1 - means[_VERSINE], means[_SINE]
        bias, resultant = math.atan2(sin, cos), math.hypot(cos, sin)
        along, across = np.array([[-cos, sin], [sin, cos]]) / resultant
        turning = covariance[_VERSINE : _SINE + 1, _VERSINE : _SINE + 1]
        resultant_se, bias_se = (
            np.sqrt(np.abs(v @ turning @ v)) for v in (along, across / resultant)
        )
        mean, sd = float(wrap(quantity.origin + bias)), np.sqrt(-2 * np.log(min(resultant, 1)) + 0)
        # Errors measured from north say nothing of an angle's spread.
        ratio = ratio if known else (math.nan, math.nan)
    rmse = math.sqrt(means[_SQUARE]) if known else math.nan
    covers, tests = known and quantity.has_interval, quantity.has_interval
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
        "power": means[_REJECTED] if tests else math.nan,
        "power_se": errors[_REJECTED] if tests else math.nan,
        "se_ratio": ratio[0],
        "se_ratio_se": ratio[1],
    }
    return {"quantity": quantity.name} | {name: float(value) for name, value in figures.items()}
