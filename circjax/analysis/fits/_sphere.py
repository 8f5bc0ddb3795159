"""A fitted family of vectors or axes, alone or in a mixture."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri, fdtri

from circjax._shared.angles import Floats, wrap
from circjax._shared.results import Sections, Table, Values, attributes, number
from circjax.analysis.data import (
    Dependence,
    VectorAccount,
    Vectors,
    VectorSample,
)
from circjax.analysis.fits._general_em import Outcome
from circjax.analysis.fits._points import PointComponents, PointsFit
from circjax.analysis.fits._sphere_frames import frame_notes, frame_table
from circjax.analysis.fits._sphere_mixture import SphereMixture
from circjax.distributions import vmf
from circjax.distributions.internal import Domain, FramedFamily
from circjax.records import direction_text


def _cones(errors: Floats, dependence: Dependence) -> Floats:
    """The half-angles of 95% cones of confidence, from the errors of unit vectors' coordinates."""
    across, freedom = errors.shape[-1] - 1, dependence.degrees_of_freedom
    ratio = fdtri(across, across * freedom, 0.95) if freedom else chdtri(across, 0.05) / across
    chords = np.sqrt(np.sum(errors**2, axis=-1) * ratio)
    return 2 * np.arcsin(np.minimum(chords / 2, 1))


class SphereFit(PointsFit):
    """A distribution of vectors or axes in d dimensions, fitted by maximum likelihood.

    Each parameter is also an attribute, such as `axis` or `kappa`. A mixture has a value for each
    component, also under the plural name, and has `predict`, `predict_proba` and `memberships`.
    The methods take vectors in any form that `fit_mixture` does, and scale them to unit length.

    Attributes:
        family: the name of the family, which for a mixture ends in "mixture".
        size: the number of components; None for a single family.
        dim: the dimension, d.
        parameters: the estimates by name. An axis has its last coordinate positive. Bingham's
            concentrations rise to 0, so that its frame's last column is the main axis.
        fixed: for each parameter that was held at a known value, a mask of those values.
        parameter_count: the number of free parameters.
        loglik: the log-likelihood, with densities per unit of the whole sphere's surface.
        n: the number of rows, or the sum of their weights.
        converged: whether the optimiser reached a maximum.
        at_bound: whether a parameter is at an end of its domain, or a concentration at its upper
            bound.
    """

    @property
    def alpha95(self) -> Floats:
        """The half-angle in radians of each direction's large-sample 95% cone of confidence.

        For a column of a frame, it is that of a round cone with the same mean squared error. It
        means little where two concentrations are nearly equal, or Kent's β is near 0.
        """
        return _cones(
            self._estimate.model.directions(self.standard_errors), self._sample.dependence
        )

    def _cell(self, domain: Domain, value: Any, error: Any) -> tuple[str, str]:
        if not domain.unit:
            return super()._cell(domain, value, error)
        texts = [
            direction_text(v, self._sample.account.coordinates) for v in domain.columns(value).T
        ]
        cones = np.degrees(_cones(domain.columns(error).T, self._sample.dependence))
        return "; ".join(texts), ", α95 " + "; ".join(f"{number(v, '.1f')}°" for v in cones)

    def _parameter_table(self) -> Table:
        if not isinstance(self._estimate.model.family, FramedFamily):
            table = super()._parameter_table()
            rows = [(label, *row) for label, row in enumerate(table.rows)]
            return Table(["label", *table.header], rows) if self.size else table
        cones = _cones(self.standard_errors["frame"].mT, self._sample.dependence)
        return frame_table(self._estimate, cones, self._sample.account.coordinates)

    def _values(self) -> Values:
        figures = self._criteria() | attributes(self._sample.account, "dim axial")
        figures |= {"max_concentration": None} | self._extras()
        details = attributes(self, "fixed standard_errors")
        details["alpha95_deg"] = np.degrees(self.alpha95)
        # A parameter that is named like one of the figures gives way to it.
        return figures | self.parameters | figures | details

    def _sections(self) -> Sections:
        headline = f"{self._headline()}, in {self.dim} dimensions"
        return super()._sections() | {"headline": headline, "shape": frame_notes(self._estimate)}


class SphereComponentsFit(PointComponents, SphereFit):
    """A fitted mixture of any family of vectors or axes."""


class SphereMixtureFit(SphereComponentsFit):
    """A fitted mixture of H von Mises-Fisher distributions in d dimensions.

    Its methods take vectors in any form that `fit_mixture` does, and scale them to unit length.

    Attributes:
        weights: (H,) component weights, largest first.
        means: (H, d) mean directions, as unit vectors.
        kappas: (H,) concentrations.
        parameters: those three, by name.
        size: the number of components, H.
        dim: the dimension, d.
        parameter_count: the number of free parameters.
        loglik: the log-likelihood, with densities per unit of surface.
        n: the number of rows, or the sum of their weights.
        converged: whether EM converged.
        at_bound: whether a κ is at `max_concentration`.
        max_concentration: the upper bound on each κ under which it was fitted.
    """

    family, _tuned = "mixture", SphereMixture(vmf.FAMILY)

    def __init__(self, found: Outcome, n: float, free_kappas: int, data: Vectors | None) -> None:
        """From its parts, as a saved file has them."""
        size, dim = found.means.shape
        account = replace(data.account if data else VectorAccount(), dim=dim, total_weight=n)
        model = SphereMixture(vmf.FAMILY, size, dim=dim).with_free_kappas(free_kappas)
        self._hold(model.estimate(replace(VectorSample.without_rows(account), data=data), found))

    @property
    def locs(self) -> Floats:
        """The (H,) mean directions as angles in radians. Only a fit in two dimensions has them."""
        if self.dim != 2:
            raise AttributeError(f"a fit in {self.dim} dimensions has means, not locs")
        return wrap(np.arctan2(self.means[:, 1], self.means[:, 0]))

    def _stored(self) -> Values:
        return super()._stored() | {"overlap": self._estimate.overlap}

    def _parameter_table(self) -> Table:
        errors, cones = self.standard_errors, np.degrees(self.alpha95)
        rows = [
            (
                h,
                f"{self.weights[h]:.4f} ± {number(errors['weights'][h], '.2g')}",
                f"{self.kappas[h]:.4g} ± {number(errors['kappas'][h], '.3g')}",
                direction_text(self.means[h], self._sample.account.coordinates),
                number(cones[h], ".1f") + "°",
            )
            for h in range(self.size)
        ]
        return Table(["label", "weight", "kappa", "mean", "α95"], rows)

    def _error_notes(self) -> list[str]:
        known = "The errors take each row's component as known, so overlap would widen them."
        exact = self.size == 1 or self._estimate.overlap
        return super()._error_notes() if exact else [" ".join([*super()._error_notes(), known])]
