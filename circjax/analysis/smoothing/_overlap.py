"""The area that two densities share, with an interval from a smoothed Bayesian bootstrap.

Each independent unit gets a random weight and none is ever left out, so one scheme serves
fractional weights, blocks of time, and subjects that are in one sample or in both.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import whole_number
from circjax._shared.results import Result, Sections, Values, in_degrees, lines
from circjax._shared.tolerances import BLOCKS_FOR_BOOTSTRAP
from circjax.analysis.data import Data, Resolution, Sample, Subjects, blocks_of
from circjax.analysis.hypothesis import GroupWeights, group_samples
from circjax.analysis.smoothing._density import KernelDensity, curve_of, kernel_density, kernels
from circjax.stats.dependence import widening

_BATCH, _MOST_UNITS = 250, 2000
# Kernels that are less concentrated than this are resolved by cells of 2°.
_BROAD = 100


@dataclass(frozen=True, eq=False, repr=False)
class Overlap(Result):
    """The coefficient of overlap of two samples, from `overlap`.

    Attributes:
        statistic: the area under the lower of the two densities, from 0 to 1.
        interval: the 95% confidence interval. It is corrected for the statistic's bias, so the
            statistic need not be at its middle.
        densities: the two kernel densities.
        notes: what was allowed for.
    """

    statistic: float
    interval: tuple[float, float]
    densities: tuple[KernelDensity, KernelDensity]
    notes: tuple[str, ...]

    def _values(self) -> Values:
        widths = in_degrees({"bandwidths": [d.bandwidth for d in self.densities]}, ["bandwidths"])
        found = {"statistic": self.statistic, "interval": self.interval, **widths}
        return {"data": [own.data for own in self.densities], **found, "notes": self.notes}

    def _sections(self) -> Sections:
        low, high = self.interval
        head = f"Overlap: {self.statistic:.3f}, with a 95% interval from {low:.3f} to {high:.3f}"
        return {"overlap": lines(head, *(f"  {note}" for note in self.notes))}


def _masses(sample: Sample, kappa: float, edges: Floats) -> Floats:
    """The (angles, cells) shares of each angle's kernel."""
    masses = kernels(sample.angles, (edges[1:] + edges[:-1]) / 2, kappa) * np.diff(edges)
    return masses / masses.sum(1, keepdims=True)


def _subjects(sample: Sample) -> list[str]:
    units = None if sample.independent else sample.row_units
    return units.names.astype(str).tolist() if isinstance(units, Subjects) else []


class _Bootstrap:
    """One sample's density as a sum over its independent units."""

    def __init__(self, density: KernelDensity, edges: Floats, subjects: list[str]) -> None:
        whole = curve_of(density)[0]
        sample, self.by_subject = whole.merged, bool(_subjects(whole))
        shares, masses = sample.weights / sample.n, _masses(sample, density.kappa, edges)
        self.estimate = shares @ masses
        # A sample from the estimate would be smoothed a second time.
        self.bias = shares @ _masses(sample, density.kappa / 2, edges) - self.estimate
        # A unit has a gamma weight of some shape, a number of rows, and those rows' masses.
        self.shapes, self.sizes, self.parts = sample.weights, np.ones(len(shares)), masses
        count = freedom = sample.n - 1
        if self.by_subject or whole.dependent:
            units = sample.units
            if isinstance(units, Subjects):
                blocks = np.searchsorted(subjects, _subjects(whole))[units.labels] % _MOST_UNITS
                count = units.freedom
            else:
                blocks = blocks_of(units, whole.dependence, BLOCKS_FOR_BOOTSTRAP)
                count = max(blocks[-1], 1)
            table = units.table(blocks, len(shares))
            self.sizes, self.parts = table.sum(1), table @ masses
            self.shapes = np.ones(len(self.sizes))
            freedom = min(count, whole.dependence.degrees_of_freedom or count)
        # Random weights on k units give (k − 1)/(k + 1) of the variance.
        self.scale = math.sqrt((count + 2) / count * widening(freedom))

    def errors(self, rng: np.random.Generator, of_subjects: Floats) -> Floats:
        """(resamples, cells) stand-ins for the random error of the estimate."""
        if self.by_subject:
            weights = of_subjects[:, : len(self.sizes)]
        else:
            weights = rng.standard_gamma(self.shapes, (len(of_subjects), len(self.shapes)))
        drawn = weights @ self.parts / (weights @ self.sizes)[:, None]
        return self.scale * (drawn - self.estimate)


