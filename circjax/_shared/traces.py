"""What a user's function computes now, which its identity does not tell: globals can change."""

import hashlib
import re
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal
from jax.typing import ArrayLike


def traced(function: Callable[..., object], *arguments: object) -> ClosedJaxpr:
    """A fresh trace, past JAX's cache of this function's last one."""
    return jax.make_jaxpr(lambda *given: function(*given))(*arguments)


def _programs(value: object) -> Iterator[Jaxpr | ClosedJaxpr]:
    """The value if it is a program, and every program that it calls."""
    if isinstance(value, tuple | list):
        for item in value:
            yield from _programs(item)
    elif isinstance(value, Jaxpr | ClosedJaxpr):
        yield value
        for equation in value.eqns:
            yield from _programs(list(equation.params.values()))


def equations(program: ClosedJaxpr) -> Iterator[JaxprEqn]:
    """Every operation, in the program and in those that it calls."""
    return (equation for part in _programs(program) for equation in part.eqns)


def _constants(program: Jaxpr | ClosedJaxpr) -> list[ArrayLike]:
    own = getattr(program, "jaxpr", program)
    atoms = [*own.outvars, *(atom for equation in own.eqns for atom in equation.invars)]
    return [*getattr(program, "consts", ()), *(a.val for a in atoms if isinstance(a, Literal))]


def trace_digest(program: ClosedJaxpr) -> str:
    """A hash of the operations and of the constants, which the printed form leaves out."""
    digest = hashlib.sha256(re.sub(r" at 0x[0-9a-f]+", "", str(program)).encode())
    for value in (value for part in _programs(program) for value in _constants(part)):
        if not isinstance(value, jax.core.Tracer):
            key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(
                value.dtype, jax.dtypes.prng_key
            )
            with jax.ensure_compile_time_eval():
                digest.update(np.asarray(jax.random.key_data(value) if key else value).tobytes())
    return digest.hexdigest()
