"""A fitted family of vectors or axes, alone or in a mixture."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtri

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax._shared.results import number, plain, table
from circjax.analysis.data import VectorAccount, Vectors, VectorSample, as_vectors
from circjax.analysis.fits._components import Components
from circjax.analysis.fits._fit import Fit
from circjax.distributions.internal import Domain
from circjax.records import direction_text


def _cones(errors: Floats) -> Floats:
    """The half-angles of 95% cones of confidence, from the errors of unit vectors' coordinates."""
    freedom = errors.shape[-1] - 1
    chords = np.sqrt(np.sum(errors**2, axis=-1) / freedom * chdtri(freedom, 0.05))
    return 2 * np.arcsin(np.minimum(chords / 2, 1))


class SphereFit(Fit):
    """A distribution of vectors or axes in d dimensions, fitted by maximum likelihood.

    Each parameter is also an attribute, such as `axis` or `kappa`. A mixture has a value for each
    component, also under the plural name, and has `predict`, `predict_proba` and `memberships`.
    The methods take vectors in any form that `fit_mixture` does, and scale them to unit length.

    Attributes:
        family: the name of the family, which for a mixture ends in "mixture".
        size: the number of components; None for a single family.
        dim: the dimension, d.
        parameters: the estimates by name. An axis has its last coordinate positive.
        fixed: for each parameter that was held at a known value, a mask of those values.
        parameter_count: the number of free parameters.
        loglik: the log-likelihood, with densities per unit of the whole sphere's surface.
        n: the number of rows, or the sum of their weights.
        converged: whether the optimiser reached a maximum.
        at_bound: whether a parameter is at an end of its domain, or a concentration at its upper
            bound.
    """

    _sample: VectorSample

    @property
    def _account(self) -> VectorAccount:
        return self._sample.account

    @property
    def dim(self) -> int:
        """The dimension, d."""
        return self._account.dim

    @cached_property
    def _data(self) -> Vectors | None:
        """The rows that were fitted, unless the fit was loaded."""
        sample = self._sample
        return Vectors(sample.points, sample.weights) if len(sample.points) else None

    def _forget_rows(self) -> None:
        """Keep only what a saved fit would."""
        if sample := vars(self).get("_sample"):
            vars(self)["standard_errors"] = self.standard_errors
            self._sample = replace(sample, points=sample.points[:0].copy(), weights=np.empty(0))
        self._data = None

    def _dense(self, data: Any) -> Iterator[Floats]:
        for x, _ in as_vectors(data).matrices():
            self._require_dim(x.shape[1])
            yield x if isinstance(x, np.ndarray) else x.toarray()

    def _require_dim(self, dim: int) -> None:
        if dim != self.dim:
            raise DataError(f"the fit has {self.dim} dimensions, and the data {dim}")

    def logpdf(self, data: Any) -> Floats:
        """The fitted log-density per unit of surface.

        Args:
            data: (n, d) vectors: dense, sparse or in chunks.

        Returns:
            An array of shape (n,).
        """
        parts = (self._log_terms(self.parameters, points=x) for x in self._dense(data))
        return np.concatenate([np.empty(0), *parts])

    def pdf(self, data: Any) -> Floats:
        """The fitted density per unit of surface. In many dimensions, prefer `logpdf`.

        Args:
            data: (n, d) vectors: dense, sparse or in chunks.

        Returns:
            An array of shape (n,).
        """
        return np.exp(self.logpdf(data))

    def _main(self, values: dict[str, Any]) -> Floats:
        """The entry of the first direction or axis, or the first column of a frame's."""
        pairs = zip(self._family.parameters.values(), values.values(), strict=True)
        return next(domain.columns(value)[..., 0] for domain, value in pairs if domain.unit)

    @property
    def alpha95(self) -> Floats:
        """The half-angle in radians of each direction's large-sample 95% cone of confidence."""
        return _cones(self._main(self.standard_errors))

    def _cell(self, domain: Domain, value: Any, error: Any) -> tuple[str, str]:
        if not domain.unit:
            return super()._cell(domain, value, error)
        texts = [direction_text(v, self._account.coordinates) for v in domain.columns(value).T]
        cones = np.degrees(_cones(domain.columns(error).T))
        return "; ".join(texts), ", α95 " + "; ".join(f"{number(v, '.1f')}°" for v in cones)

    def _stored(self) -> dict[str, Any]:
        content = super()._stored() | {"dim": self.dim, "coordinates": self._account.coordinates}
        if content["own_family"]:
            # The rows are not saved, so a few other points must show if the density has changed.
            points = (
                np.random.default_rng(0).normal(size=(4, self.dim)) / 4
                + self._main(self.parameters).reshape(-1, self.dim)[0]
            )
            points /= np.linalg.norm(points, axis=1, keepdims=True)
            content["probe"] = points, np.ones(4), self.logpdf(points).sum()
        return content | {"axial": self._account.axial}

    def to_dict(self) -> dict[str, Any]:
        figures = self._criteria() | {"dim": self.dim, "axial": self._account.axial}
        figures |= {"max_concentration": getattr(self, "max_concentration", None)}
        details = {
            "fixed": self.fixed,
            "standard_errors": self.standard_errors,
            "alpha95_deg": np.degrees(self.alpha95),
        }
        return plain(figures | self.parameters | figures | details)

    def _error_notes(self) -> list[str]:
        return ["Rows were treated as independent."]

    def __str__(self) -> str:
        lines = [f"{self._headline()}, in {self.dim} dimensions", table(*self._parameter_rows())]
        return "\n".join(
            lines + [f"Caution: {text}." for text in self._cautions()] + self._error_notes()
        )


class SphereComponentsFit(Components, SphereFit):
    """A fitted mixture of any family of vectors or axes."""

    @cached_property
    def memberships(self) -> Floats:
        """`predict_proba` of the rows that were fitted."""
        if self._data is None:
            raise DataError("this fit does not hold its rows: pass them to predict_proba")
        return self.predict_proba(self._data)

    def predict_proba(self, data: Any) -> Floats:
        """Each vector's posterior probability of belonging to each component.

        Args:
            data: (n, d) vectors: dense, sparse or in chunks.

        Returns:
            An (n, H) array whose rows sum to 1. A background adds a last column.
        """
        none = np.empty((0, self.size + ("background" in self.parameters)))
        return np.concatenate([none, *map(self._memberships, self._dense(data))])
