"""The NumPyro model of subjects in conditions, and the rough fit that it is sampled around.

A cell's coordinates are its condition's, plus an effect of the subject. Where subjects were seen in
several conditions, each cell has a further effect of its own. Arrays are (coordinates, subjects,
conditions), with 1 for an axis that they lack.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpy.typing import NDArray
from numpyro.distributions import Distribution, HalfNormal

from circjax._shared.angles import Floats, centre
from circjax._shared.arrays import Leaf
from circjax._shared.programs import program
from circjax.bayes._cells import CellModel, Tiles
from circjax.bayes._effects import Hint, conditional, effects, flat_site, spreads
from circjax.bayes._priors import FamilyPrior, laws_in_order
from circjax.bayes._supports import log_box
from circjax.distributions.internal import Domain

_STEPS, _LONGEST_STEP = 30, 0.7
# The prior precision of a condition about the mean of all, and about that of any default prior.
_VAGUE = 0.25


class Rough(NamedTuple):
    """Where the posterior roughly lies."""

    cells: Hint
    population: Leaf
    spread: Leaf


def _slopes(law: CellModel, tiles: Tiles, coordinates: Array) -> tuple[Array, Array]:
    return jax.grad(law.loglik, 1)(tiles, coordinates), law.top(tiles, coordinates)


def _mean_direction(angles: Floats, weights: Floats, axis: int) -> Floats:
    return np.angle(np.sum(weights * np.exp(1j * angles), axis, keepdims=True))


def rough_fit(
    law: CellModel, tiles: Tiles, start: Floats, present: NDArray[np.bool_]
) -> tuple[Rough, float]:
    """By EM on Gaussian stand-ins, from each cell's start. Also the `top` log-density there.

    A curvature is taken across the cell's own uncertainty, which suits a skewed likelihood.
    """
    at, peak, precision = start.copy(), start.copy(), np.zeros_like(start)
    sd, spread, population = 0.1 + precision, np.full((len(at), 1, 1), 0.5), start[:, :1].copy()
    for _ in range(_STEPS):
        for k, angle in enumerate(law.angles):
            step = sd * (np.arange(len(at)) == k)[:, None, None]
            (low, top), (high, _) = (program(_slopes, 0)(law, tiles, at + v) for v in (-step, step))
            slope, bend = np.nan_to_num([(low[k] + high[k]) / 2, (low[k] - high[k]) / 2 / sd[k]])
            precision[k] = np.maximum(bend, abs(slope))
            peak[k] = at[k] + slope / (precision[k] + 1e-300)
            weights = precision[k] / (1 + precision[k] * spread[k] ** 2)
            if angle:
                population[k] = _mean_direction(peak[k], weights, 0)
                gap = centre(peak[k] - population[k])
            else:
                population[k] = np.sum(weights * peak[k], 0) / (weights.sum(0) + _VAGUE)
                gap = peak[k] - population[k]
            effect, own = conditional(precision[k] * gap, precision[k], spread[k])
            spread[k], sd[k] = np.sqrt(np.mean((effect**2 + own**2)[present])), np.minimum(own, 1)
            change = population[k] + effect - at[k]
            at[k] += np.clip(centre(change) if angle else change, -_LONGEST_STEP, _LONGEST_STEP)
    for k in np.flatnonzero(law.angles).tolist():
        # All of a subject's directions go on one turn.
        near = population[k] + _mean_direction(peak[k] - population[k], precision[k], 1)
        peak[k] = near + centre(peak[k] - near)
    return Rough(Hint(peak, precision), population, spread), float(top)


def within_priors(law: CellModel, prior: FamilyPrior) -> tuple[Domain, ...]:
    """The coordinates' domains, each cut to the support of its prior."""

    def cut(name: str, domain: Domain) -> Domain:
        if name == "weights" or name not in prior or domain.angle:
            return domain
        support = prior[name].support
        low, high = (
            getattr(support, "lower_bound", -np.inf),
            getattr(support, "upper_bound", np.inf),
        )
        return replace(domain, low=float(low), high=float(high))

    return tuple(cut(name, own) for (name, _), own in zip(law.places, law.domains, strict=True))


