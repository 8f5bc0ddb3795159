"""The options of a search."""

from __future__ import annotations

from dataclasses import dataclass

from circjax._shared.angles import Floats
from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import Observations
from circjax.estimators.internal import em


@dataclass(frozen=True)
class Settings:
    """Checked options. All but the first two and the last are EM's own."""

    max_concentration: float | None = None
    seed: int = 0
    assignment: em.Assignment = "soft"
    common: bool = False
    kappas: Floats | None = None  # if they are fixed
    starts: int = 8
    max_iterations: int = 2000
    nested: bool | None = None
    # The sample that this one is a fold of. A fold's search is shorter, since its later rounds
    # would change a held-out score by far less than that score's standard error.
    whole: Observations | None = None

    @classmethod
    def checked(cls, max_concentration: float | None, seed: int) -> Settings:
        if max_concentration is not None and not max_concentration > 0:
            raise DataError(f"the maximum concentration must be positive, not {max_concentration}")
        bound = max_concentration and min(float(max_concentration), 1e15)
        return cls(bound, whole_number(seed, "the seed", 0))

    @property
    def plain(self) -> bool:
        """Whether this is soft EM with a free kappa for each component."""
        return self.assignment == "soft" and not self.common and self.kappas is None
