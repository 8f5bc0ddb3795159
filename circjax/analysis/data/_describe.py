"""Summaries of a sample of directions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import Floats, mean_and_variance
from circjax._shared.compute import evaluate, whole_number
from circjax._shared.results import Result, bearing, in_degrees, number, plain, table
from circjax.analysis.data._sample import Data, Resolution, as_sample
from circjax.records import Record
from circjax.special.internal import inverse_complement
from circjax.stats import summaries


@dataclass(frozen=True, repr=False)
class Description(Result):
    """Angles are radians. An undefined figure is NaN, or infinite where that is its limit."""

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

    def to_dict(self) -> dict[str, Any]:
        names = ["n", "mean", "resultant", "variance", "std", "median", "kappa"]
        summary = {name: getattr(self, name) for name in names}
        summary = in_degrees(summary, ("mean", "std", "median"))
        summary["percentiles_deg"] = {str(p): math.degrees(v) for p, v in self.percentiles.items()}
        return plain({"data": self.data.to_dict(), "summary": summary, "sectors": self.sectors})

    def _summary_rows(self) -> list[tuple[str, str]]:
        return [
            ("mean direction", bearing(self.mean)),
            ("circular median", bearing(self.median)),
            ("mean resultant length", f"{self.resultant:.4f}"),
            ("circular variance", f"{self.variance:.4f}"),
            ("circular standard deviation", f"{math.degrees(self.std):.1f}°"),
            ("von Mises κ", number(self.kappa, ".4g")),
            *((f"{p}th percentile from north", bearing(v)) for p, v in self.percentiles.items()),
        ]

    def __str__(self) -> str:
        centres = np.arange(len(self.sectors)) * 2 * math.pi / len(self.sectors)
        bars = [
            (
                bearing(centre),
                f"{share:.1%}",
                ("█" * round(30 * share / self.sectors.max())).ljust(30),
            )
            for centre, share in zip(centres, self.sectors, strict=True)
        ]
        tables = table(("summary", ""), self._summary_rows()), table(("sector", "share", ""), bars)
        return "\n\n".join([str(self.data), *tables])


def _kappa(variance: Any) -> Any:
    return inverse_complement(None, variance)


def describe(
    data: Data,
    sectors: int = 16,
    resolution: Resolution = "auto",
    *,
    weights: ArrayLike | None = None,
) -> Description:
    """Mean, spread, median, percentiles and sector shares.

    The summaries take angles as recorded. Only the sector shares use the resolution, to divide
    each bin among the sectors that it overlaps.
    """
    sectors = whole_number(sectors, "the number of sectors", 1, 3600)
    binned = as_sample(data, weights, resolution)
    sample = binned.unsnapped or binned
    angles, counts = sample.angles, sample.weights
    mean, variance = map(float, mean_and_variance(angles, counts))
    levels = (25, 50, 75)
    quartiles = summaries.percentiles(angles, counts * sample.capacity / sample.n, levels)
    return Description(
        binned.record,
        sample.n,
        mean,
        1 - variance,
        variance,
        math.sqrt(-2 * math.log1p(-variance)) if variance < 1 else math.inf,
        summaries.median(angles, counts),
        float(evaluate(_kappa, variance, block=1)),
        dict(zip(levels, quartiles.tolist(), strict=True)),
        summaries.sector_shares(binned.angles, binned.weights, binned.resolution, sectors)
        / binned.n,
    )
