"""What every fitted mixture offers, and those on the circle."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.results import Values
from circjax.analysis.data import Data, as_angles, as_record, is_matrix
from circjax.analysis.fits._circle_mixture import CircleMixture
from circjax.analysis.fits._circular import CircularFit
from circjax.analysis.fits._fit import Fit
from circjax.analysis.fits._fittable import terms_of
from circjax.distributions import von_mises

# Two equal normal components overlap this much when they are three standard deviations apart.
_OVERLAPPING = 0.32


class Components(Fit):
    """A fitted mixture on any space, with components in order of falling weight."""

    @property
    def max_concentration(self) -> float:
        """The upper bound on a component's concentration, as a von Mises-Fisher κ."""
        return self._estimate.bound

    @property
    def weights(self) -> Floats:
        """The (H,) weights of the components, largest first."""
        return self.parameters["weights"]

    @property
    def background(self) -> float:
        """The weight of the uniform component; 0 if there is none."""
        return float(self.parameters.get("background", 0))

    @property
    def size(self) -> int:
        """The number of components H, not counting a background."""
        return len(self.weights)

    def _extras(self) -> Values:
        return {"max_concentration": self.max_concentration}

    @abstractmethod
    def predict_proba(self, data: Any) -> Floats: ...

    def predict(self, data: Any) -> NDArray[np.intp]:
        """The most probable component of each row.

        Args:
            data: rows in any form that `predict_proba` takes.

        Returns:
            Labels from 0, of shape (n,). A missing angle gets −1, and the background H.
        """
        shares = self.predict_proba(data)
        return np.where(np.isnan(shares[:, 0]), -1, shares.argmax(axis=1))


class ComponentsFit(Components, CircularFit):
    """A fitted mixture on the circle."""

    @property
    def memberships(self) -> Floats:
        """`predict_proba` of the rows that were fitted."""
        return self.predict_proba(self._estimate.sample.record)

    def predict_proba(self, data: Data) -> Floats:
        """Each angle's posterior probability of belonging to each component.

        Args:
            data: a `Record`, (n,) angles in radians, or (n, 2) vectors. They are taken to be
                rounded as the fitted angles were.

        Returns:
            An (n, H) array whose rows sum to 1. A background adds a last column.
        """
        record = as_record(data := as_angles(data) if is_matrix(data) else data)
        # An array keeps its NaNs, so that the labels line up with it.
        angles = record.angles if record is data else record.table.angles
        distinct, index = np.unique(angles, return_inverse=True)
        return self._estimate.memberships(self._fold * distinct)[index]

    @cached_property
    def _overlap(self) -> float:
        """The largest Bhattacharyya coefficient between two components: 1 if they are the same."""
        model, grid = self._estimate.model, self._estimate.grid
        grid, each = (
            grid[:: math.ceil(len(grid) / 256)],
            model.each_component(self._estimate.parameters),
        )
        logs = [terms_of(model.family, own, grid, 0.0) for own in each]
        roots = np.exp(np.array(logs) / 2) * np.sqrt(np.diff(grid, append=grid[0] + TWO_PI))
        roots /= np.linalg.norm(roots, axis=1, keepdims=True) + 1e-300
        return float(np.triu(roots @ roots.T, 1).max())

    def _error_notes(self) -> list[str]:
        if self.size == 1 or self._overlap <= _OVERLAPPING:
            return super()._error_notes()
        bootstrap = "block bootstrap" if self._estimate.sample.dependent else "bootstrap"
        return [
            "Components overlap, so their parameters are weakly identified, and the standard "
            "errors may be several times too small. The density as a whole is better determined. "
            f"For a {bootstrap}, use circjax.study.bootstrap(fit) or fit --bootstrap 500.",
            *super()._error_notes(),
        ]


class FamilyMixtureFit(ComponentsFit):
    """A fitted mixture of any family on the circle, with all that a `CircularFit` has.

    Each of the family's parameters has a value for each component, and is an attribute under its
    own name and its plural, as `loc` and `locs`. The `weights` and the `background` sum to 1.

    Attributes:
        max_concentration: the upper bound on a component's concentration, as a von Mises κ.
    """


class MixtureFit(ComponentsFit):
    """A fitted mixture of H von Mises distributions, with all that a `CircularFit` has.

    Its components are in order of falling weight.

    Attributes:
        max_concentration: the upper bound on each κ under which it was fitted.
    """

    family, _tuned = "mixture", CircleMixture(von_mises.FAMILY)

    @property
    def locs(self) -> Floats:
        """The (H,) mean directions of the components, in radians."""
        return self.parameters["locs"]

    @property
    def kappas(self) -> Floats:
        """The (H,) concentrations of the components."""
        return self.parameters["kappas"]

    @property
    def means(self) -> Floats:
        """The mean directions as (H, 2) unit vectors: (cos loc, sin loc)."""
        return np.stack([np.cos(self.locs), np.sin(self.locs)], axis=1)
