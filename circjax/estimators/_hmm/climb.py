"""Generalised EM, hastened by quasi-Newton steps.

The M-step is one Newton step, so a state may have any law. Where states overlap, EM crawls. Its
step is therefore the first guess of limited-memory BFGS, which learns the missing information.
`maximise` would need that information exactly, at the cost of a pass for each parameter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve

from circjax._shared.arrays import Leaf, full_products, is_double
from circjax._shared.tolerances import SINGLE
from circjax.estimators._hmm.likelihood import Laws, Point, Series, e_step
from circjax.estimators._hmm.recursions import in_order, stretched

_MEMORY, _PLAIN_STEPS, _RADIUS = 12, 3, 2.0


class Climbed(NamedTuple):
    point: Point
    loglik: Leaf
    terms: Leaf  # each row's part of it
    gradient: Leaf  # flat
    converged: Leaf


class _Place(NamedTuple):
    point: Array
    loglik: Array
    terms: Array
    gradient: Array
    plain: Array  # EM's step from here
    step: Array  # the one to try next
    moves: Array  # the latest steps, newest first
    changes: Array  # the falls of the gradient over them
    failures: Array  # in a row


def _hastened(gradient: Array, factor: Array, moves: Array, changes: Array) -> Array:
    """The two loops of limited-memory BFGS. Empty places in the memory are zeros."""
    products = (moves * changes).sum(1)
    pairs = moves, changes, jnp.where(products > 0, 1 / products, 0)

    def back(rest: Array, pair: tuple[Array, ...]) -> tuple[Array, Array]:
        share = pair[2] * (pair[0] * rest).sum()
        return rest - share * pair[1], share

    def forth(step: Array, pair: tuple[Array, ...]) -> tuple[Array, None]:
        return step + pair[0] * (pair[3] - pair[2] * (pair[1] * step).sum()), None

    rest, shares = lax.scan(back, gradient, pairs)
    return lax.scan(forth, cho_solve((factor, True), rest), (*pairs, shares), reverse=True)[0]


@full_products
def climb(laws: Laws, series: Series, start: Point, passes: Leaf, tolerance: Leaf) -> Climbed:
    """At most so many E-steps, of which the first is at the start. The likelihood never falls.

    It has converged when EM's step promises less than `tolerance` for each row.
    """
    expect, (flat, shaped) = e_step(laws, series), ravel_pytree(start)
    rows = (series.starts | series.moves).sum().astype(flat.dtype)
    enough = rows * jnp.maximum(tolerance, 0 if is_double(flat) else SINGLE)
    rounding = 16 * jnp.finfo(flat.dtype).eps

    def converged(place: _Place) -> Array:
        return jnp.isfinite(place.loglik) & (place.gradient @ place.plain < enough)

    def advance(state: tuple[_Place, Array]) -> tuple[_Place, Array]:
        old, count = state
        found = expect(shaped(point := old.point + old.step))
        loglik, gradient = found.terms.sum(), ravel_pytree(found.gradient)[0]
        # The ridge keeps a step short where the rows say little, and vanishes at the top.
        ridge = abs(gradient) / _RADIUS + 1e3 * rounding * jnp.diag(found.information) + 1e-9
        factor = lax.linalg.cholesky(found.information + jnp.diag(ridge), symmetrize_input=False)
        change = old.gradient - gradient
        curved = (old.step @ change > 0) & (count >= _PLAIN_STEPS)
        moves, changes = (
            jnp.concatenate([new[None], kept[:-1]]) * curved
            for new, kept in ((old.step, old.moves), (change, old.changes))
        )
        step, plain = (
            _hastened(gradient, factor, moves, changes),
            cho_solve((factor, True), gradient),
        )
        step /= jnp.maximum(abs(step).max() / _RADIUS, 1)
        new = _Place(point, loglik, found.terms, gradient, plain, step, moves, changes, 0 * count)

        # A step that fails is shortened, and then given up for EM's.
        afresh = old.failures == 1
        shorter = old._replace(
            step=jnp.where(afresh, old.plain, 0.3 * old.step),
            moves=old.moves * ~afresh,
            failures=old.failures + 1,
        )
        better = (loglik >= old.loglik - rounding * (rows + abs(loglik))) & jnp.isfinite(step).all()
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), new, shorter), count + 1

    zero, none, memory = 0 * flat, jnp.int32(0), jnp.zeros((_MEMORY, len(flat)), flat.dtype)
    terms = jnp.full(stretched(series.starts, False).shape, -jnp.inf, flat.dtype)
    place = _Place(flat, terms[0, 0], terms, zero, zero, zero, memory, memory, none)
    place, _ = lax.while_loop(
        lambda state: ~converged(state[0]) & (state[1] < passes) & (state[0].failures < 16),
        advance,
        (place, none),
    )
    terms = in_order(place.terms, len(series.starts))
    return Climbed(shaped(place.point), place.loglik, terms, place.gradient, converged(place))
