"""Modified Bessel functions of any real order, as JAX kernels.

They broadcast, follow the input's dtype and work under `jit`, `vmap` and `grad`, to second order
and at 0. An argument outside the domain gives NaN. The order or dimension may be traced; a plain
Python `dim=2` selects quicker formulas.
"""

from __future__ import annotations

from typing import Literal

from jax import Array
from jax.typing import ArrayLike

from circjax._shared.arrays import nan_unless as _nan_unless
from circjax.special import _logarithm, _ratio, _rules

__all__ = ["bessel_ratio", "inverse_bessel_ratio", "log_iv", "log_ive", "vmf_log_normalizer"]


def log_iv(order: ArrayLike, x: ArrayLike) -> Array:
    """The logarithm of the modified Bessel function of the first kind, log I_ν(x).

    It stays finite where I_ν(x) itself would overflow or underflow.

    Args:
        order: the order ν ≥ 0, which need not be a whole number.
        x: the argument, x ≥ 0.

    Returns:
        log I_ν(x), of the shape that the arguments broadcast to.

    Examples:
        >>> round(float(log_iv(0, 1000.0)), 2)
        995.63
    """
    return _logarithm.log_iv(*_rules.checked(order, x))


def log_ive(order: ArrayLike, x: ArrayLike) -> Array:
    """The logarithm of the exponentially scaled Bessel function, log I_ν(x) − x.

    At large x it is more accurate than subtracting x from `log_iv`.

    Args:
        order: the order ν ≥ 0, which need not be a whole number.
        x: the argument, x ≥ 0.

    Returns:
        log I_ν(x) − x, of the shape that the arguments broadcast to.

    Examples:
        >>> round(float(log_ive(0, 1e12)), 3)
        -14.734
    """
    return _logarithm.log_ive(*_rules.checked(order, x))


def bessel_ratio(kappa: ArrayLike, dim: ArrayLike = 2) -> Array:
    """The mean resultant length of the von Mises-Fisher distribution.

        A_d(κ) = I_{d/2}(κ) / I_{d/2−1}(κ)

    Args:
        kappa: the concentration κ ≥ 0.
        dim: the dimension d ≥ 2 of the vectors: 2 for the circle, 3 for the sphere.

    Returns:
        A_d(κ) in [0, 1], of the shape that the arguments broadcast to.

    Examples:
        >>> round(float(bessel_ratio(2.0)), 4)
        0.6978
    """
    return _ratio.ratio(*_rules.checked_dim(dim, kappa))


def inverse_bessel_ratio(
    r: ArrayLike, dim: ArrayLike = 2, *, method: Literal["exact", "fisher"] = "exact"
) -> Array:
    """The concentration κ with A_d(κ) = r, where A_d is `bessel_ratio`.

    At a sample's mean resultant length, this is the maximum-likelihood estimate of κ.

    Args:
        r: the mean resultant length, in [0, 1].
        dim: the dimension d ≥ 2 of the vectors: 2 for the circle, 3 for the sphere.
        method: "exact", or "fisher" for Fisher's (1993) approximation on the circle. Many published
            tables use that, and it is off by up to 1.1%.

    Returns:
        κ, of the shape that the arguments broadcast to. It is infinite at r = 1.

    Examples:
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
    """The logarithm of the constant in the von Mises-Fisher density c_d(κ) exp(κ μ·x).

        c_d(κ) = κ^(d/2−1) / ((2π)^(d/2) I_{d/2−1}(κ))

    Args:
        kappa: the concentration κ ≥ 0.
        dim: the dimension d ≥ 2 of the vectors: 2 for the circle, 3 for the sphere.

    Returns:
        log c_d(κ), of the shape that the arguments broadcast to.

    Examples:
        >>> round(float(vmf_log_normalizer(0.0, 3)), 4)  # -log(4 pi)
        -2.531
    """
    return _logarithm.log_normalizer(*_rules.checked_dim(dim, kappa))
