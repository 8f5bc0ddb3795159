"""NUTS, SVI and MAP on a NumPyro model, in coordinates whitened around a starting fit.

The data is an argument of each compiled program, so another data set of the same shape reuses it.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import optax
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from numpyro.infer import SVI, Trace_ELBO, util
from numpyro.infer.autoguide import AutoMultivariateNormal, AutoNormal
from numpyro.infer.hmc import HMCState, hmc

from circjax._shared.compute import Item, T, in_float64, seed_key, whole_number
from circjax._shared.errors import DataError
from circjax._shared.programs import program

Method = Literal["nuts", "svi", "map"]
# Past this many coordinates a dense metric costs more than it saves.
_DENSE = 150


@dataclass(frozen=True)
class Sampling:
    """How to explore a posterior."""

    method: Method = "nuts"
    chains: int = 4
    draws: int = 1000
    warmup: int = 700
    seed: int = 0

    def __post_init__(self) -> None:
        if self.method not in ("nuts", "svi", "map"):
            raise DataError(f"method must be 'nuts', 'svi' or 'map', not {self.method!r}")
        for name, least in {"chains": 1, "draws": 10, "warmup": 20, "seed": 0}.items():
            whole_number(getattr(self, name), name, least)


class NumPyroModel(NamedTuple):
    """A model function and its static arguments, which follow the data."""

    function: Callable[..., None]
    static: tuple[object, ...] = ()
    standard: bool = False  # its sites are already of about unit scale, and nearly uncorrelated


class Frame(NamedTuple):
    """The sampler's y stands for the unconstrained parameters `origin + axes @ y`."""

    data: object
    options: Mapping[str, object]
    origin: dict[str, Array]
    axes: Array  # a matrix, or a diagonal


def _unconstrained(frame: Frame, y: Array) -> dict[str, Array]:
    origin, unravel = ravel_pytree(frame.origin)
    return unravel(origin + (frame.axes @ y if frame.axes.ndim == 2 else frame.axes * y))


def _potential(model: NumPyroModel, frame: Frame, y: Array) -> Array:
    with numpyro.validation_enabled(False):
        return util.potential_energy(
            model.function, (frame.data, *model.static), frame.options, _unconstrained(frame, y)
        )


def _constrained(model: NumPyroModel, frame: Frame, ys: Array) -> dict[str, Array]:
    def one(y: Array) -> dict[str, Array]:
        arguments = frame.data, *model.static
        return util.constrain_fn(
            model.function,
            arguments,
            frame.options,
            _unconstrained(frame, y),
            return_deterministic=True,
        )

    return jax.vmap(one)(ys)


def _whitened(
    model: NumPyroModel, data: object, options: Mapping[str, object], start: dict[str, Array]
) -> tuple[dict[str, Array], Array]:
    """An origin, and axes scaled by the curvature there, from differences of the gradient."""
    origin = util.unconstrain_fn(model.function, (data, *model.static), options, start)
    size = len(ravel_pytree(origin)[0])
    frame = Frame(data, options, origin, jnp.ones(size))
    if model.standard:
        return origin, frame.axes
    if size > _DENSE:
        return origin, frame.axes / 10
    steps = 1e-7 * jnp.concatenate([jnp.eye(size), -jnp.eye(size)])
    slopes = jax.lax.map(jax.grad(partial(_potential, model, frame)), steps)
    values, vectors = jnp.linalg.eigh(jnp.nan_to_num(slopes[:size] - slopes[size:]) / 2e-7)
    return origin, vectors / jnp.sqrt(jnp.maximum(jnp.abs(values), 1))


