"""Figures of directions and of the models fitted to them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from circjax._shared.angles import TWO_PI, Floats, centre
from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import Data, Sample, as_sample
from circjax.analysis.fits import CircularFit, estimate_of
from circjax.analysis.ranking import Comparison
from circjax.analysis.smoothing import KernelDensity, curve_of
from circjax.plot._axes import (
    DATA_COLOUR,
    colour,
    compass,
    degree_ticks,
    degrees_axis,
    flat,
    legend,
    legend_beside,
    round_the_circle,
)
from circjax.records import Terms
from circjax.stats.summaries import sector_edges, sector_shares

Fits = CircularFit | Comparison | Sequence[CircularFit]
Densities = Fits | KernelDensity | Sequence[CircularFit | KernelDensity]
_KERNEL_STYLE = {"color": "black", "ls": "--", "lw": 1, "label": "kernel", "zorder": 10}


def _listed(fits: Any, kinds: Any = CircularFit) -> list[Any]:
    """The fits; of a comparison, the best of each of its three best families."""
    if isinstance(fits, Comparison):
        firsts: dict[str, CircularFit] = {}
        for fit in fits.ranking:
            firsts.setdefault("von_mises" if fit.name == "mixture 1" else fit.family, fit)
        return list(firsts.values())[:3]
    listed = list(fits) if isinstance(fits, Iterable) else [fits]
    if not listed or not all(isinstance(fit, kinds) for fit in listed):
        hint = "; for a posterior, use plot.predictive_check(posterior)"
        raise DataError(
            "this figure takes a fit on the circle, a list of them or a comparison, not "
            + type(fits).__name__
            + hint * (hasattr(type(fits), "draws") or hasattr(fits, "posterior"))
        )
    return listed


def _per_unit(terms: Terms) -> tuple[float, str]:
    """What turns a model's density into one per degree or per hour, and its name."""
    degrees, unit = (15, "hour") if terms.kind == "time" else (1, "degree")
    return math.radians(degrees) * terms.fold, f"density per {unit}"


class _Curve(NamedTuple):
    sample: Sample
    angles: Floats  # as the models see them
    densities: Floats
    style: dict[str, Any]


def _curves(fits: Densities) -> Iterator[_Curve]:
    for index, fit in enumerate(_listed(fits, CircularFit | KernelDensity)):
        if isinstance(fit, KernelDensity):
            yield _Curve(*curve_of(fit), _KERNEL_STYLE)
            continue
        theta = np.append((estimate := estimate_of(fit)).grid, TWO_PI)
        style = {"color": colour(index), "label": fit.name, "zorder": 9 - index / 10}
        yield _Curve(estimate.sample, theta, np.exp(estimate.logpdf(theta)), style)


def _bars(sample: Sample, bins: int | None) -> tuple[Floats, Floats]:
    """Centres and densities of bars that are a whole number of the data's own bins wide."""
    if bins is None:
        bins = 72 if sample.n > 5000 else 36 if sample.n > 300 else 18
        bins = round(TWO_PI / sample.resolution) if sample.resolution > TWO_PI / 40 else bins
    bins = whole_number(bins, "bins", 2, 3600)
    offset = sample.record.offset * sample.terms.fold
    shares = sector_shares(sample.angles - offset, sample.weights, sample.resolution, bins)
    return offset + np.arange(bins) * TWO_PI / bins, shares / sample.n * bins / TWO_PI


def _draw_bars(ax: Axes, centres: Floats, heights: Floats, width: float) -> None:
    ax.bar(centres, heights, width, color=DATA_COLOUR, edgecolor="white", lw=0.5, label="observed")


def _rings(ax: Any, centres: Floats, heights: Floats, most: int) -> None:
    """Labelled rings, with the labels where the bars are shortest."""
    top = ax.get_ylim()[1]
    ticks = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(0, top)
    ax.set_yticks([tick for tick in ticks if 0 < tick < top])
    emptiest = centres[np.argmin(heights)]
    ax.set_rlabel_position(math.degrees(emptiest))
    for label in ax.get_yticklabels():
        label.set(ha="center", va="center")


def percent(share: float, _: object) -> str:
    return f"{100 * share:g}%"


