"""All that defines a hidden Markov model but its parameters, and steps in the kernels' terms."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from circjax._shared.angles import Floats, mean_and_variance, wrap
from circjax._shared.compute import pad, round_up
from circjax._shared.tolerances import POINTLIKE
from circjax.analysis.sequences._steps import Steps
from circjax.distributions.internal import Domain, Family
from circjax.estimators.internal import ceiling_of, circle_bound, markov
from circjax.records import Index, Kind, Terms

_IN_THE_UNIT = "mean", "sd", "scale"


def _room(length: int) -> int:
    """A few lengths serve all short data. Long data is padded by a quarter at most."""
    if length <= 1536:
        return 256 if length <= 256 else 1536
    return round_up(length, 1 << (length.bit_length() - 3))


def _distinct(columns: list[Floats]) -> tuple[Index, Index]:
    """A row of each kind, and each row's kind."""
    order = np.lexsort(columns) if len(columns) > 1 else np.argsort(columns[0])
    new = np.any([np.diff(column[order], prepend=np.nan) != 0 for column in columns], 0)
    kinds = np.empty(len(order), np.intp)
    kinds[order] = np.cumsum(new) - 1
    return order[new], kinds


def magnitude_step(positive: Floats) -> float:
    """The usual gap between neighbouring values, if they are mostly ties; else 0."""
    values, counts = np.unique(positive, return_counts=True)
    if len(values) < 2 or np.sum(counts > 1) < 3 or np.median(counts.repeat(counts)) < 4:
        return 0.0
    return float(np.median(np.diff(values).repeat(np.minimum(counts[1:], counts[:-1]))))


