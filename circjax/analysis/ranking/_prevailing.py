"""The peaks that the data supports.

The rows are smoothed at several bandwidths. A peak counts if, at one of them, it stands further
above the saddle that joins it to a higher peak than sampling error would explain.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0e, stdtr, stdtrit

from circjax._shared.angles import TWO_PI, Floats, centre, wrap
from circjax._shared.results import Values, attributes, bearing, in_degrees, plain
from circjax.analysis.data import YEAR, Noise, Sample, Timeline
from circjax.analysis.fits import CircleEstimate
from circjax.stats.summaries import harmonics

_BANDWIDTHS = np.radians([8, 11, 16, 22, 32, 45])
_GRID = np.arange(360) * TWO_PI / 360
_OFFSETS = np.r_[0, np.geomspace(1e-4, 0.1, 50), np.linspace(0.11, math.pi, 150)]
# Directions that are nearer than this stand for one peak.
_SAME_PEAK = math.radians(20)
# The support that a peak needs: the highest; another, if the best model has it too; and if not.
_HIGHEST, _MODELLED, _ALONE = 0.95, 0.7, 0.99
_FEWEST_EFFECTIVE_ROWS = 30
# However long the record, a peak needs this share of its height and of the rows.
_LEAST_RISE, _LEAST_SHARE = 0.1, 0.05


class _Triple(NamedTuple):
    direction: float
    share: float
    support: float


class Peak(_Triple):
    """A prevailing `direction`, in radians. It unpacks as (direction, share, support).

    `share` is that of the rows within 45° either side. `support` is 1 less the chance that sampling
    error would raise such a peak where there is none. `interval` is the 95% confidence interval of
    its direction, clockwise; NaN if the data do not bound it.
    """

    interval: tuple[float, float] = math.nan, math.nan

    @property
    def direction_deg(self) -> float:
        return math.degrees(self.direction)

    def to_dict(self) -> Values:
        """`direction_deg`, `share`, `support` and `interval_deg`."""
        values = attributes(self, "direction_deg share support interval")
        return plain(in_degrees(values, ["interval"]))

    def __str__(self) -> str:
        return f"{bearing(self.direction)} ({self.share:.0%} of rows within 45°)"


class _Summit(NamedTuple):
    """A local maximum at one bandwidth."""

    peak: Peak
    rise: float  # above its saddle, as a share of its height
    z: float  # the same, in standard errors
    kappa: float  # of the kernel


def _saddle(density: Floats, place: int) -> tuple[int, float] | None:
    """The higher of the low points on the two ways to higher ground, and the arc of both ways."""
    around, steps = np.roll(density, -place), np.arange(len(density))
    # Of equal peaks, the first on the grid counts as the higher.
    earlier = (steps + place) % len(density) < place
    higher = np.flatnonzero((around > around[0]) | ((around == around[0]) & earlier))
    if not higher.size:
        return None
    ways = np.argmin(around[: higher[0]]), higher[-1] + np.argmin(around[higher[-1] :])
    saddle = int(place + max(ways, key=lambda low: around[low])) % len(density)
    return saddle, TWO_PI - _GRID[higher[-1] - higher[0]]


def _maximum_near(theta: float, points: Sample, kappa: float) -> float:
    """The exact maximum near a point of the grid, by Newton's method."""
    for _ in range(4):
        delta = points.angles - theta
        terms = points.weights * np.exp(kappa * (np.cos(delta) - 1))
        bend = terms @ (np.cos(delta) - kappa * np.sin(delta) ** 2)
        theta += np.clip(terms @ np.sin(delta) / bend, -_GRID[1], _GRID[1]) if bend > 0 else 0
    return float(wrap(round(theta, 12)))