def percent_rings(ax: Axes, centres: Floats, heights: Floats) -> None:
    ax.set_ylim(0, 1.05 * heights.max())
    _rings(ax, centres, heights, 6)
    ax.yaxis.set_major_formatter(percent)


def stack_by_speed(ax: Axes, terms: Terms, centres: Floats, classes: dict[str, Floats]) -> None:
    """A rose, from each sector's share of the rows in each class of speed. "" is any speed."""
    fills, bottom = colormaps["viridis_r"](np.linspace(0.05, 0.95, len(classes))), 0 * centres
    for (label, shares), fill in zip(classes.items(), fills, strict=True):
        style: Any = {
            "color": {"": colour(1), "unknown": DATA_COLOUR}.get(label, fill),
            "zorder": 1.2,
        }
        theta, heights, below = round_the_circle(terms, centres, shares, bottom)
        ax.bar(theta, heights, 0.92 * TWO_PI / len(theta), below, label=label, **style)
        bottom = bottom + shares
    percent_rings(ax, centres / terms.fold, bottom)


def speed_edges(speeds: Floats | None) -> list[float]:
    """Round bounds for about five classes of speed."""
    if speeds is None or not np.any(speeds > 0):
        return []
    locator = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10])
    return list(locator.tick_values(0, np.nanquantile(speeds, 0.97))[1:-1])


def _speed_classes(speeds: Floats, edges: Sequence[float] | None) -> dict[str, Any]:
    edges = speed_edges(speeds) if edges is None else edges
    ends = [0, *sorted(edge for edge in edges if edge > 0), np.inf]
    classes = {
        f"{low:g}–{high:g}" if high < np.inf else f"≥ {low:g}": (speeds >= low) & (speeds < high)
        for low, high in pairwise(ends)
    }
    unknown = ~(speeds >= 0)
    return classes | ({"unknown": unknown} if unknown.any() else {})