@dataclass(frozen=True, eq=False)
class Setup:
    """Angles here are doubled if they are axes. Magnitudes are in units of their mean."""

    family: Family
    magnitude: str | None
    autoregressive: int
    kind: Kind
    axial: bool
    of_track: bool
    speed_unit: str | None
    interval: float | None
    width: float  # of the angles' bins
    offset: float
    unit: float  # the mean magnitude
    step: float  # of the magnitudes' bins
    floor: float  # under which a speed is reported as a calm
    largest: float
    zeros: bool
    covariates: tuple[str, ...]
    standards: dict[str, tuple[float, float]]  # the mean and the spread of each of their columns

    @property
    def terms(self) -> Terms:
        return Terms(self.kind, self.axial)

    @property
    def directions(self) -> markov.Directions:
        nodes = 6 if self.width > POINTLIKE else 1
        return markov.Directions(self.family, self.autoregressive > 0, nodes)

    @property
    def magnitudes(self) -> markov.Magnitudes | None:
        if self.magnitude is None:
            return None
        return markov.Magnitudes(self.magnitude, self.autoregressive > 0, 4 if self.step else 1)

    @property
    def laws(self) -> markov.Laws:
        return (self.directions, self.magnitudes) if self.magnitudes else (self.directions,)

    @property
    def fixed(self) -> dict[str, float]:
        """Orders 1 and 2 differ only in these values, and so share their compiled programs."""
        held = {
            "momentum": 0.0 if self.autoregressive == 1 else math.nan,
            "memory_power": math.nan if self.magnitude else 0.0,
            "zero_mass": math.nan if self.zeros else 1e-15,
            "zero_power": math.nan if self.zeros else 0.0,
        }
        added = {name for law in self.laws for name in law.domains} - set(self.family.parameters)
        return {name: value for name, value in held.items() if name in added}

    @property
    def domains(self) -> dict[str, Domain]:
        """Those of a state's free parameters."""
        own = {name: domain for law in self.laws for name, domain in law.domains.items()}
        return {name: own[name] for name in own if math.isnan(self.fixed.get(name, math.nan))}

    @property
    def spreads(self) -> Floats:
        """What each covariate's column was divided by."""
        return np.array([spread for _, spread in self.standards.values()])

    def parameter_count(self, states: int) -> int:
        return states * len(self.domains) + (states - 1) * (states * (1 + len(self.standards)) + 1)

    def factor(self, name: str) -> float:
        """What turns a parameter into the data's own units."""
        if name in _IN_THE_UNIT and name not in self.family.parameters:
            return self.unit
        return 1 / self.terms.fold if self.domains[name].direction else 1.0

    def reported(self, values: markov.Values) -> dict[str, Floats]:
        return {
            name: (wrap(values[name]) if domain.angle else values[name]) * self.factor(name)
            for name, domain in self.domains.items()
        }

    def design(self, steps: Steps) -> Floats:
        columns = [(steps.covariates[k] - m) / s for k, (m, s) in self.standards.items()]
        return np.stack([np.ones(len(steps.angles)), *columns], 1)

    def past(self, steps: Steps) -> markov.Past:
        last, turn, recency, before = steps.past(self.unit)
        magnitude = np.nan_to_num(before, nan=1) if self.magnitude else np.ones_like(last)
        return markov.Past(last, turn, recency, magnitude)

    def observed(self, steps: Steps) -> list[Floats]:
        """For each law, its values. A magnitude that follows a gap serves only as a start."""
        if not self.magnitude:
            return [steps.angles]
        values = steps.magnitudes / self.unit
        if self.autoregressive:
            values = np.where(steps.starts | np.isnan(np.roll(values, 1)), np.nan, values)
        return [steps.angles, values]

    def change_of_units(self, steps: Steps) -> float:
        """What is added to a log-likelihood in the kernels' terms."""
        angles, *rest = self.observed(steps)
        halved = np.sum(~np.isnan(angles)) * math.log(self.terms.fold)
        return float(halved - sum(np.sum(values > 0) * math.log(self.unit) for values in rest))

    def _ceilings(
        self, steps: Steps, past: markov.Past, magnitudes: Floats
    ) -> list[float | Floats]:
        theta = steps.angles - (past.last if self.autoregressive else 0)
        angles, counts = np.unique(wrap(theta[~np.isnan(theta)]), return_counts=True)
        weights, rows = counts.astype(float), float(counts.sum())
        variance = mean_and_variance(angles, weights)[1]
        kappa = circle_bound(angles, weights, rows, self.width, variance)
        # A state's magnitudes may be no narrower than a bin, or than 1/√n of their own size.
        narrowest = np.maximum(magnitudes / max(math.sqrt(rows), 30), max(self.step / 1.4, 1e-300))
        return [float(ceiling_of(kappa)), -np.log(narrowest)]

    def series(self, steps: Steps, to_fit: bool = False) -> markov.Series:
        """One to fit has each distinct case once, and ceilings. Any other has a case a step."""
        size, room, observed = len(steps.angles), _room(len(steps.angles)), self.observed(steps)
        past, cases = self.past(steps), []
        remembered = ([*past], [past.magnitude]) if self.autoregressive else ([], [])
        ceilings = self._ceilings(steps, past, observed[-1]) if to_fit else [np.inf] * 2
        grids = (self.width, self.offset), (self.step, self.floor)
        for values, keys, ceiling, grid in zip(observed, remembered, ceilings, grids, strict=False):
            seen = np.flatnonzero(~np.isnan(values))
            rows, kinds, length = np.arange(size), seen, room
            if to_fit:
                firsts, kinds = _distinct([column[seen] for column in (values, *keys)])
                rows, length = seen[firsts], _room(len(firsts))
            index = np.full(room, length, np.int32)
            index[seen] = kinds
            columns = np.nan_to_num(values, nan=1), np.broadcast_to(ceiling, size), *past
            own, highest, *rest = (pad(column[rows], length, "edge") for column in columns)
            cases.append(markov.Cases(own, markov.Past(*rest), index, grid[0], highest, grid[1]))
        design, places = np.ones((1, 1)), None
        if self.standards:
            design = self.design(steps)
            rows, kinds = _distinct(list(design.T))
            design, places = pad(design[rows], _room(len(rows))), pad(kinds.astype(np.int32), room)
        starts, moves = pad(steps.starts, room), pad(~steps.starts, room)
        return markov.Series(tuple(cases), starts, moves, design, places, self.fixed)