def _summits(sample: Sample, points: Sample, noise: Noise, bandwidth: float) -> list[_Summit]:
    """Every local maximum of the smoothed rows, highest first."""
    kappa, shares, grid = bandwidth**-2, points.weights / points.n, _GRID + sample.origin

    def kernels(centres: Floats, theta: Floats) -> Floats:
        return np.exp(kappa * (harmonics(centres, 1) @ harmonics(theta, 1).T - 1)) / i0e(kappa)

    at_points = kernels(grid, points.angles)
    density = (at_points @ shares).round(10)
    places = np.flatnonzero((density > np.roll(density, 1)) & (density >= np.roll(density, -1)))
    found = []
    for place in places[np.argsort(-density[places], kind="stable")]:
        saddle = _saddle(density, place)
        low, arc = saddle or (int(np.argmin(density)), TWO_PI)
        contrast = (at_points[place] - at_points[low]) * np.sqrt(shares)
        (variance,), (freedom,) = noise.variances(contrast[:, None])
        # Noise has about one chance to raise a peak in every few bandwidths of low ground.
        chances = max(arc / (2.5 * bandwidth), 2)
        if saddle is None:
            # Without the highest peak the density is uniform, and any place could be its low point.
            even = np.subtract(*kernels(grid[[place, low]], grid))
            variance *= np.mean(even**2) / (contrast @ contrast)
            chances = 2 * chances**2
        height = density[place] - density[low]
        z = height / math.sqrt(variance / sample.capacity + 1e-300)
        direction = _maximum_near(grid[place], points, kappa)
        support = math.exp(chances * math.log1p(-stdtr(freedom, -z)))
        peak = Peak(direction, sample.share_near(direction), support)
        found.append(_Summit(peak, height / density[place], z, kappa))
    return found


def _listed(level: list[_Summit], modes: Floats, as_it_is: bool) -> list[_Summit]:
    """The summits that count at one bandwidth. The highest does whenever another does."""

    def counts(summit: _Summit) -> bool:
        direction, share, support = summit.peak
        # In a brief record, a tall peak that holds many rows counts whatever its support.
        if as_it_is and summit.rise >= 0.6 and share >= 0.25:
            return True
        if summit is level[0]:
            return support >= _HIGHEST and summit.rise >= _LEAST_RISE
        modelled = counts(level[0]) and np.any(np.abs(centre(modes - direction)) < _SAME_PEAK)
        least = _MODELLED if modelled else _ALONE
        return support >= least and summit.rise >= _LEAST_RISE and share >= _LEAST_SHARE

    others = list(filter(counts, level[1:]))
    return level[:1] + others if others or any(map(counts, level[:1])) else []


def _is_brief(sample: Sample) -> bool:
    """Whether a series is too short for anything in it to stand out from chance.

    It is then described as it is. Subjects are not, since they are there to stand for others.
    """
    few = sample.dependence.effective_rows < _FEWEST_EFFECTIVE_ROWS
    return sample.dependent and few and not sample.dependence.subjects


def none_found(sample: Sample) -> str:
    """The sentence for a sample that has no supported peak."""
    return f"No {sample.terms.noun} prevails by more than chance would explain."


def short_record_note(sample: Sample) -> str | None:
    """A sentence for a record that cannot stand for a climate."""
    if not isinstance(timeline := sample.row_units, Timeline):
        timeline = Timeline.of(sample.positions, sample.record.times)
    days = timeline.days
    unnamed = sample.record.format == "array" and sample.terms.noun == "direction"
    timed = sample.record.times is not None
    of_wind = sample.record.kind == "wind" or (unnamed and timed and not sample.dependence.subjects)
    if of_wind and days is not None and days < 1.5 * YEAR and (days := timeline.covered_days) < 330:
        extent = f"{days:.0f} days" if days >= 2 else f"{24 * days:.2g} hours"
        extent = f"covers only {extent}"
    elif _is_brief(sample):
        extent = f"has an effective sample size of only {sample.dependence.effective_rows:.0f}"
    else:
        return None
    note = (
        f"The record {extent}, too short to {'stand for a climate' if of_wind else 'generalise'}. "
        "The results describe these rows as they are, and another period may differ."
    )
    if not (timed or sample.dependence.subjects):
        note += " If their order is not that of time, take them as independent."
    return note


