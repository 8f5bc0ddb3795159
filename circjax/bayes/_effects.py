"""Subjects' effects, in coordinates that suit few rows a subject as well as many.

Sampled as it is, an effect makes a funnel with its spread when its rows say little. Divided by the
spread, it does so when they say much. Here it is standardised by the conditional distribution that
a Gaussian stand-in for its likelihood gives. That is only a change of variables: a poor stand-in
slows the sampler, and leaves the posterior exact.

Arrays have the model's coordinates on their first axis, and `angles` says which are on the circle.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import Distribution, Normal

from circjax._shared.angles import TWO_PI, centre
from circjax._shared.arrays import Leaf, SameArray
from circjax._shared.errors import DataError
from circjax.analysis.data import Dependence
from circjax.bayes._supports import log_box

# The turns of a wrapped normal density that count, at any spread short of a flat density's.
_TURNS = TWO_PI * np.arange(-3, 4)
SPREAD_START = math.log(math.e - 1)
"""The value of a `spreads` site at which they are their guesses."""


class Hint(NamedTuple):
    """A Gaussian stand-in for a log-likelihood."""

    peak: Leaf
    precision: Leaf


def flat_site(name: str, shape: tuple[int, ...]) -> Any:
    """Numbers whose whole density the model adds as a factor."""
    return numpyro.sample(name, Normal().expand(shape).mask(False))


def conditional(pull: SameArray, precision: SameArray, spread: Leaf) -> tuple[Leaf, Leaf]:
    """An effect's mean and standard deviation, from its hint's slope at 0 and its precision."""
    variance = spread**2 / (1 + precision * spread**2)
    return variance * pull, variance**0.5


def spreads(name: str, laws: Sequence[Distribution], guesses: Leaf) -> Array:
    """Standard deviations. They move by a softplus, since a log makes their upper tail stiff."""
    free = flat_site(name, guesses.shape)
    values = guesses * jax.nn.softplus(free)
    prior = sum(jnp.sum(law.log_prob(v)) for law, v in zip(laws, values, strict=True))
    numpyro.factor(f"{name}_density", prior + jax.nn.log_sigmoid(free).sum())
    return values


def effects(
    name: str, pull: Array, precision: Array, spread: Array, angles: Sequence[bool]
) -> Array:
    """Normal effects, which are wrapped normal for angles. The arguments are `conditional`'s."""
    mean, sd = conditional(pull, precision, spread)
    steps = sd * flat_site(name, pull.shape)
    values, density = mean + steps, jnp.log(sd / spread).sum()
    for value, step, own, angle in zip(values, steps, spread, angles, strict=True):
        if angle:
            turns = (centre(value)[..., None] + _TURNS) / own[..., None]
            # The box keeps each effect to the turn on which its hint holds.
            density += jnp.sum(jax.nn.logsumexp(-(turns**2) / 2, -1) + log_box(step))
        else:
            density -= jnp.sum((value / own) ** 2) / 2
    numpyro.factor(f"{name}_density", density)
    return values


def spread_priors(prior: object, names: Sequence[str]) -> tuple[dict[str, Distribution], Any]:
    """The entries of a `prior=` option that are for these parameters' spreads, and the rest."""
    if not isinstance(prior, Mapping):
        return {}, prior
    own = {k: law for k, law in prior.items() if k in (f"spread_{name}" for name in names)}
    for name, law in own.items():
        support = law.support if isinstance(law, Distribution) else None
        if getattr(support, "lower_bound", None) != 0 or hasattr(support, "upper_bound"):
            raise DataError(
                f"the prior of {name} must be a NumPyro distribution on all the positive numbers, "
                "such as HalfNormal(0.5)"
            )
    return own, {name: law for name, law in prior.items() if name not in own}


def within_subjects(rows: float, subjects: int) -> Dependence:
    """The effects carry what a subject's rows share, so the likelihood needs no allowance."""
    note = "Given a subject's own parameters, its rows were taken as independent."
    return Dependence(1.0, rows, note, subjects=subjects)
