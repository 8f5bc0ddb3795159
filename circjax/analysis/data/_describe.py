"""Summaries of a sample of directions."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import Floats, mean_and_variance
from circjax._shared.compute import evaluate, whole_number
from circjax._shared.errors import DataError
from circjax._shared.results import (
    Result,
    Sections,
    Table,
    Values,
    attributes,
    in_degrees,
    lines,
    number,
)
from circjax.analysis.data._axes_summary import describe_axes
from circjax.analysis.data._intervals import (
    Interval,
    allowance,
    interval_text,
    mean_interval,
    median_interval,
)
from circjax.analysis.data._pairs import AnglePairs
from circjax.analysis.data._sample import Data, Resolution, Sample, as_sample
from circjax.analysis.data._sphere_summary import describe_vectors
from circjax.analysis.data._vectors import (
    VectorAccount,
    Vectors,
    on_circle_or_sphere,
    require_plain,
)
from circjax.records import (
    Record,
    Terms,
    aligned,
    as_masked,
    observed_radians,
    provenance,
)
from circjax.special.internal import inverse_complement
from circjax.stats import summaries
from circjax.stats.correlation import Pairs
from circjax.stats.moments import skewness_and_kurtosis


@dataclass(frozen=True, repr=False)
class Description(Result):
    """A sample's summaries, from `describe`. Angles are radians.

    An undefined figure is NaN, or infinite where that is its limit. For axes, `resultant`,
    `variance` and `kappa` are those of the doubled angles, and the sectors divide half a turn.
    Below, a₂ and b₂ are the means of cos 2(θ − mean) and sin 2(θ − mean).

    Attributes:
        data: the record that was summarised.
        n: the number of rows used, or the sum of their weights.
        mean: the mean direction.
        resultant: the mean resultant length R, from 0 to 1.
        variance: the circular variance, 1 − R.
        std: the circular standard deviation, √(−2 log R).
        median: the circular median.
        kappa: the maximum-likelihood von Mises concentration.
        percentiles: the quartiles, counted clockwise from 0, under the keys 25, 50 and 75.
        sectors: (sectors,) shares of the rows, clockwise from the sector centred on 0.
        skewness: b₂/(1 − R)^1.5, which is 0 for symmetric data.
        kurtosis: (a₂ − R⁴)/(1 − R)², which is near 0 for a tight von Mises.
    """

    data: Record
    n: float
    mean: float
    resultant: float
    variance: float
    std: float
    median: float
    kappa: float
    percentiles: dict[int, float]
    sectors: Floats
    skewness: float = math.nan
    kurtosis: float = math.nan
    _independent: bool = False

    @cached_property
    def _confidence(self) -> tuple[Interval, Interval, str]:
        """Found on first use, since measuring the dependence costs more than all the rest."""
        sample, fold = as_sample(self.data, independent=self._independent), Terms.of(self.data).fold
        return (
            mean_interval(sample, self.mean * fold),
            median_interval(sample, self.median * fold),
            str(sample.dependence),
        )

    @property
    def mean_interval(self) -> Interval:
        """The mean's 95% confidence interval, clockwise; NaN if the data do not bound it."""
        return self._confidence[0]

    @property
    def median_interval(self) -> Interval:
        """The same for the median. Both assume no family, and allow for dependent rows."""
        return self._confidence[1]

    def _values(self) -> Values:
        summary = attributes(self, "n mean resultant variance std median kappa")
        summary = in_degrees(summary, ("mean", "std", "median"))
        summary["percentiles_deg"] = {str(p): math.degrees(v) for p, v in self.percentiles.items()}
        later = attributes(self, "skewness kurtosis mean_interval median_interval")
        summary |= in_degrees(later, ("mean_interval", "median_interval"))
        summary["interval_note"] = self._confidence[2]
        return {"data": self.data, "summary": summary, "sectors": self.sectors}

    def _summary_rows(self) -> list[tuple[str, str]]:
        terms = Terms.of(self.data)
        doubled = " of the doubled angles" if terms.axial else ""
        return [
            (f"mean {terms.noun}", terms.angle(self.mean)),
            ("95% interval of the mean", interval_text(terms, self.mean_interval)),
            ("circular median", terms.angle(self.median)),
            ("95% interval of the median", interval_text(terms, self.median_interval)),
            (f"mean resultant length{doubled}", f"{self.resultant:.4f}"),
            (f"circular variance{doubled}", f"{self.variance:.4f}"),
            ("circular standard deviation", terms.arc(self.std)),
            (f"von Mises κ{doubled}", number(self.kappa, ".4g")),
            (f"skewness{doubled}", number(self.skewness, ".3f")),
            (f"kurtosis{doubled}", number(self.kurtosis, ".3f")),
            *(
                (f"{p}th percentile from {terms.origin}", terms.angle(v))
                for p, v in self.percentiles.items()
            ),
        ]

    def _bars(self, order: Iterable[int], title: str = "") -> Table:
        terms = Terms.of(self.data)
        step = 2 * math.pi / len(self.sectors) / terms.fold
        bars = [
            (
                terms.angle(place * step),
                f"{self.sectors[place]:.1%}",
                ("█" * round(30 * self.sectors[place] / self.sectors.max())).ljust(30),
            )
            for place in order
        ]
        return Table(("sector", "share", ""), bars, title)

    def _sections(self) -> Sections:
        return {
            "data": self.data.full(),
            "summary": Table(("summary", "value"), self._summary_rows()),
            "dependence": self._confidence[2],
            "sectors": self._bars(range(len(self.sectors))),
        }

    def _brief(self) -> Sections:
        (name, mean), (_, interval), median, _, length, _, spread, kappa, *_ = self._summary_rows()
        commonest = self._bars(
            np.argsort(-self.sectors, stable=True), "The commonest sectors first"
        )
        where, share, _ = commonest.rows[0]
        return {
            "answer": lines(
                f"The {name} is {mean} (95% interval {interval}).",
                f"The commonest sector is {where}, with {share} of the used rows.",
            ),
            "summary": Table(("summary", "value"), [median, length, spread, kappa]),
            # A screen has no room to go round the circle in smaller steps.
            "sectors": commonest
            if len(self.sectors) > 16
            else self._bars(range(len(self.sectors))),
            "notes": lines(provenance(self.data), allowance(self._confidence[2])),
        }


