"""The papers' measures of fit, from distinct sorted angles with frequency weights."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from circjax._shared.angles import TWO_PI, Floats, centre, wrap

if TYPE_CHECKING:
    from jax import Array

Values = TypeVar("Values", Floats, "Array")

# Enough matched quantiles for three digits, so that the cost does not grow with the rows.
_MOST_QUANTILES = 4096


def r_squared(weights: Values, fitted: Values) -> Values:
    """Masseran et al.'s (2013) R^2, from the fitted CDF at each angle or upper bin edge.

    It takes NumPy or JAX arrays.
    """
    shares = weights / weights.sum()
    explained = shares @ (fitted - shares @ fitted) ** 2
    return explained / (explained + shares @ (shares.cumsum() - fitted) ** 2)


def empirical_quantiles(angles: Floats, weights: Floats, most: int) -> tuple[Floats, Floats]:
    """Mid-rank levels, one a row or at most `most`, and the angles at them."""
    count = int(min(max(round(weights.sum()), len(angles)), most))
    levels = (np.arange(count) + 0.5) / count
    return levels, angles[np.searchsorted(np.cumsum(weights) / weights.sum(), levels)]


def matched_quantiles(
    angles: Floats,
    weights: Floats,
    fitted: Floats,
    quantile: Callable[[Floats], Floats],
) -> tuple[Floats, Floats]:
    """Observed angles and the model's quantiles of the same rank.

    `fitted` is the model's CDF at the angles. Ranks are shifted so that the two CDFs agree on
    average, as in Watson's U^2, so the pairs do not depend on where the circle is cut.
    """
    shares = weights / weights.sum()
    # Start at the heaviest angle, so that thinning to a few levels is free of the origin too.
    first = int(np.argmax(weights))
    levels, observed = empirical_quantiles(
        np.roll(angles, -first), np.roll(weights, -first), _MOST_QUANTILES
    )
    shift = shares @ fitted - 0.5 + shares[:first].sum()
    return observed, quantile((levels + shift) % 1)


def pair_errors(observed: Floats, predicted: Floats) -> dict[str, Floats]:
    """Each pair's share of the chord, distance, MAPE and angular error."""
    arc = np.abs(centre(observed - predicted))

    def from_north(theta: Floats) -> Floats:
        return np.where(wrap(theta) < 1e-12, TWO_PI, wrap(theta))

    return {
        "chord": np.sin(arc / 2),
        "distance": np.sin(arc / 2) ** 2,
        "mape": 100 * np.abs(1 - from_north(predicted) / from_north(observed)),
        "angular_error": arc,
    }