def _excess(masses: Floats, sides: Floats) -> Floats:
    """The sum of a difference of masses over the cells where `sides` is positive."""
    return np.vecdot(masses, np.sign(sides)) / 2


def _limit(values: Floats) -> float:
    """The value that one more resample would exceed 2.5% of the time."""
    return float(np.quantile(values, 0.975, method="weibull"))


def _interval(difference: Floats, bias: Floats, errors: Floats, rows: float) -> tuple[float, float]:
    """One less the overlap is the greatest excess of one law over the other on any arcs.

    So its error is at least the error on the true arcs, and at most that on the arcs that the
    sample picks. Smoothing raises the overlap, and is allowed for at the lower end.
    """
    found = 1 - float(_excess(difference, difference))
    arcs = difference if difference.any() else errors[0]
    low = found - _limit(-_excess(bias + errors, arcs))
    # Samples that never meet show no error, though as many as 3 rows in n might.
    high = found + max(_limit(_excess(errors, difference + errors)), 3 / rows)
    # Every error lowers an overlap of 1, so a test of equal densities decides that end.
    if _limit(_excess(bias + errors, bias + errors)) >= 1 - found:
        high = 1.0
    return float(np.clip(min(low, found), 0, 1)), min(high, 1.0)


def overlap(
    a: Data,
    b: Data,
    *,
    bandwidth: float | None = None,
    resolution: Resolution = "auto",
    weights: GroupWeights = None,
    independent: bool = False,
    simulations: int = 1999,
    seed: int = 0,
) -> Overlap:
    """The coefficient of overlap of two activity patterns: ∫ min(f, g), of their kernel densities.

    This is Ridout and Linkie's Δ₁, with the bandwidths of `kernel_density`. The interval resamples
    subjects if there are any, blocks of time if the rows are serially dependent, and else rows.
    Two series are resampled apart, even if they cover the same hours.

    Args:
        a: a record, or (n,) angles in radians.
        b: another. A subject of the same name in both is one subject.
        bandwidth: in radians, for both; by default each sample's own is chosen.
        resolution: the step in radians that the angles were rounded to; 0 for exact ones.
        weights: for each of the two, a number a row or None; they count as repeated rows.
        independent: ignore serial dependence and subjects.
        simulations: the number of resamples.
        seed: of the resamples.

    Returns:
        An `Overlap`.

    >>> round(overlap([0.0, 0.1], [1.0, 1.1], bandwidth=0.5).statistic, 2)
    0.34
    """
    simulations = whole_number(simulations, "simulations", 99)
    rng = np.random.default_rng(whole_number(seed, "the seed", 0))
    samples = group_samples([a, b], weights, independent, resolution)
    f, g = (kernel_density(sample, bandwidth) for sample in samples)  # type: ignore[arg-type]
    edges = np.union1d(curve_of(f)[1], curve_of(g)[1])
    edges = edges[::4] if max(f.kappa, g.kappa) < _BROAD else edges
    subjects = sorted({name for sample in samples for name in _subjects(sample)})
    first, second = (_Bootstrap(own, edges, subjects) for own in (f, g))
    difference, errors = first.estimate - second.estimate, []
    for done in range(0, simulations, _BATCH):
        shape = min(_BATCH, simulations - done), min(len(subjects), _MOST_UNITS)
        of_subjects = rng.standard_exponential(shape)
        errors.append(first.errors(rng, of_subjects) - second.errors(rng, of_subjects))
    rows = min(sample.dependence.effective_rows for sample in samples)
    interval = _interval(difference, first.bias - second.bias, np.concatenate(errors), rows)
    notes = [f"{name}: {n}" for name, own in zip("ab", samples, strict=True) for n in own.notes]
    if both := len(set(_subjects(samples[0])) & set(_subjects(samples[1]))):
        notes.append(f"Subjects in both samples, whose rows were resampled together: {both:,}.")
    statistic = float(np.clip(1 - _excess(difference, difference), 0, 1))
    return Overlap(statistic, interval, (f, g), tuple(notes))