def _population(
    rough: Rough, precision: Array, spread: Array, angles: list[bool], crossed: bool
) -> Array:
    """Each condition's coordinates, standardised too. Shared subjects move them all together."""
    free = flat_site("population", rough.population.shape)
    scale = (precision.sum(1, keepdims=True) + _VAGUE) ** -0.5
    density = jnp.log(scale).sum()
    if crossed:
        squares = jnp.sum(scale**-2, 2, keepdims=True)
        stretch = jnp.sqrt(1 + squares / (precision.shape[1] / spread**2 + _VAGUE))
        free += (stretch - 1) / (scale * squares) * jnp.sum(free / scale, 2, keepdims=True)
        density += jnp.log(stretch).sum()
    change = scale * free
    for k in np.flatnonzero(angles):
        density += log_box(jnp.diff(change[k, 0], prepend=0.0)).sum()
    numpyro.factor("population_density", density)
    return rough.population + change


def _log_prior(
    law: CellModel, supports: tuple[Domain, ...], prior: FamilyPrior, free: Array, population: Array
) -> Array:
    """That of the `free` coordinates, which are the `population`'s within the priors' supports.

    A default prior is that of the conditions' mean. Subjects move all conditions together, so one
    for each would pull the harder the more conditions there were.
    """
    model, own = law.model, {name: name in prior for name in law.model.law.parameters}
    own |= {name: True for name, domain in model.family.parameters.items() if domain.angle}
    apart = np.array([own[name] for name, _ in law.places])[:, None, None]
    at, judged = (jnp.where(apart, v, v.mean(2, keepdims=True)) for v in (free, population))
    values, terms = law.parameters(judged), []
    if model.size:
        weights = values["weights"], values.get("background", jnp.ones(free.shape[1:]))[..., None]
        shared = jnp.concatenate(weights, -1)[..., model.used & np.isnan(model.weights)]
        terms.append(("weights", prior.get("weights", 1.0) * jnp.log(shared).sum(-1)))
    for (name, slot), support, z in zip(law.places, supports, at, strict=True):
        if name in model.family.parameters:
            one = {
                k: values[k][..., slot] if model.size else values[k]
                for k in model.family.parameters
            }
            density = dict(laws_in_order(model.family, prior, one, 2))[name].log_prob(one[name])
            terms.append((name, density + support.given(one).log_slope(z)))
    between = -_VAGUE / 2 * jnp.sum((free - at) ** 2)
    return between + sum(v.sum() if own[name] else v.mean() for name, v in terms)


def spread_laws(law: CellModel, prior: FamilyPrior) -> list[Distribution]:
    """Components' directions stray less, which keeps a label on the same peak in every subject."""
    scales = np.where(law.angles, 1 / (law.model.size or 1), 1.0)
    names = (f"spread_{law.shown(name)}" for name, _ in law.places)
    return [prior.get(name, HalfNormal(scale)) for name, scale in zip(names, scales, strict=True)]


def sites(
    data: tuple[Tiles, Rough],
    law: CellModel,
    supports: tuple[Domain, ...],
    crossed: bool,
    prior: FamilyPrior,
) -> None:
    """It records the "conditions", each subject's "shared" effects, the "cells" and the "sds"."""
    (tiles, rough), angles = data, law.angles
    hint, guesses = rough.cells, jnp.tile(rough.spread / np.sqrt(1 + crossed), 1 + crossed)
    sds = numpyro.deterministic("sds", spreads("spreads", spread_laws(law, prior), guesses))
    of_subject, of_cell = sds[..., :1], sds[..., -1:]
    # What a cell's rows say about its condition and its subject, through the cell's own effect.
    passed = hint.precision / (1 + hint.precision * of_cell**2 * crossed)
    alone = passed if crossed else passed / (1 + passed * of_subject**2)
    free = _population(rough, alone, of_subject, angles, crossed)
    pairs = zip(law.domains, supports, free, strict=True)
    cells = jnp.stack([z if own == cut else own.to_free(cut.from_free(z)) for own, cut, z in pairs])
    numpyro.deterministic("conditions", cells)
    numpyro.factor("prior", _log_prior(law, supports, prior, free, cells))
    pull, precision = (v.sum(2, keepdims=True) for v in (passed * (hint.peak - cells), passed))
    shared = effects("subject_effects", pull, precision, of_subject, angles)
    cells += numpyro.deterministic("shared", shared)
    if crossed:
        pull = hint.precision * (hint.peak - cells)
        cells += effects("cell_effects", pull, hint.precision, of_cell, angles)
    numpyro.deterministic("cells", cells := cells + jnp.zeros_like(hint.peak))
    numpyro.factor("likelihood", law.loglik(tiles, cells))