def prevailing(best: CircleEstimate) -> list[Peak]:
    """The supported peaks of the best model's sample, by falling share."""
    sample, points = best.sample.merged, best.sample.condensed()
    noise, brief = sample.scales.noise(points.angles, points.weights), _is_brief(sample)
    modes = np.array([mode.direction for mode in best.modes])
    # A kernel much narrower than a bin would see the grid itself.
    bandwidths = np.unique(np.maximum(_BANDWIDTHS, 0.6 * sample.resolution))
    levels = [_summits(sample, points, noise, bandwidth) for bandwidth in bandwidths]
    # Each peak as it is seen at one bandwidth after another, finest first.
    tracks: list[list[_Summit]] = []
    for level in filter(None, (_listed(level, modes, brief) for level in levels)):
        known = np.array([track[-1].peak.direction for track in tracks])
        gaps = np.abs(centre(known[:, None] - [summit.peak.direction for summit in level]))
        for index, summit in enumerate(level):
            owned = np.flatnonzero(gaps.argmin(axis=1) == index)
            if not owned.size:
                tracks.append([summit])
            elif owned.size == 1 and gaps[owned[0], index] < 1.5 * _SAME_PEAK:
                tracks[owned[0]].append(summit)
    # BIC's choice of a peaked model is evidence of its own. Cross-validation's is much weaker.
    unfound = not tracks and modes.size and not sample.dependence.subjects
    if unfound and (not sample.dependent or short_record_note(sample)):
        tracks = [tops] if (tops := [level[0] for level in levels if level]) else []
    peaks = [_reported(track, sample, points, noise) for track in tracks]
    return sorted(peaks, key=lambda peak: -round(peak.share, 9))


def _reported(track: list[_Summit], sample: Sample, points: Sample, noise: Noise) -> Peak:
    """Smoothing pulls a peak towards its neighbours, so take the least that shows it well."""
    clearest, fold = max(summit.z for summit in track), sample.terms.fold
    view = next(summit for summit in track if summit.z >= 0.9 * clearest)
    direction, support = view.peak.direction, max(summit.peak.support for summit in track)
    peak = Peak(direction / fold, sample.share_near(direction, own=True), support)
    below, above = (_reach(view, side, points, noise, sample.capacity) for side in (-1, 1))
    if below + above < TWO_PI:
        low, high = wrap(direction + np.array([-below, above])) / fold
        peak.interval = float(low), float(high)
    return peak


def _reach(summit: _Summit, side: int, points: Sample, noise: Noise, rows: float) -> float:
    """How far to one side the peak of the smoothed density may truly lie.

    It may lie wherever the slope could be 0, up to the first place that is surely lower.
    """
    delta, shares = points.angles[:, None] - summit.peak.direction, points.weights / points.n
    delta = delta - side * _OFFSETS
    kernels = np.exp(summit.kappa * (np.cos(delta) - 1))

    def could_be_zero(values: Floats, level: float) -> NDArray[np.bool_]:
        means = shares @ values
        variances, freedom = noise.variances((values - means) * np.sqrt(shares)[:, None])
        return means <= stdtrit(np.minimum(freedom, rows - 1), level) * np.sqrt(variances / rows)

    high = np.logical_and.accumulate(could_be_zero(kernels[:, :1] - kernels, 0.99))
    level = could_be_zero(-side * kernels * np.sin(delta), 0.975)
    last = np.flatnonzero(high & level).max(initial=0)
    # Rows that all share a bin still leave the peak anywhere in it.
    least = points.resolution / 2 if len(points.angles) == 1 else 0
    return math.inf if high[-1] else max(float(_OFFSETS[last : last + 2].mean()), least)
