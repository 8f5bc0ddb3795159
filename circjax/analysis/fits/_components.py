"""What every fitted mixture offers, and the mixture of any family on the circle."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.compute import evaluate
from circjax.analysis.data import as_angles, as_record, is_matrix
from circjax.analysis.fits._circular import CircularFit
from circjax.analysis.fits._fit import Fit
from circjax.analysis.fits._modes import sharp_peaks
from circjax.distributions.internal import (
    Family,
)

# Two equal normal components overlap this much when they are three standard deviations apart.
_OVERLAPPING = 0.32


def angles_to_label(data: Any) -> Floats:
    """A record's used angles. An array keeps its NaNs, so that the labels line up with it."""
    record = as_record(data)
    return record.angles if record is data else record.table.angles


class Components(Fit):
    """A fitted mixture on any space, with components in order of falling weight."""

    max_concentration: float = math.inf

    @property
    def _component(self) -> Family:
        return self._model.family

    @property
    def name(self) -> str:
        return super().name + " with background" * ("background" in self.parameters)

    @property
    def weights(self) -> Floats:
        """The (H,) weights of the components, largest first."""
        return self.parameters["weights"]

    @property
    def background(self) -> float:
        """The weight of the uniform component; 0 if there is none."""
        return float(self.parameters.get("background", 0))

    @property
    def size(self) -> int:  # type: ignore[override]
        """The number of components H, not counting a background."""
        return len(self.weights)

    def _each_component(self) -> list[tuple[Any, ...]]:
        columns = list(self.parameters.values())[1 : 1 + len(self._component.parameters)]
        return list(zip(*columns, strict=True))

    def _memberships(self, points: Floats) -> Floats:
        family, sample = self._component, self._sample
        width = [sample.resolution] * bool(sample.resolution)
        kernel: Any = family.log_bin if width else family.logpdf
        logs = [
            evaluate(kernel, points, *width, *own, ndim=sample.space.ndim)
            for own in self._each_component()
        ]
        weights = list(self.weights)
        if "background" in self.parameters:
            logs = [*logs, 0 * logs[0] - sample.space.log_area(sample.dim)]
            weights = [*weights, self.background]
        return softmax(np.stack(logs, axis=-1) + np.log(np.maximum(weights, 1e-300)), axis=-1)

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
        return self.predict_proba(self._sample.record)

    def predict_proba(self, data: Any) -> Floats:
        """Each angle's posterior probability of belonging to each component.

        Args:
            data: a `Record`, (n,) angles in radians, or (n, 2) vectors. They are taken to be
                rounded as the fitted angles were.

        Returns:
            An (n, H) array whose rows sum to 1. A background adds a last column.
        """
        if is_matrix(data):
            data = as_angles(data)
        distinct, index = np.unique(angles_to_label(data), return_inverse=True)
        return self._memberships(distinct)[index]

    @cached_property
    def _overlap(self) -> float:
        """The largest Bhattacharyya coefficient between two components: 1 if they are the same."""
        grid = self._grid[:: math.ceil(len(self._grid) / 256)]
        logs = [evaluate(self._component.logpdf, grid, *own) for own in self._each_component()]
        roots = np.exp(np.array(logs) / 2) * np.sqrt(np.diff(grid, append=grid[0] + TWO_PI))
        roots /= np.linalg.norm(roots, axis=1, keepdims=True) + 1e-300
        return float(np.triu(roots @ roots.T, 1).max())

    def _error_notes(self) -> list[str]:
        bootstrap = "block bootstrap" if self._sample.dependent else "bootstrap"
        return [
            "Components overlap, so their parameters are weakly identified, and the standard "
            "errors may be several times too small. The density as a whole is better determined. "
            f"For a {bootstrap}, use circjax.study.bootstrap(fit) or fit --bootstrap 500."
        ] * (self.size > 1 and self._overlap > _OVERLAPPING)


class FamilyMixtureFit(ComponentsFit):
    """A fitted mixture of any family on the circle, with all that a `CircularFit` has.

    Each of the family's parameters has a value for each component, and is an attribute under its
    own name and its plural, as `loc` and `locs`. The `weights` and the `background` sum to 1.

    Attributes:
        max_concentration: the upper bound on a component's concentration, as a von Mises κ.
    """

    def _peaks(self) -> tuple[Floats, Floats]:
        peaks = [
            sharp_peaks(lambda theta, own=own: evaluate(self._component.logpdf, theta, *own))  # type: ignore[misc]
            for own in self._each_component()
        ]
        locs, widths = map(np.concatenate, zip(*peaks, strict=True))
        return locs, widths
