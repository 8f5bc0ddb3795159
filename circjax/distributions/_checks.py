"""Find the faults of a user's log-density before they spoil a fit."""

import inspect
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from circjax._shared.compute import in_float64
from circjax._shared.errors import DataError
from circjax.distributions._domains import Domains, from_free


def check_arguments(name: str, logpdf: Any, domains: Domains) -> None:
    """The function must take an angle and then the parameters, and be JAX code for one number."""
    call = f"logpdf({', '.join(['theta', *map(str, domains)])})"
    if not callable(logpdf):
        raise DataError(f"the log-density of {name} must be a function, as {call}")
    if not domains or not all(isinstance(key, str) and key.isidentifier() for key in domains):
        raise DataError(f"{name} needs parameters, each named as a Python variable could be")
    signature = inspect.signature(logpdf)
    try:
        signature.bind(None, *domains)
    except TypeError:
        raise DataError(
            f"the log-density of {name} has the arguments {signature}, not {call}"
        ) from None
    own = list(signature.parameters)
    if any(key in own and own.index(key) != i for i, key in enumerate(domains, 1)):
        raise DataError(
            f"the log-density of {name} has the arguments {signature}, in another order than {call}"
        )
    try:
        shape = jax.eval_shape(logpdf, *[0.5] * (len(domains) + 1))
    except (TypeError, ValueError) as error:
        raise DataError(
            f"the log-density of {name} must be JAX code: use jax.numpy, not numpy, scipy or math, "
            f"and jnp.where in place of if ({str(error).splitlines()[0]})"
        ) from error
    if getattr(shape, "shape", None) != () or jnp.issubdtype(shape.dtype, jnp.complexfloating):
        raise DataError(f"the log-density of {name} must give one real number for each angle")


@in_float64
def check_density(
    name: str,
    density: Callable[..., Any],
    mesh: Callable[..., Any],
    domains: Domains,
    normalised: bool,
) -> None:
    """At parameters across their domains, it must be a number, and integrate to 1 if it says so."""
    corners = itertools.islice(itertools.product([0.3, 2.3, -1.9], repeat=len(domains)), 243)
    values = from_free(domains, list(np.transpose(list(corners))))

    def summary(*own: Any) -> tuple[Any, Any]:
        panels = mesh(*own)
        return jnp.isnan(density(panels.nodes, *own)).any(), panels.log_total

    has_nan, log_totals = jax.device_get(jax.jit(jax.vmap(summary))(*values.values()))
    faults = {
        "gives NaN": has_nan,
        "has no finite, positive integral": ~np.isfinite(log_totals),
        "does not integrate to 1": normalised & (np.abs(log_totals) > 1e-3),
    }
    for fault, found in faults.items():
        if found.any():
            at = found.argmax()
            where = ", ".join(f"{key} = {float(value[at]):.4g}" for key, value in values.items())
            advice = "check its formula, and the domains of its parameters"
            if np.isfinite(log_totals[at]):
                advice = (
                    f"the integral is {np.exp(log_totals[at]):.4g}. If its constant is left out, "
                    "pass normalised=False"
                )
            raise DataError(f"the log-density of {name} {fault} at {where}: {advice}")
