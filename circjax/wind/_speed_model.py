"""Speed given direction: a Weibull whose log scale and log shape are sums of harmonics."""

from dataclasses import dataclass

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import pad, padded_length, seed_key
from circjax._shared.programs import program
from circjax.distributions import weibull
from circjax.stats.summaries import harmonics


def basis(theta: Floats, order: int) -> Floats:
    """The columns 1, cos θ, sin θ, ..., sin Hθ."""
    return np.c_[np.ones(len(theta)), harmonics(theta, np.arange(1, order + 1))]


@dataclass(frozen=True, eq=False)
class SpeedModel:
    """`coefficients` are those of `weibull.parameters`, and the Weibull starts at `floor`.

    A station reports slower winds as calms, but for a few. Those are `under_floor` of the winds,
    spread evenly, so that no speed in another year is impossible.
    """

    coefficients: Floats
    floor: float
    under_floor: float
    step: float
    converged: bool
    held_out: Floats  # the mean log-likelihood of held-out rows, for 0, 1, 2... harmonics

    @property
    def order(self) -> int:
        return self.coefficients.shape[1] // 2

    def parameters(self, theta: Floats) -> Floats:
        """The scale and the shape, stacked on a new first axis."""
        logs = self.coefficients @ basis(np.ravel(theta), self.order).T
        return np.exp(logs).reshape(2, *np.shape(theta))

    def moment(self, power: float, theta: Floats) -> Floats:
        """The mean power of the speed, for a vector of directions."""
        above = program(weibull.moment)(float(power), *self.parameters(theta), self.floor)
        under = self.floor**power / (power + 1)
        return (1 - self.under_floor) * np.asarray(above) + self.under_floor * under

    def logpdf(self, theta: Floats, speed: Floats) -> Floats:
        """For vectors of one length."""
        arguments = (pad(v, padded_length(len(theta))) for v in (speed, *self.parameters(theta)))
        logs = np.asarray(program(weibull.logpdf)(*arguments, self.floor))[: len(theta)]
        logs = logs + np.log1p(-self.under_floor)
        if self.floor:
            logs[(speed > 0) & (speed < self.floor)] = np.log(self.under_floor / self.floor)
        return logs

    def sample(self, theta: Floats, seed: int, rng: np.random.Generator) -> Floats:
        """A speed for each of a vector of directions."""
        arguments = (pad(v, padded_length(len(theta))) for v in self.parameters(theta))
        speeds = np.array(program(weibull.sample)(seed_key(seed, 1), *arguments, self.floor))
        under = np.flatnonzero(rng.random(len(theta)) < self.under_floor)
        speeds[under] = self.floor * (1 - rng.random(len(under)))
        return speeds[: len(theta)]
