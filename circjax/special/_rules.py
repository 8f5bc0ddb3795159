"""Attach a hand-written derivative to a function of (order, x)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from circjax._shared.arrays import as_floats, nan_unless

# None stands for an order that is known to be 0 while tracing: the circle.
Order = Array | None
Kernel = Callable[[Order, Array], Array]


def with_slope(slope: Kernel) -> Callable[[Kernel], Kernel]:
    """Use `slope` as the derivative in x; autodiff of the formulas loses digits at both ends."""

    def decorate(function: Kernel) -> Kernel:
        kernel = jax.custom_jvp(function)

        def rule(
            primals: tuple[Order, Array],
            tangents: tuple[Array | SymbolicZero | None, Array | SymbolicZero],
        ) -> tuple[Array, Array]:
            (order, x), (order_dot, x_dot) = primals, tangents
            value = kernel(order, x)
            change = jnp.zeros_like(value)
            if not isinstance(x_dot, SymbolicZero):
                change = slope(order, x) * x_dot
            if order is not None and not isinstance(order_dot, SymbolicZero):
                change += jax.jvp(lambda v: function(v, x), (order,), (order_dot,))[1]
            return value, change

        kernel.defjvp(rule, symbolic_zeros=True)
        return jax.jit(kernel)

    return decorate


def checked(order: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
    """Both as floats, with NaN in place of a negative value."""
    order, x = as_floats(order, x)
    return nan_unless(order >= 0, order), nan_unless(x >= 0, x)


def checked_dim(dim: ArrayLike, x: ArrayLike) -> tuple[Order, Array]:
    """The Bessel order d/2 - 1 of the sphere in d dimensions, and x."""
    dims, x = as_floats(dim, x)
    order, x = checked(dims / 2 - 1, x)
    return (None if isinstance(dim, int | float) and dim == 2 else order), x
