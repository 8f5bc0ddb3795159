"""Array conventions shared by every kernel."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import Floats

# A field of a tuple that crosses `jit`: a JAX array inside, and often a NumPy one outside.
Leaf = Any
EitherArray = Floats | Array  # for code that runs in NumPy and in JAX
SameArray = TypeVar("SameArray", Floats, Array)  # likewise, with a result of the argument's kind
State = TypeVar("State")
# JAX 0.7 has it only as an experiment.
enable_x64: Any = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64
# By default a GPU rounds the factors of a float32 matrix product to 10 bits.
full_products: Any = jax.default_matmul_precision("highest")


def as_floats(*values: ArrayLike) -> tuple[Array, ...]:
    """Arrays of one floating type, float32 at least. Python scalars follow the arrays."""
    arrays = [jnp.asarray(value) for value in values]
    dtype = jnp.promote_types(jnp.result_type(float, *arrays), jnp.float32)
    return tuple(array.astype(dtype) for array in arrays)


def nan_unless(valid: ArrayLike, value: Array) -> Array:
    """NaN outside a domain, in the value and, as it is a product, in the derivatives too."""
    return value * jnp.where(valid, 1.0, jnp.nan)


def is_double(value: EitherArray) -> bool:
    """Whether series need their float64 length."""
    return value.dtype == jnp.float64


def horner(coefficients: tuple[float, ...], x: Array) -> Array:
    """A polynomial with constant coefficients, lowest power first, as one fusable expression."""
    value = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = jax.lax.add(jax.lax.mul(value, x), x.dtype.type(coefficient))
    return value


def total(values: Array) -> Array:
    """The sum over the first axis. A short one is written out, so that it fuses and vectorises."""
    return reduce(jax.lax.add, jnp.unstack(values)) if len(values) <= 18 else values.sum(0)


def repeat_while(
    unfinished: Callable[[State], Leaf], step: Callable[[State], State], state: State
) -> State:
    """`lax.while_loop`, or for a state in NumPy a loop in Python."""
    if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(state)):
        return jax.lax.while_loop(unfinished, step, state)
    with np.errstate(all="ignore"):
        while unfinished(state):
            state = step(state)
    return state


def computed_once(value: Array) -> Array:
    """The same value, computed once.

    XLA's CPU back end copies any arithmetic it thinks cheap, sines and long polynomials included,
    into every loop that reads the result. It does not copy a division.
    """
    return value / jnp.where(value == value, 1, value)
