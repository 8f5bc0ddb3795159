"""The sizes of one model that are to be weighed, and what a method finds for them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from circjax._shared.angles import Floats
from circjax._shared.compute import in_float64, whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import Observations
from circjax.analysis.fits import Estimate, Fittable, Settings
from circjax.bayes._evidence.setup import is_long
from circjax.bayes._likelihoods import Counts, counts_of
from circjax.bayes._of_estimate import Prior
from circjax.bayes._posterior import Posterior
from circjax.estimators.internal import Pooled

SizePrior = Callable[[int], float]
Thinned = tuple[Floats, ...]
"""The law's parameters, with equally weighted draws on the first axis, padded past their size."""


def inverse_factorial(size: int) -> float:
    """The default prior on the number of components."""
    return 1 / math.factorial(size)


def log_priors_of(size_prior: SizePrior, sizes: list[int], precision: float = 1) -> Floats:
    """From the checked options."""
    # Beyond this, the default prior of 1/H! underflows.
    whole_number(sizes[-1], "the size", 1, 170)
    if not callable(size_prior):
        raise DataError("size_prior must be a function of the size, such as lambda size: 1")
    priors = np.array([size_prior(size) for size in sizes], float)
    if not np.all(np.isfinite(priors) & (priors > 0)):
        raise DataError("the prior of every size must be positive")
    if not precision > 0:
        raise DataError(f"the precision must be positive, not {precision}")
    return np.log(priors / priors.max())


@dataclass(frozen=True, eq=False)
class Ladder:
    sample: Observations
    model: Fittable
    sizes: list[int]
    log_priors: Floats
    prior: Prior
    seed: int
    precision: float

    @cached_property
    @in_float64
    def estimates(self) -> list[Estimate]:
        settings = Settings(seed=self.seed, nested=False)
        return list(self.model.path(self.sample, self.sizes, settings))

    @property
    def guide(self) -> Estimate | None:
        """The largest fit, which shows a long sample's narrow peaks. A short one needs none."""
        return self.estimates[-1] if is_long(self.sample) else None

    @cached_property
    @in_float64
    def counts(self) -> tuple[Counts, Counts | None]:
        """The sample's, and any stand-in's."""
        return counts_of(self.sample, self.guide)

    def apart(self, log_evidences: Floats, errors: Floats) -> Pooled:
        """From evidences whose errors are independent."""
        chances = softmax(self.log_priors + log_evidences)
        slopes = np.diag(chances) - np.outer(chances, chances)
        return Pooled(chances, np.sqrt(slopes**2 @ errors**2), log_evidences, errors)

    def by_bic(self) -> int:
        return self.sizes[int(np.argmin([estimate.bic for estimate in self.estimates]))]


class Weighed(NamedTuple):
    """The lists have an entry for each size."""

    pooled: Pooled
    methods: list[str]
    draws: list[Thinned | None]
    best: Posterior
    notes: list[str]
    cautions: list[str]
