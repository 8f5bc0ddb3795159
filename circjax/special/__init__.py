"""Modified Bessel functions of any real order, as JAX kernels.

They broadcast, follow the input's dtype and work under `jit`, `vmap` and `grad`, to second order
and at 0. An argument outside the domain gives NaN. The order or dimension may be traced; a plain
Python `dim=2` selects quicker formulas.
"""

from typing import Literal

from jax import Array
from jax.typing import ArrayLike

from circjax._shared.arrays import nan_unless as _nan_unless
from circjax.special import _logarithm, _ratio, _rules

__all__ = ["bessel_ratio", "inverse_bessel_ratio", "log_iv", "log_ive", "vmf_log_normalizer"]


def log_iv(order: ArrayLike, x: ArrayLike) -> Array:
    """log I_order(x), for order >= 0 and x >= 0.

    >>> round(float(log_iv(0, 1000.0)), 2)
    995.63
    """
    return _logarithm.log_iv(*_rules.checked(order, x))


def log_ive(order: ArrayLike, x: ArrayLike) -> Array:
    """log I_order(x) - x, which keeps its digits at large x.

    >>> round(float(log_ive(0, 1e12)), 3)
    -14.734
    """
    return _logarithm.log_ive(*_rules.checked(order, x))


def bessel_ratio(kappa: ArrayLike, dim: ArrayLike = 2) -> Array:
    """A_d(kappa) = I_{d/2}(kappa) / I_{d/2-1}(kappa), for any real dim >= 2.

    It is the mean resultant length of the von Mises-Fisher distribution.

    >>> round(float(bessel_ratio(2.0)), 4)
    0.6978
    """
    return _ratio.ratio(*_rules.checked_dim(dim, kappa))


def inverse_bessel_ratio(
    r: ArrayLike, dim: ArrayLike = 2, *, method: Literal["exact", "fisher"] = "exact"
) -> Array:
    """The kappa with A_d(kappa) = r, for 0 <= r <= 1; infinite at 1.

    `method="fisher"` gives Fisher's (1993) approximation for the circle, which many published
    tables use. It is off by up to 1.1%.

    >>> round(float(inverse_bessel_ratio(0.511, method="fisher")), 3)
    1.184
    """
    order, r = _rules.checked_dim(dim, r)
    r = _nan_unless(r <= 1, r)
    if method == "exact":
        return _ratio.inverse(order, r)
    if method != "fisher":
        raise ValueError(f"method must be 'exact' or 'fisher', not {method!r}")
    if order is not None:
        raise ValueError("Fisher's approximation is for the circle: it needs a plain dim=2")
    return _ratio.fisher_inverse(r)


def vmf_log_normalizer(kappa: ArrayLike, dim: ArrayLike) -> Array:
    """log c_d(kappa), where the von Mises-Fisher density is c_d(kappa) exp(kappa mean.x).

    >>> round(float(vmf_log_normalizer(0.0, 3)), 4)  # -log(4 pi)
    -2.531
    """
    return _logarithm.log_normalizer(*_rules.checked_dim(dim, kappa))
