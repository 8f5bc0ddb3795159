"""What the von Mises and von Mises-Fisher mixtures share, as models that EM's own steps fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, Self

import jax
import jax.numpy as jnp

from circjax.analysis.fits._estimate import Estimate
from circjax.analysis.fits._fittable import Fittable
from circjax.analysis.fits._settings import Settings
from circjax.estimators.internal import Parameters, UnitRows, em


@dataclass(frozen=True, eq=False)
class EMMixture(Fittable):
    """It has no background and no fixed values, but may have one kappa for all, or fixed ones."""

    size: int = 1
    kappas: Literal["free", "common", "fixed"] = "free"

    def under(self, settings: Settings) -> Self:
        if settings.kappas is not None:
            return replace(self, kappas="fixed")
        return replace(self, kappas="common" if settings.common else "free")

    def with_free_kappas(self, count: int | None) -> Self:
        """As a saved file counts them."""
        if count in (None, self.size):
            return self
        return replace(self, kappas="common" if count else "fixed")

    @property
    def free_kappas(self) -> int:
        return {"free": self.size, "common": 1, "fixed": 0}[self.kappas]

    @property
    def parameter_count(self) -> int:
        return self.size * self.dim - 1 + self.free_kappas

    def _refitted(
        self, estimate: Estimate, means: jax.typing.ArrayLike, rows: UnitRows
    ) -> Parameters:
        """Soft EM from the estimate, in any dimension and under its rule for the kappas."""
        weights, _, kappas = estimate.parameters.values()
        start = em.Mixture(*map(jnp.asarray, (weights, means, kappas)))
        rules = em.Rules(
            jnp.int32(self.size),
            jnp.asarray(estimate.bound),
            jnp.array(self.kappas == "common"),
            start.kappas * (1 if self.kappas == "fixed" else jnp.nan),
        )
        state = em.run(jax.random.key(0), rows, start, rules, 5000, "soft")
        locs = jnp.arctan2(state.best.means[:, 1], state.best.means[:, 0])
        return state.best._asdict() | {"locs": locs, "converged": em.succeeded(state)}
