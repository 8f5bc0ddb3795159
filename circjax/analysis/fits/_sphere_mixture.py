"""A fitted von Mises-Fisher mixture on the sphere."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats, wrap
from circjax._shared.compute import in_float64, seed_key, whole_number
from circjax._shared.errors import DataError
from circjax._shared.programs import program
from circjax._shared.results import plain, table
from circjax.analysis.data import Vectors
from circjax.analysis.fits._fit import Fit
from circjax.analysis.fits._general_em import Outcome
from circjax.distributions import vmf_mixture
from circjax.estimators.internal import em

_posterior = program(em.posterior)

_ASSUMED = "Rows were treated as independent."


class SphereMixtureFit(Fit):
    """Components in order of falling weight. New data is scaled to unit length like the old."""

    family = "mixture"
    size: int

    def __init__(self, found: Outcome, n: float, free_kappas: int, data: Vectors | None) -> None:
        self.weights, self.means, self.kappas = found.weights, found.means, found.kappas
        self.parameters = {"weights": self.weights, "means": self.means, "kappas": self.kappas}
        self.loglik, self.converged, self.at_bound = found.loglik, found.converged, found.at_bound
        self.max_concentration = found.bound
        self.size, self.dim = self.means.shape
        self.n = int(n) if float(n).is_integer() else n
        self.parameter_count = self.size * self.dim - 1 + free_kappas
        self._data, self._free_kappas = data, free_kappas

    def __getstate__(self) -> dict[str, Any]:
        """Rows that are read in blocks may be huge, or come from a function, and are left out."""
        return vars(self) | {
            "_data": self._data if self._data and not self._data.streamed else None
        }

    @property
    def locs(self) -> Floats:
        """The means as angles, in two dimensions."""
        if self.dim != 2:
            raise AttributeError(f"a fit in {self.dim} dimensions has means, not locs")
        return wrap(np.arctan2(self.means[:, 1], self.means[:, 0]))

    def _posteriors(self, data: Vectors) -> Iterator[tuple[Floats, Floats]]:
        for rows, count in data.blocks():
            if rows.dim != self.dim:
                raise DataError(f"the fit has {self.dim} dimensions, and the data {rows.dim}")
            logs, shares = _posterior(rows, em.Mixture(self.weights, self.means, self.kappas))
            yield np.asarray(logs)[:count], np.asarray(shares)[:count, 0]

    @in_float64
    def _shares(self, data: Vectors) -> Floats:
        return np.concatenate([np.empty((0, self.size)), *(p[1] for p in self._posteriors(data))])

    @cached_property
    def memberships(self) -> Floats:
        """(n, H): each fitted row's probability of each component."""
        if self._data is None:
            raise DataError("this fit does not hold its rows: pass them to predict_proba")
        return self._shares(self._data)

    def predict_proba(self, data: Any) -> Floats:
        """(n, H) memberships of new vectors: dense, sparse or in chunks."""
        return self._shares(Vectors(data))

    def predict(self, data: Any) -> NDArray[np.intp]:
        """The likeliest component of each row."""
        return self.predict_proba(data).argmax(axis=1)

    @in_float64
    def logpdf(self, data: Any) -> Floats:
        """The log-density of each row, per unit of surface."""
        return np.concatenate([np.empty(0), *(p[0] for p in self._posteriors(Vectors(data)))])

    def pdf(self, data: Any) -> Floats:
        """The density of each row."""
        return np.exp(self.logpdf(data))

    @in_float64
    def sample(self, size: int, seed: int = 0) -> Floats:
        """(size, d) independent draws."""
        shape = (whole_number(size, "size", 0),)
        return np.array(
            vmf_mixture.sample(seed_key(seed), self.weights, self.means, self.kappas, shape)
        )

    def to_dict(self) -> dict[str, Any]:
        extra = {"dim": self.dim, "max_concentration": self.max_concentration}
        return plain(self._criteria() | extra | self.parameters)

    def __str__(self) -> str:
        rows = [
            (
                f"{weight:.4f}",
                f"{kappa:.4g}",
                " ".join(f"{v:6.3f}" for v in mean[:5]) + " …" * (self.dim > 5),
            )
            for weight, kappa, mean in zip(self.weights, self.kappas, self.means, strict=True)
        ]
        lines = [
            f"{self._headline()}, in {self.dim} dimensions",
            table(("weight", "kappa", "mean"), rows),
        ]
        return "\n".join(lines + [f"Caution: {text}." for text in self._cautions()] + [_ASSUMED])