def _kappa(variance: Any) -> Any:
    return inverse_complement(None, variance)


@dataclass(frozen=True, repr=False)
class Descriptions(Result):
    """A `Description`'s figures for many series: arrays, or DataArrays if the series were one.

    They are NaN for a series that has no angle.

    Attributes:
        n: the number of rows used, or the sum of their weights.
        mean: the mean direction in radians.
        resultant: the mean resultant length R.
        variance: the circular variance, 1 − R.
        std: the circular standard deviation in radians.
        median: the circular median in radians.
        kappa: the von Mises concentration.
        skewness: as in `Description`.
        kurtosis: as in `Description`.
    """

    n: Any
    mean: Any
    resultant: Any
    variance: Any
    std: Any
    median: Any
    kappa: Any
    skewness: Any = None
    kurtosis: Any = None

    def _values(self) -> Values:
        values = {name: np.asarray(array) for name, array in vars(self).items()}
        return in_degrees(values, ("mean", "std", "median"))

    def _table(self, most: int | None = None) -> Table:
        columns = {name: np.ravel(np.array(v, float)) for name, v in self.to_dict().items()}
        places = range(len(columns["n"]))
        rows = [[i, *(number(v[i], ".5g") for v in columns.values())] for i in places[:most]]
        return Table(["series", *columns], rows, more=len(places) - len(rows))

    def _sections(self) -> Sections:
        return {"series": self._table()}

    def _brief(self) -> Sections | None:
        return {"series": table} if (table := self._table(20)).more else None


def _along(data: Any, weights: Any, axis: int | None, dim: str | None) -> Descriptions:
    labelled = hasattr(data, "dims")
    if dim is not None and dim not in getattr(data, "dims", ()):
        raise DataError(
            f"dim={dim!r} needs a DataArray with that dimension; for an array, use axis="
        )
    theta = observed_radians(data)
    axis = (
        data.dims.index(dim)
        if dim is not None
        else whole_number(axis, "the axis", -theta.ndim, theta.ndim - 1)
    )
    if labelled and hasattr(weights, "dims"):
        weights = weights.reindex_like(data).broadcast_like(data).transpose(*data.dims)
    elif axis % theta.ndim == 0 and np.ndim(weights) == 1:
        weights = aligned(weights, data, "weights")
    counts = np.ones(()) if weights is None else as_masked(weights, "weights")
    counts = np.ma.filled(counts, 0)
    if counts.ndim == 1 and len(counts) == theta.shape[axis]:
        counts = np.expand_dims(counts, [i for i in range(theta.ndim) if i != axis % theta.ndim])
    elif counts.ndim and counts.shape != theta.shape:
        raise DataError(
            f"the weights must lie along the axis or have shape {theta.shape}, not {counts.shape}"
        )
    theta, counts = (np.moveaxis(v, axis, -1) for v in np.broadcast_arrays(theta, counts))
    names = [field.name for field in fields(Descriptions)]
    found = np.full((len(names), *theta.shape[:-1]), np.nan)
    for index in np.ndindex(theta.shape[:-1]):
        record = Record.from_angles(
            theta[index], resolution=0, units="radians", weights=counts[index]
        )
        if record.weights is not None and record.weights.any():
            own = _describe(as_sample(record), 1)
            found[:, *index] = [getattr(own, name) for name in names]
    if not labelled:
        return Descriptions(*found)
    like = data.isel({data.dims[axis]: 0}, drop=True)
    return Descriptions(
        *(type(data)(v, like.coords, like.dims, name) for name, v in zip(names, found, strict=True))
    )


