"""A fitted von Mises-Fisher mixture on the sphere."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from circjax._shared.angles import Floats, wrap
from circjax._shared.compute import in_float64, pad, round_up
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax._shared.results import number
from circjax.analysis.data import VectorAccount, Vectors, as_vectors
from circjax.analysis.fits import _sphere_errors
from circjax.analysis.fits._general_em import Outcome, Settings, fit_path
from circjax.analysis.fits._sphere import SphereComponentsFit
from circjax.analysis.fits._uncertainty import Parameters
from circjax.distributions import vmf, vmf_mixture
from circjax.estimators.internal import Model, UnitRows, em
from circjax.records import direction_text

_posterior = program(em.posterior)


@in_float64
def memberships_of(rows: UnitRows, fit: Any) -> tuple[Floats, Floats]:
    """Each row's log-density, and its (n, H) memberships, under a fit or an `Outcome`."""
    size, slots = len(fit.weights), round_up(len(fit.weights), 8)
    mixture = em.Mixture(pad(fit.weights, slots), pad(fit.means, slots), pad(fit.kappas, slots))
    logs, shares = _posterior(rows, mixture)
    return np.asarray(logs), np.asarray(shares)[:, 0, :size]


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

    family, _family = "mixture", vmf_mixture.FAMILY
    _account = VectorAccount()

    def __init__(self, found: Outcome, n: float, free_kappas: int, data: Vectors | None) -> None:
        self.parameters = {"weights": found.weights, "means": found.means, "kappas": found.kappas}
        self.loglik, self.converged, self.at_bound = found.loglik, found.converged, found.at_bound
        self.max_concentration, self._steps, self.fixed = found.bound, found.steps, {}
        self.n = int(n) if float(n).is_integer() else n
        self._data, self._free_kappas = data, free_kappas
        self._account = data.account if data else VectorAccount(dim=found.means.shape[1])
        # Whether the standard errors allow for the components' overlap.
        self._overlap = data is not None and self.means.size <= _sphere_errors.MOST_COORDINATES
        if data and (data.distributed or data.streamed) and self._overlap:
            # Such rows are not kept by a pickle, and other processes must take part now.
            _ = self.standard_errors

    def __getstate__(self) -> dict[str, Any]:
        """Rows that are read in blocks may be huge, or come from a function, and are left out."""
        return vars(self) | {
            "_data": self._data if self._data and not self._data.streamed else None
        }

    @cached_property
    def _model(self) -> Model:
        return Model(vmf.FAMILY, self.size, dim=self.dim)

    @property
    def parameter_count(self) -> int:
        """The number of free parameters."""
        return self.size * self.dim - 1 + self._free_kappas

    @property
    def locs(self) -> Floats:
        """The (H,) mean directions as angles in radians. Only a fit in two dimensions has them."""
        if self.dim != 2:
            raise AttributeError(f"a fit in {self.dim} dimensions has means, not locs")
        return wrap(np.arctan2(self.means[:, 1], self.means[:, 0]))

    def _posteriors(self, data: Vectors) -> Iterator[tuple[Floats, Floats]]:
        for rows, count in iter(in_float64(partial(next, data.blocks(), None)), None):
            self._require_dim(rows.dim)
            logs, shares = memberships_of(rows, self)
            yield logs[:count], shares[:count]

    def predict_proba(self, data: Any) -> Floats:
        parts = (shares for _, shares in self._posteriors(as_vectors(data)))
        return np.concatenate([np.empty((0, self.size)), *parts])

    def logpdf(self, data: Any) -> Floats:
        return np.concatenate([np.empty(0), *(p[0] for p in self._posteriors(as_vectors(data)))])

    @cached_property
    def standard_errors(self) -> Parameters:
        """The standard error of each of `parameters`, for independent rows; NaN if undefined."""
        fit, data = (self.parameters, self.n, self._free_kappas), self._data
        if not (data and self._overlap) or self.size == 1:
            return _sphere_errors.without_overlap(*fit)
        blocks = (
            (dense, weights[rows], self.predict_proba([dense]))
            for x, weights in data.matrices()
            for rows in (slice(at, at + 8192) for at in range(0, len(weights), 8192))
            for dense in [x[rows] if isinstance(x, np.ndarray) else x[rows].toarray()]
        )
        return _sphere_errors.observed(*fit, blocks, data.total)

    def _stored(self) -> dict[str, Any]:
        return super()._stored() | {"overlap": self._overlap}

    def _parameter_rows(self) -> tuple[list[str], list[Any]]:
        errors, cones = self.standard_errors, np.degrees(self.alpha95)
        rows = [
            (
                h,
                f"{self.weights[h]:.4f} ± {number(errors['weights'][h], '.2g')}",
                f"{self.kappas[h]:.4g} ± {number(errors['kappas'][h], '.3g')}",
                direction_text(self.means[h], self._account.coordinates),
                number(cones[h], ".1f") + "°",
            )
            for h in range(self.size)
        ]
        return ["label", "weight", "kappa", "mean", "α95"], rows

    def _error_notes(self) -> list[str]:
        known = (
            " The standard errors take each row's component as known, so overlap would widen them."
        )
        return ["Rows were treated as independent." + known * (self.size > 1 and not self._overlap)]


def carried_sizes(
    data: Vectors, pool: UnitRows, count: int, sizes: list[int], settings: Settings, lenient: bool
) -> tuple[list[int], list[str]]:
    """The sizes that the rows can carry, with a note on the rest if `lenient`, or else an error."""
    probe = np.random.default_rng(0).normal(size=(1, data.dim))
    distinct = len(np.unique(np.asarray(pool.project(probe))[:count].round(10)))
    # The usual sizes stop where a component could not have a few rows of its own.
    most = max(min(distinct, int(max(data.n, count)) // 4), 1) if lenient else distinct
    if not sizes:
        raise DataError("there is no size to fit")
    if sizes[0 if lenient else -1] > most:
        raise DataError(
            f"the data cannot carry so many components: {sizes[-1]} components need as "
            f"many distinct vectors, and there are {distinct}"
        )
    if distinct == 1 and settings.max_concentration is None and settings.fixed is None:
        raise DataError("all vectors point the same way, so the concentration is infinite")
    notes = [f"Sizes over {most} were left out: there are only {distinct} distinct vectors."]
    return [size for size in sizes if size <= most], notes * (sizes[-1] > most)


def sphere_path(
    data: Vectors, pool: UnitRows, sizes: list[int], settings: Settings
) -> Iterator[SphereMixtureFit]:
    """The fit of each of some rising sizes. It needs float64."""
    for size, found in zip(sizes, fit_path(pool, data, settings, sizes), strict=True):
        yield SphereMixtureFit(found, data.n, 1 if settings.common else size, data)
