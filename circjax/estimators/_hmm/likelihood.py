"""The likelihood of a hidden Markov model, with the slopes and the information of an E-step."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from circjax._shared.arrays import Leaf
from circjax._shared.trig import positive_log
from circjax.distributions.internal import from_free
from circjax.estimators._hmm.cases import Cases, Values
from circjax.estimators._hmm.directions import Directions
from circjax.estimators._hmm.magnitudes import Magnitudes
from circjax.estimators._hmm.recursions import passes, scaled, stretched

Law = Directions | Magnitudes
Laws = tuple[Law, ...]
"""That of the directions, and then any of the magnitudes. Given the state, they are independent."""
# A state under which a row is less likely than this, or overflows, is simply ruled out.
_HOPELESS = -1e4


class Series(NamedTuple):
    """Sequences laid end to end, with a row for every step of time."""

    cases: tuple[Cases, ...]  # for each law
    starts: Leaf  # whether a row begins a sequence
    moves: Leaf  # whether it follows another; padding does neither
    design: Leaf  # (distinct rows, 1 + covariates), with 1 in the first column
    design_index: Leaf  # each row's; None if there are no covariates
    fixed: Values  # one value for all the states, or NaN if the parameter is free


class Point(NamedTuple):
    """Unbounded coordinates. Adding a constant to a set of logits changes nothing."""

    states: tuple[Leaf, ...]  # for each law, (states, its parameters)
    transition: Leaf  # (from, to, 1 + covariates) coefficients of the logits
    initial: Leaf  # (states,) logits


def values_at(laws: Laws, point: Point, fixed: Values) -> Values:
    """Each parameter's value in each state, from a NumPy or JAX point."""
    pairs = zip(laws, point.states, strict=True)
    return {k: v for law, z in pairs for k, v in from_free(law.domains, list(z.T), fixed).items()}


def matrices_at(coefficients: Array, design: Array) -> Array:
    """(from, to, rows) chances."""
    return jax.nn.softmax(coefficients @ design.T, axis=1)


def _of_rows(table: Array, index: Array, missing: int = 0) -> Array:
    # XLA would compute the table anew for each row, were it not the result of a scatter.
    count = table.shape[-1]
    whole = jnp.full((count + 1, *table.shape[:-1]), missing, table.dtype)
    table = whole.at[jnp.arange(count)].set(table.T).T
    # One flat look-up writes the states between the first axis and the last, with no transposing.
    if table.ndim > 1:
        firsts = np.arange(0, table.size, count + 1, dtype=index.dtype)
        index = index[:, None] + firsts.reshape(1, -1, *[1] * (index.ndim - 1))
    return table.ravel().at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _densities(tables: list[Array], indices: list[Array]) -> tuple[Array, Array]:
    """The `scaled` rows, from each law's (states, cases) log-likelihoods."""
    if len(tables) > 1:
        return scaled(reduce(jnp.add, map(_of_rows, tables, indices)))
    densities, top = scaled(tables[0], 0)
    return _of_rows(densities, indices[0], 1), _of_rows(top, indices[0])


def _possible(logs: Array) -> Array:
    return jnp.where(logs > _HOPELESS, logs, _HOPELESS)


def row_logs(
    laws: Laws, series: Series, values: Values, coefficients: Array
) -> tuple[list[Array], Array]:
    """For each law the (rows, states) log-likelihoods, and the matrix or one for each row."""
    logs = [
        _of_rows(_possible(jax.vmap(law.logs, (0, None))(values, cases)), cases.index)
        for law, cases in zip(laws, series.cases, strict=True)
    ]
    index = 0 if series.design_index is None else series.design_index
    return logs, jnp.moveaxis(matrices_at(coefficients, series.design), -1, 0)[index]


def _scored(law: Law, cases: Cases, fixed: Values, free: Array) -> tuple[Array, Array]:
    """One state's log-likelihood of each case, and its (parameters, cases) slopes."""

    def logs(free: Array) -> Array:
        return law.logs(from_free(law.domains, list(free), fixed), cases)

    along = jax.vmap(lambda way: jax.jvp(logs, (free,), (way,)), out_axes=(None, 0))
    values, scores = along(jnp.eye(len(free), dtype=free.dtype))
    return _possible(values), jnp.where((values > _HOPELESS)[None], scores, 0)


def _by_case(values: Array, index: Array, count: int) -> Array:
    """The sums of `stretched` values for each case, on the last axis."""
    sums = jnp.zeros((count, *values.shape[1:-1]), values.dtype)
    return jnp.moveaxis(sums.at[index].add(jnp.moveaxis(values, -1, 1), mode="drop"), 0, -1)


def _dense(blocks: Array) -> Array:
    blocks = blocks.reshape(-1, *blocks.shape[-2:])
    apart = jnp.eye(len(blocks), dtype=blocks.dtype)[:, None, :, None] * blocks[:, :, None]
    return apart.reshape(len(blocks) * blocks.shape[1], -1)


class Expected(NamedTuple):
    terms: Array  # each row's log-likelihood, given the earlier rows; `stretched`
    gradient: Point
    information: Array  # of the flat point, were the states known


def e_step(laws: Laws, series: Series) -> Callable[[Point], Expected]:
    """By Fisher's identity, the likelihood has the slope of the expected complete one."""
    indices = [stretched(cases.index, len(cases.values)) for cases in series.cases]
    starts, moves = stretched(series.starts, False), stretched(series.moves, False)
    places = None if series.design_index is None else stretched(series.design_index, 0)
    design, sequences = series.design, starts.sum()

    def expect(point: Point) -> Expected:
        scored = [
            jax.vmap(partial(_scored, law, cases, series.fixed))(free)
            for law, cases, free in zip(laws, series.cases, point.states, strict=True)
        ]
        rows = _densities([own[0] for own in scored], indices)
        initial, matrices = jax.nn.softmax(point.initial), matrices_at(point.transition, design)
        each = matrices[..., 0] if places is None else jnp.moveaxis(matrices[..., places], 2, 0)
        found = passes(*rows, initial, each, starts, moves, positive_log)

        slopes, blocks = [], []
        for (_, scores), index in zip(scored, indices, strict=True):
            weighted = scores * _by_case(found.probabilities, index, scores.shape[-1])[:, None]
            slopes.append(weighted.sum(-1))
            blocks.append(weighted @ scores.mT)
        if places is None:
            counts = matrices * found.by_transition[..., None]
        else:
            counts = matrices * _by_case(found.by_transition, places, len(design))
        due = counts.sum(1, keepdims=True) * matrices
        first, first_due = found.by_initial * initial, sequences * initial
        # With these, a Newton step on the logits is EM's own to first order.
        blocks += [(due[:, :, None] * design.T[None, None]) @ design, first_due[:, None, None]]
        gradient = Point(tuple(slopes), (counts - due) @ design, first - first_due)
        return Expected(found.terms, gradient, block_diag(*map(_dense, blocks)))

    return expect
