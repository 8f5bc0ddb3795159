"""Paths drawn from a hidden Markov model: for synthetic records, forecasts and gaps alike."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from circjax._shared.angles import TWO_PI, centre
from circjax._shared.arrays import Leaf
from circjax.estimators._hmm.cases import Past, Values
from circjax.estimators._hmm.directions import Directions
from circjax.estimators._hmm.likelihood import matrices_at
from circjax.estimators._hmm.magnitudes import Magnitudes
from circjax.spaces import snapped

_POOL = 8192


class Route(NamedTuple):
    """For each step: whether the paths start afresh there, and if so from what."""

    afresh: Leaf
    probabilities: Leaf  # of its states
    past: Past
    design: Leaf


class Walkers(NamedTuple):
    """Where each path has got to."""

    states: Leaf
    past: Past


def walk(
    directions: Directions,
    magnitudes: Magnitudes | None,
    values: Values,
    coefficients: Array,
    grid: tuple[Leaf, ...],
    key: Array,
    walkers: Walkers,
    route: Route,
) -> tuple[Walkers, tuple[Array, Array]]:
    """(steps, paths) unrounded directions, and magnitudes. A calm has a direction too.

    `grid` has the step and a point of the angles' rounding, the least magnitude, and the most that
    a path remembers: the model knows nothing of larger ones, and they might run away.
    """
    (width, origin, floor, most), size = grid, len(coefficients)
    steps, paths = len(route.afresh), len(walkers.states)
    keys = jax.random.split(key, 4)
    luck = jax.random.uniform(keys[0], (steps, 3, paths))
    places = jnp.arange(steps)[:, None]
    if not directions.natural:
        # A family's draw may take an integral, so many paths share a pool of departures.
        own = [values[name] for name in directions.family.parameters]
        pool = directions.family.sample(keys[1], *own, (steps if paths == 1 else _POOL, size))
        places = places if paths == 1 else jax.random.randint(keys[2], (steps, paths), 0, _POOL)

    def step(old: Walkers, given: tuple[Route, Array, Array, Array]) -> tuple[Walkers, Leaf]:
        here, (switch, doubt, anywhere), place, key = given
        first, second = jax.random.split(key)
        matrix = matrices_at(coefficients, here.design[None])[..., 0]
        edges = jnp.cumsum(jnp.where(here.afresh, here.probabilities, matrix), 1)[:, :-1]
        states = (switch[:, None] > edges[old.states]).sum(1, dtype=old.states.dtype)
        past = jax.tree.map(lambda a, b: jnp.where(here.afresh, a, b), here.past, old.past)
        own = {name: value[states] for name, value in values.items()}
        heading, law, trust = directions.given(own, past)
        turn = directions.family.sample(first, *law) if directions.natural else pool[place, states]
        theta = jnp.where(doubt < trust, heading + turn, TWO_PI * anywhere) % TWO_PI
        length = magnitudes.sample(second, own, past, floor) if magnitudes else 1 + 0 * theta
        # The model was fitted to rounded rows, and so remembers them rounded.
        seen = jnp.where(width > 0, snapped(theta, width, origin), theta)
        moving = length > 0
        past = Past(
            jnp.where(moving, seen, past.last),
            jnp.where(moving & (past.recency == 1), centre(seen - past.last), 0),
            jnp.where(moving, 1, past.recency / (1 + past.recency)),
            jnp.minimum(length, most),
        )
        return Walkers(states, past), (theta, length)

    return jax.lax.scan(step, walkers, (route, luck, places, jax.random.split(keys[3], steps)))