def _chain(
    model: NumPyroModel, warmup: int, draws: int, frame: Frame, key: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    begin, advance = hmc(partial(_potential, model, frame), algo="NUTS")
    first, second = jax.random.split(key)
    start = jax.random.uniform(first, frame.axes.shape[:1], minval=-1)
    state = begin(
        start,
        warmup,
        step_size=0.3,
        dense_mass=frame.axes.ndim == 2,
        target_accept_prob=0.9,
        max_tree_depth=9,
        rng_key=second,
    )

    def step(state: HMCState, _: None) -> tuple[HMCState, tuple[Array, dict[str, Array]]]:
        state = advance(state)
        return state, (
            state.z,
            {"diverging": state.diverging, "energy": state.energy, "n_steps": state.num_steps},
        )

    ys, stats = jax.tree.map(
        lambda v: v[warmup:], jax.lax.scan(step, state, length=warmup + draws)[1]
    )
    return _constrained(model, frame, ys), stats


def _variational(
    model: NumPyroModel, frame: Frame, key: Array, draws: int
) -> tuple[dict[str, Array], Array]:
    size, steps = len(frame.axes), 3000

    def whitened_model() -> None:
        flat = numpyro.distributions.ImproperUniform(
            numpyro.distributions.constraints.real, (), (size,)
        )
        y: Any = numpyro.sample("y", flat)
        with numpyro.handlers.block():
            energy = _potential(model, frame, y)
        numpyro.factor("posterior", -energy)

    family = AutoMultivariateNormal if frame.axes.ndim == 2 else AutoNormal
    guide = family(
        whitened_model,
        init_loc_fn=numpyro.infer.init_to_value(values={"y": jnp.zeros(size)}),
        init_scale=0.5,
    )
    optimiser = optax.chain(
        optax.clip_by_global_norm(100), optax.adam(optax.cosine_decay_schedule(0.03, steps))
    )
    svi = SVI(whitened_model, guide, optimiser, Trace_ELBO(4))
    first, second = jax.random.split(key)
    state, losses = jax.lax.scan(lambda s, _: svi.stable_update(s), svi.init(first), length=steps)
    ys = guide.sample_posterior(second, svi.get_params(state), sample_shape=(draws,))["y"]
    earlier, last = losses[-1000:].reshape(2, -1)
    return _constrained(model, frame, ys), jnp.abs(
        earlier.mean() - last.mean()
    ) < 0.5 + 0.3 * last.std()


def _mode(model: NumPyroModel, frame: Frame) -> tuple[dict[str, Array], Array]:
    potential, optimiser = partial(_potential, model, frame), optax.lbfgs()

    def step(carry: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
        y, state = carry
        value, gradient = optax.value_and_grad_from_state(potential)(y, state=state)
        update, state = optimiser.update(
            gradient, state, y, value=value, grad=gradient, value_fn=potential
        )
        return y + update, state

    def steepness(state: optax.OptState) -> Array:
        return jnp.where(
            optax.tree.get(state, "count") == 0,
            jnp.inf,
            jnp.abs(optax.tree.get(state, "grad")).max(),
        )

    y = jnp.zeros(len(frame.axes))
    y, state = jax.lax.while_loop(
        lambda c: (steepness(c[1]) > 1e-5) & (optax.tree.get(c[1], "count") < 1000),
        step,
        (y, optimiser.init(y)),
    )
    return _constrained(model, frame, y[None]), steepness(state) < 1e-3


def _unaided_start(
    model: NumPyroModel, data: object, options: Mapping[str, object], key: Array
) -> dict[str, Array]:
    """The highest point that Adam reaches from the likeliest few of many prior draws."""
    arguments, optimiser = (data, *model.static), optax.adam(optax.cosine_decay_schedule(0.3, 100))

    def guess(key: Array) -> tuple[dict[str, Array], Array]:
        seeded = numpyro.handlers.seed(model.function, key)
        sites = numpyro.handlers.trace(seeded).get_trace(*arguments, **options)
        latent = (k for k, v in sites.items() if v["type"] == "sample" and not v["is_observed"])
        return {k: sites[k]["value"] for k in latent}, sites["likelihood"]["fn"].log_factor

    def climbed(start: dict[str, Array]) -> tuple[dict[str, Array], Array]:
        def step(carry: tuple[Any, optax.OptState], _: None) -> tuple[Any, Array]:
            value, slope = jax.value_and_grad(util.potential_energy, 3)(*given, carry[0])
            update, state = optimiser.update(slope, carry[1])
            return (optax.apply_updates(carry[0], update), state), value

        free = util.unconstrain_fn(*(given := (model.function, arguments, options)), start)
        (free, _), values = jax.lax.scan(step, (free, optimiser.init(free)), length=100)
        return util.constrain_fn(*given, free), values[-1]

    guesses, logliks = jax.lax.map(guess, jax.random.split(key, 1000))
    likeliest = jnp.argsort(-logliks)[:16]
    peaks, energies = jax.lax.map(climbed, jax.tree.map(lambda v: v[likeliest], guesses))
    return jax.tree.map(lambda v: v[jnp.nanargmin(energies)], peaks)


def unaided_chain(
    model: NumPyroModel,
    data: object,
    options: Mapping[str, object],
    warmup: int,
    draws: int,
    key: Array,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """A chain of `explore` as one pure function, which finds its own start in place of a fit."""
    first, second = jax.random.split(key)
    start = _unaided_start(model, data, options, first)
    frame = Frame(data, options, *_whitened(model, data, options, start))
    return _chain(model, warmup, draws, frame, second)


class Draws(NamedTuple):
    values: dict[str, Any]  # each (chains, draws, ...)
    stats: dict[str, Any]
    converged: bool  # whether an optimiser came to rest


def side_by_side(function: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
    """Independent runs, one a core, in float64."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        return list(pool.map(in_float64(function), items))
    finally:
        pool.shutdown(cancel_futures=True)


@in_float64
def explore(
    model: NumPyroModel,
    data: object,
    options: Mapping[str, object],
    start: Mapping[str, ArrayLike],
    sampling: Sampling,
) -> Draws:
    """Draws from the posterior, starting at the constrained parameters `start`."""
    frame = Frame(data, options, *program(_whitened, 0)(model, data, options, start))
    keys = [seed_key(sampling.seed, chain) for chain in range(sampling.chains)]
    if sampling.method == "nuts":
        run = partial(program(_chain, 0, 1, 2), model, sampling.warmup, sampling.draws, frame)
        chains = side_by_side(run, keys)
        values, stats = jax.tree.map(lambda *v: np.stack(v), *chains)
        return Draws(values, stats, True)
    found = (
        program(_mode, 0)(model, frame)
        if sampling.method == "map"
        else program(_variational, 0, 3)(model, frame, keys[0], sampling.chains * sampling.draws)
    )
    return Draws({name: np.array(v)[None] for name, v in found[0].items()}, {}, bool(found[1]))