def _describe(binned: Sample, sectors: int) -> Description:
    sample, fold = binned.unsnapped or binned, binned.terms.fold
    angles, counts = sample.angles, sample.weights
    mean, variance = map(float, mean_and_variance(angles, counts))
    levels = (25, 50, 75)
    quartiles = summaries.percentiles(angles, counts * sample.capacity / sample.n, levels) / fold
    return Description(
        binned.record,
        sample.n,
        mean / fold,
        1 - variance,
        variance,
        math.sqrt(-2 * math.log1p(-variance)) / fold if variance < 1 else math.inf,
        summaries.median(angles, counts) / fold,
        float(evaluate(_kappa, variance, block=1)),
        dict(zip(levels, quartiles.tolist(), strict=True)),
        summaries.sector_shares(binned.angles, binned.weights, binned.resolution, sectors)
        / binned.n,
        *skewness_and_kurtosis(angles - mean, counts / sample.n),
        binned.independent,
    )


@dataclass(frozen=True, repr=False)
class TorusDescription(Result):
    """Summary statistics of pairs of angles, from `describe`.

    Attributes:
        data: what was read: the number of `rows`, and the `columns`.
        n: the number of rows, or the sum of their weights.
        angles: each angle's own `Description`.
        mean: the (2,) mean directions in radians.
        correlation: Fisher and Lee's coefficient. `circjax.correlation` tests it.
    """

    data: VectorAccount
    n: float
    angles: tuple[Description, Description]
    mean: Floats
    correlation: float

    def _values(self) -> Values:
        summary = in_degrees(attributes(self, "n mean correlation"), ["mean"])
        each = [own.to_dict()["summary"] for own in self.angles]
        return {"data": self.data, "summary": summary, "angles": each}

    def _sections(self) -> Sections:
        pairs = zip(*(own._summary_rows()[:8] for own in self.angles), strict=True)
        # These angles are no compass directions.
        rows = [(a[0], *(re.sub(" [NESW]+", "", v) for v in (a[1], b[1]))) for a, b in pairs]
        names, notes = self.data.angle_names, [own._confidence[2] for own in self.angles]
        named = list(map("{}: {}".format, names, notes))
        means = " and ".join(map("{} {}".format, names, rows[0][1:]))
        return {
            "correlation": f"The means are {means}. Fisher and Lee's correlation is "
            f"{number(self.correlation, '.3f')}.",
            "summary": Table(("summary", *names), rows),
            "data": str(self.data),
            "dependence": notes[0] if notes[0] == notes[1] else named,
        }


def _describe_pairs(data: AnglePairs, independent: bool) -> TorusDescription:
    pairs, weights = data.counted().in_memory()
    first, second = (_describe(own, 16) for own in data.each_angle(independent))
    with np.errstate(invalid="ignore", divide="ignore"):
        r = Pairs.of_angles(pairs[:, 0], pairs[:, 1], weights / data.n, "fisher_lee").statistic
    means = np.array([first.mean, second.mean])
    return TorusDescription(data.account, first.n, (first, second), means, float(r))


def describe(
    data: Data,
    sectors: int = 16,
    resolution: Resolution = "auto",
    *,
    weights: ArrayLike | None = None,
    axis: int | None = None,
    dim: str | None = None,
    independent: bool = False,
) -> Any:
    """Mean and median with their intervals, spread, shape, percentiles and sector shares.

    The summaries take angles as recorded. The sector shares divide each bin among the sectors that
    it overlaps, and the median's interval reaches to the edges of bins.

    Args:
        data: a record, angles in radians, (n, d) vectors, or the result of `torus`.
        sectors: the number of equal sectors, the first centred on 0.
        resolution: the step in radians that the angles were rounded to; 0 for exact ones.
        weights: (n,) numbers; they count as repeated rows.
        axis: summarise an array of any shape along this axis.
        dim: or a DataArray along this dimension.
        independent: ignore subjects and serial dependence in the intervals.

    Returns:
        A `Description`; along an axis, `Descriptions`; for vectors, a `SphereDescription`; for
            axes on a sphere, an `AxesDescription`; and for pairs, a `TorusDescription`.

    >>> round(math.degrees(describe(np.radians([350, 10, 30])).mean))
    10
    """
    if axis is not None or dim is not None:
        return _along(data, weights, axis, dim)
    data, weights = on_circle_or_sphere(data, weights)
    if isinstance(data, Vectors):
        require_plain(resolution=resolution not in ("auto", None, 0))
        if isinstance(data, AnglePairs):
            return _describe_pairs(data, independent)
        return (describe_axes if data.account.axial else describe_vectors)(data, independent)
    sectors = whole_number(sectors, "the number of sectors", 1, 3600)
    return _describe(as_sample(data, weights, resolution, independent), sectors)
