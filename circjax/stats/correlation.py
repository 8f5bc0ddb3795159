"""Correlation of two angles, and of an angle with a number.

Each coefficient is a function of the small matrix of mean products of two sets of features, so it
takes one pass over the rows, and resampling needs only that matrix.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from circjax._shared.angles import Floats, with_namespace
from circjax._shared.arrays import EitherArray
from circjax._shared.errors import DataError
from circjax.stats.moments import cosines_and_sines
from circjax.stats.resampling import Null, is_whole

# Beyond so many rows, the large-sample limit takes the place of permutations.
_MOST_ROWS = 1000


def turned_vectors(theta: EitherArray, shares: Floats) -> Any:
    """Unit vectors, turned so that the second column is sin(θ − mean)."""
    xp, (cos, sin) = with_namespace(theta)[1], cosines_and_sines(theta)
    along, aside = cosines_and_sines(xp.arctan2(shares @ sin, shares @ cos))
    return xp.stack([cos * along + sin * aside, sin * along - cos * aside], 1)


def _determinant(m: Any) -> Any:
    if m.shape[-1] == 1:
        return m[..., 0, 0]
    return m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0]


def _whitened(features: Any, shares: Floats) -> Any:
    """One or two features whose mean products are the identity; NaN if they span less.

    The matrix's symmetric root keeps the sign of determinants, and has a closed form.
    """
    xp, products = with_namespace(features)[1], (features.T * shares) @ features
    eps, size, volume = xp.finfo(products.dtype).eps, xp.trace(products), _determinant(products)
    if len(products) == 1:
        return features / xp.sqrt(xp.where(size > (450 * eps) ** 2, size, np.nan))
    spans = volume > size * xp.maximum(4.5 * eps * size, (450 * eps) ** 2)
    root, ((a, b), (_, c)) = xp.sqrt(xp.where(spans, volume, np.nan)), products
    return features @ (xp.array([[c + root, -b], [-b, a + root]]) / root / xp.sqrt(size + 2 * root))


def needs_means(method: str) -> bool:
    """Whether the coefficient of two angles is Jammalamadaka's."""
    if method not in ("fisher_lee", "jammalamadaka"):
        raise DataError(f"the method must be 'fisher_lee' or 'jammalamadaka', not {method!r}")
    return method == "jammalamadaka"


class Pairs(NamedTuple):
    """Two sets of centred features, a row for each pair. Those of a constant side are NaN."""

    u: Any
    v: Any
    shares: Floats
    coefficient: Callable[[Any], Any]  # of their (..., p, q) covariances

    @classmethod
    def of_angles(cls, x: EitherArray, y: EitherArray, shares: Floats, method: str) -> "Pairs":
        first = int(needs_means(method))
        u, v = (_whitened(turned_vectors(own, shares)[:, first:], shares) for own in (x, y))
        means = shares @ u, shares @ v
        level = means[0][:, None] * means[1]
        return cls(u - means[0], v - means[1], shares, lambda own: _determinant(own + level))

    @classmethod
    def of_angle_and_number(cls, theta: EitherArray, values: Any, shares: Floats) -> "Pairs":
        xp, u = with_namespace(theta)[1], turned_vectors(theta, shares)
        v = (values - values[shares.argmax()])[:, None]
        v /= xp.maximum(xp.abs(v).max(), 1e-300)
        u, v = (_whitened(own - shares @ own, shares) for own in (u, v))
        return cls(u, v, shares, lambda own: xp.sqrt(xp.sum(own**2, (-2, -1))))

    @property
    def covariance(self) -> Any:
        return (self.u.T * self.shares) @ self.v

    @property
    def statistic(self) -> Any:
        return self.coefficient(self.covariance).clip(-1, 1)

    def null(self, weights: Floats) -> Null:
        """Permutations of one side's rows, or their limit if the rows cannot be listed."""
        u, v, shares, coefficient = self
        xp, n, observed = with_namespace(u)[1], weights.sum(), abs(coefficient(self.covariance))
        if n <= _MOST_ROWS and is_whole(weights.round(9)):
            rows = np.arange(len(u)).repeat(weights.round().astype(int))

            def shuffled(rng: np.random.Generator, count: int) -> Any:
                orders = rng.permuted(np.broadcast_to(rows, (count, len(rows))), axis=1)
                sums = xp.stack([column[orders] @ u[rows] for column in v.T], -1)
                return abs(coefficient(sums / n))

            return Null(observed, shuffled, "permutations of rows", 4 * len(rows))
        axes, variances, _ = xp.linalg.svd(xp.kron((u.T * shares) @ u, (v.T * shares) @ v) / n)

        def limit(rng: np.random.Generator, count: int) -> Any:
            draws = rng.standard_normal((count, len(axes))) @ (axes * xp.sqrt(variances)).T
            return abs(coefficient(draws.reshape(count, u.shape[1], v.shape[1])))

        return Null(observed, limit, "draws from the limit of permutations")
