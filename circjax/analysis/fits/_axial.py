"""Fits to axes. The model is that of the doubled angles, and every result is halved again."""

import math
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import Floats, wrap
from circjax.analysis.fits._circle_mixture import MixtureFit
from circjax.analysis.fits._circular import CircularFit, Pairing, points_of
from circjax.analysis.fits._components import FamilyMixtureFit, angles_to_label
from circjax.analysis.fits._families import FamilyFit
from circjax.analysis.fits._modes import Mode
from circjax.analysis.fits._nnts import NNTSFit
from circjax.analysis.fits._uncertainty import Parameters

Fitted = TypeVar("Fitted")


class _Axial(CircularFit):
    """Angles lie in [0, π), and densities are per radian there. A kappa is the doubled angles'."""

    def __init__(self, doubled: CircularFit) -> None:
        kept = {
            k: v
            for k, v in vars(doubled).items()
            if not isinstance(getattr(type(self), k, None), cached_property)
        }
        vars(self).update(kept, _doubled=doubled)
        self.parameters = self._halved(doubled.parameters)
        self.loglik = doubled.loglik + self.n * math.log(2)

    def _halved(self, values: Parameters) -> Parameters:
        return {k: v / 2 if self._family.parameters[k].direction else v for k, v in values.items()}

    def logpdf(self, theta: ArrayLike) -> Floats:
        return self._unfolded.logpdf(wrap(2 * points_of(theta))) + math.log(2)

    def cdf(self, theta: ArrayLike) -> Floats:
        turns, rest = np.divmod(points_of(theta), math.pi)
        return turns + self._unfolded.cdf(2 * rest)

    def ppf(self, q: ArrayLike) -> Floats:
        return self._unfolded.ppf(q) / 2

    def sample(self, size: int, seed: int = 0) -> Floats:
        return self._unfolded.sample(size, seed) / 2

    def sector_shares(self, sectors: int = 16) -> Floats:
        return self._unfolded.sector_shares(sectors)

    @cached_property
    def modes(self) -> list[Mode]:
        return [
            Mode(m.direction / 2, m.share, m.start / 2, m.end / 2, 2 * m.density)
            for m in self._unfolded.modes
        ]

    @cached_property
    def r2(self) -> float:
        return self._unfolded.r2

    def _pairs(self, pairing: Pairing = "quantile", seed: int = 0) -> tuple[Floats, Floats]:
        return self._unfolded._pairs(pairing, seed)

    def goodness(self, pairing: Pairing = "quantile", seed: int = 0) -> dict[str, float]:
        found = super().goodness(pairing, seed)
        return found | {"angular_error": found["angular_error"] / 2}

    @cached_property
    def standard_errors(self) -> Parameters:
        return self._halved(self._unfolded.standard_errors)

    def _error_notes(self) -> list[str]:
        doubled = ["The model was fitted to the doubled angles. Only its directions are halved."]
        return self._unfolded._error_notes() + doubled * bool(self.parameters)

    def _stored(self) -> dict[str, Any]:
        return self._unfolded._stored()


class _AxialComponents(_Axial):
    def predict_proba(self, data: Any) -> Floats:
        doubled = 2 * angles_to_label(data)
        return self._unfolded.predict_proba(wrap(doubled))  # type: ignore[attr-defined]


class AxialFamilyFit(_Axial, FamilyFit):
    """A family fitted to axes."""


class AxialMixtureFit(_AxialComponents, MixtureFit):
    """A von Mises mixture fitted to axes."""


class AxialFamilyMixtureFit(_AxialComponents, FamilyMixtureFit):
    """A mixture of any family fitted to axes."""


class AxialNNTSFit(_Axial, NNTSFit):
    """An NNTS density fitted to axes."""


_KINDS = {
    kind.__bases__[1]: kind
    for kind in (AxialFamilyFit, AxialMixtureFit, AxialFamilyMixtureFit, AxialNNTSFit)
}


def in_own_terms(fit: Fitted) -> Fitted:
    """The fit for a user: one to axes has its doubled angles halved again."""
    axial = isinstance(fit, CircularFit) and fit._sample.record.axial
    return _KINDS[type(fit)](fit) if axial and type(fit) in _KINDS else fit  # type: ignore[arg-type,return-value]
