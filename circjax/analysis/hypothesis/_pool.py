"""Checked groups as one pool of rows, and its test for independent or dependent rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from circjax._shared.angles import Floats, wrap
from circjax._shared.errors import DataError
from circjax.analysis.data import Data, Resolution, Sample, as_sample
from circjax.analysis.hypothesis._dependent import are_dependent, between_groups, f_test
from circjax.analysis.hypothesis._significance import Significance, require_rows, resampled
from circjax.stats.groups import Tally
from circjax.stats.summaries import harmonics

Groups = Mapping[str, Data] | Sequence[Data]
GroupWeights = Mapping[str, ArrayLike | None] | Sequence[ArrayLike | None] | None
_SHOWS_GRID = 50
# Watson's U² is a sum over the harmonics of the rank, and these hold 95% of it.
_ORDERS = np.arange(1, 13)


def group_samples(
    groups: Groups, weights: GroupWeights, independent: bool, resolution: Resolution = "auto"
) -> list[Sample]:
    """Two or more checked groups of one kind. An error names its group."""
    if not isinstance(groups, Mapping) and not hasattr(groups, "__iter__"):
        raise DataError("the groups must be a list or a dict of samples, such as split() returns")
    if hasattr(groups, "columns"):
        table: Any = groups
        groups = {name: table[name] for name in table.columns}
    named: dict[Any, Data] = dict(groups if isinstance(groups, Mapping) else enumerate(groups, 1))
    if len(named) < 2:
        raise DataError(f"the test compares 2 groups or more, not {len(named)}")
    if not isinstance(weights, Mapping):
        weights = weights if weights is None or np.iterable(weights) else []
        listed = [None] * len(named) if weights is None else list(weights)
        weights = dict(zip(named, listed, strict=True)) if len(listed) == len(named) else {}
    if set(weights) != set(named):
        raise DataError(f"the weights must have one entry for each of the {len(named)} groups")
    samples = []
    for name, part in named.items():
        try:
            samples.append(as_sample(part, weights[name], resolution, independent))
            require_rows(samples[-1])
        except DataError as error:
            raise DataError(f"group {name}: {error}") from None
    if len({sample.record.axial for sample in samples}) > 1:
        raise DataError("some of the groups hold axes and others directions")
    return samples


def on_one_grid(samples: list[Sample]) -> tuple[list[Floats], list[str]]:
    """Each group's angles on the coarsest grid, lest the rounding itself pass for a difference."""
    coarsest = max(samples, key=lambda s: s.resolution * (s.n >= _SHOWS_GRID))
    step, start = coarsest.resolution, coarsest.origin
    if coarsest.n < _SHOWS_GRID or all(s.resolution >= step * (1 - 1e-9) for s in samples):
        return [s.angles for s in samples], []
    size = coarsest.terms.arc(coarsest.record.resolution, "g")
    note = f"The groups were rounded differently, so all were compared in steps of {size}."
    return [start + np.floor((s.angles - start) / step + 0.5 + 1e-9) * step for s in samples], [
        note
    ]


def _distinct(values: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Values that differ only by the noise of a conversion are one value."""
    unique, index = np.unique(values, return_inverse=True)
    first = np.diff(unique, prepend=-np.inf) > 1e-11
    return unique[first], (first.cumsum() - 1)[index]


@dataclass(frozen=True, eq=False)
class Pool(Tally):
    """The groups' distinct values in rising order, with their tally."""

    samples: list[Sample]
    values: Floats
    places: list[NDArray[np.intp]]  # for each group, the value of each of its angles
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, samples: list[Sample], values: list[Floats]) -> "Pool":
        """From one value for each distinct angle of each group."""
        distinct, index = _distinct(np.concatenate(values))
        if len(distinct) < 2:
            raise DataError("the test needs spread, and the rows are all alike")
        places = np.split(index, np.cumsum([len(v) for v in values])[:-1])
        rows = zip(places, samples, strict=True)
        counts = np.array([np.bincount(own, s.weights, len(distinct)) for own, s in rows])
        return cls(counts, counts.sum(1), counts.sum(0), samples, distinct, places)

    @classmethod
    def of_angles(cls, samples: list[Sample]) -> "Pool":
        angles, notes = on_one_grid(samples)
        pool = cls.of(samples, [wrap(own + 1e-11) - 1e-11 for own in angles])
        return replace(pool, remarks=tuple(notes))

    def test(
        self,
        title: tuple[str, str],
        statistic: float,
        scores: Floats | None,
        simulations: int,
        seed: int,
    ) -> Significance:
        """That the groups have one mean of the (values, k) scores."""
        if not are_dependent(self.samples):
            notes = *self.remarks, *(note for sample in self.samples for note in sample.notes)
            return resampled(*title, statistic, self.null(scores), notes, simulations, seed)
        scores = harmonics(self.ranks, _ORDERS) / _ORDERS.repeat(2) if scores is None else scores
        total, found = between_groups(self.samples, [scores[own] for own in self.places])
        notes = *self.remarks, *found.notes
        return f_test(*title, statistic, total, found.contrasts, notes, found.split)
