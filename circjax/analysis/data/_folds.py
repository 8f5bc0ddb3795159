"""The parts into which cross-validation cuts observations."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from circjax._shared.angles import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from circjax.analysis.data._unit_rows import Matrix
    from circjax.analysis.data._vector_sample import Observations


class Fold(NamedTuple):
    """Rows to fit, and those held out, in units that are about independent: blocks, or rows."""

    training: Observations
    points: Matrix  # those that are held out
    counts: csr_array  # (units, points)
    copies: Floats  # how many units each stands for