def rose(
    data: Data | Sample,
    sectors: int = 16,
    *,
    speeds: Sequence[float] | None = None,
    ax: Any = None,
    weights: Any = None,
) -> Any:
    """A rose of the used rows, stacked by speed if there are any.

    Args:
        data: a record, or (n,) radians. Axes are drawn both ways, and times on a clock face.
        sectors: their number round the whole circle.
        speeds: the edges of the classes of speed.
        ax: polar axes to draw on.
        weights: (n,) numbers; they count as repeated rows.

    Returns:
        The axes.
    """
    sample, sectors = as_sample(data, weights), whole_number(sectors, "sectors", 2, 360)
    record, terms, ax = sample.record, sample.terms, compass(ax, sample.terms)
    sectors = -(-sectors // terms.fold)
    weights = sample.row_weights
    counts = {"": sample.weights}
    if record.speeds is not None and np.any(record.speeds > 0):
        counts = {
            label: np.bincount(sample.positions, weights * rows, sample.distinct).astype(float)
            for label, rows in _speed_classes(record.speeds, speeds).items()
        }
    shares = {
        label: sector_shares(sample.angles, own, sample.resolution, sectors) / sample.n
        for label, own in counts.items()
    }
    stack_by_speed(ax, terms, sector_edges(sectors)[:-1] + math.pi / sectors, shares)
    if "" not in shares:
        legend_beside(ax, title=f"speed ({record.speed_unit})" if record.speed_unit else "speed")
    if record.calm:
        ax.set_xlabel(f"calm in {record.calm / (record.rows - record.missing):.1%} of observations")
    return ax


def histogram(fits: Densities, bins: int | None = None, *, ax: Axes | None = None) -> Axes:
    """The data's histogram under the fitted densities.

    Args:
        fits: a fit on the circle, a kernel density, a list of either, or a comparison.
        bins: the number of bars; by default one that suits the rows and their rounding.
        ax: axes to draw on.

    Returns:
        The axes.
    """
    listed, ax = list(_curves(fits)), flat(ax)
    centres, heights = _bars(listed[0].sample, bins)
    scale, name = _per_unit(terms := listed[0].sample.terms)
    width = 360 / len(centres)
    # The bar across north shows at both ends.
    laps = np.degrees(np.r_[centres[-1] - TWO_PI, centres, centres[0] + TWO_PI])
    seen = np.abs(laps - 180) < 180 + width / 2 - 1e-9
    _draw_bars(ax, laps[seen], np.pad(heights, 1, "wrap")[seen] * scale, width)
    for _, theta, values, style in listed:
        ax.plot(np.degrees(theta), values * scale, **style)
    degrees_axis(ax, terms)
    ax.set(ylabel=name, ylim=(0, (1.25 if len(listed) > 3 else 1.15) * ax.get_ylim()[1]))
    legend(ax, loc="upper center", ncols=min(len(listed) + 1, 3 if len(listed) > 3 else 4))
    return ax


def density(fits: Densities, bins: int | None = None, *, ax: Any = None) -> Any:
    """The fitted densities and the data, drawn outwards from a circle.

    Args:
        fits: a fit on the circle, a kernel density, a list of either, or a comparison.
        bins: the number of bars; by default one that suits the rows and their rounding.
        ax: polar axes to draw on.

    Returns:
        The axes.
    """
    listed = list(_curves(fits))
    scale, name = _per_unit(terms := listed[0].sample.terms)
    ax = compass(ax, terms)
    centres, heights = round_the_circle(terms, *_bars(listed[0].sample, bins))
    _draw_bars(ax, centres, heights * scale, TWO_PI / len(centres))
    for _, theta, values, style in listed:
        ax.plot(*round_the_circle(terms, theta, values * scale), **style)
    ax.set_ylim(bottom=0)
    ax.set_rorigin(-0.5 * ax.get_ylim()[1])
    _rings(ax, centres, heights, 4)
    legend_beside(ax, title=name)
    return ax


def cdf(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """The empirical and fitted CDFs from north. A rounded angle is spread over its bin.

    Args:
        fits: a fit on the circle, a list of them, or a comparison.
        ax: axes to draw on.

    Returns:
        The axes.
    """
    listed, ax = _listed(fits), flat(ax)
    sample = estimate_of(listed[0]).sample
    laps = np.concatenate([sample.angles + turn for turn in (-TWO_PI, 0, TWO_PI)])
    upper = np.cumsum(np.tile(sample.weights, 3)) / sample.n
    x = (laps[:, None] + np.array([-0.5, 0.5]) * sample.resolution).ravel()
    y = np.stack([np.r_[0, upper[:-1]], upper], axis=1).ravel()
    y -= np.interp(0, x, y) if sample.resolution else 1
    ax.plot(np.degrees(x), y, color=DATA_COLOUR, linewidth=5, label="observed")
    for i, fit in enumerate(listed):
        levels, angles = estimate_of(fit).cdf_table
        ax.plot(np.degrees(angles), levels, color=colour(i), linewidth=1.2, label=fit.name)
    degrees_axis(ax, sample.terms)
    ax.set(ylim=(0, 1), ylabel=f"share from {sample.terms.origin}, clockwise")
    legend(ax)
    return ax


def qq(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """Each observed angle against the model's quantile of the same rank.

    Args:
        fits: a fit on the circle, a list of them, or a comparison.
        ax: axes to draw on.

    Returns:
        The axes.
    """
    listed, ax = _listed(fits), flat(ax)
    ax.axline((0, 0), (360, 360), color="#888888", linewidth=1)
    for i, fit in enumerate(listed):
        observed, predicted = estimate_of(fit).pairs()
        # Tied rows become one point, and each point takes the turn nearest the diagonal.
        angles, index = np.unique(observed, return_inverse=True)
        shift = np.bincount(index, centre(predicted - observed)) / np.bincount(index)
        size = 4 if len(angles) < 200 else 1.5
        ax.plot(
            np.degrees(angles + shift),
            np.degrees(angles),
            "o",
            color=colour(i),
            markersize=size,
            label=fit.name,
            zorder=9 - i / 10,
        )
    terms = estimate_of(listed[0]).sample.terms
    degrees_axis(ax, terms, "model quantile")
    ticks, labels = degree_ticks(terms)
    ax.set_yticks(ticks, [label.partition("\n")[0] for label in labels])
    ends = min(-10, ax.dataLim.x0 - 5), max(370, ax.dataLim.x1 + 5)
    ax.set(xlim=ends, ylim=(-10, 370), ylabel=f"observed {terms.noun}")
    legend(ax, numpoints=3)
    return ax
