"""Figures of a fitted LFRM, for `circjax lfrm --figures`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

from circjax._shared.angles import Floats, centre, wrap
from circjax.analysis.lfrm import LFRMFit, sums_and_inflation
from circjax.plot._axes import colour, degrees_axis, flat, legend_above
from circjax.records import Terms
from circjax.wind import Changes, through_time


def _group_means(fit: LFRMFit) -> Floats:
    """The mean directions of x and y, in the groups that have both."""
    cos, sin, rows = map(np.asarray, sums_and_inflation(fit)[0])
    return wrap(np.arctan2(sin, cos))[:, (rows > 0).all(0)]


def _draw_groups(ax: Axes, x: Floats, y: Floats) -> None:
    style = {"markersize": 6} if len(x) < 200 else {"markersize": 2.5, "alpha": 0.5}
    ax.plot(np.degrees(x), np.degrees(y), ".", color=colour(1), label="group means", **style)
    degrees_axis(ax, Terms(), "x")


def relationship(fit: LFRMFit, *, ax: Axes | None = None) -> Axes:
    """y against x, with the fitted line."""
    ax, alpha = flat(ax), float(np.degrees(centre(fit.alpha)))
    _draw_groups(ax, *_group_means(fit))
    # The line leaves at the top or the bottom, and comes in again at the other.
    x = np.array([0, 360, np.nan] * 2)
    y = x + alpha - np.repeat([0, np.copysign(360, alpha)], 3)
    ax.plot(x, y, color=colour(0), linewidth=1, label=f"y = x + α, with α = {alpha:.2f}°")
    ax.set(ylim=(0, 360), yticks=range(0, 361, 45), ylabel="y (°)")
    legend_above(ax)
    return ax


def residuals(fit: LFRMFit, *, ax: Axes | None = None) -> Axes:
    """What the rotation leaves, against x: a pattern shows that it varies with direction."""
    ax, (x, y) = flat(ax), _group_means(fit)
    _draw_groups(ax, x, centre(y - x - fit.alpha))
    ax.axhline(0, color=colour(0), linewidth=1)
    ax.set_ylabel("y − x − α, of group means (°)")
    return ax


def changes(found: Changes, *, ax: Axes | None = None) -> Axes:
    """The rotation through time, with each step and the span in which it may have come."""
    ax, middle, (times, rotations) = flat(ax), found.alphas[0], through_time(found)
    dots, levels = (np.degrees(middle + centre(v - middle)) for v in (rotations, found.alphas))
    ax.plot(times, dots, ".", color=colour(1), markersize=3, label="means over blocks of time")
    edges = np.array([times[0], *(step.time for step in found.steps), times[-1]])
    ax.step(edges, np.r_[levels, levels[-1]], where="post", color=colour(0), label="α")
    for step, height in zip(found.steps, (levels[1:] + levels[:-1]) / 2, strict=True):
        span: Any = step.earliest, step.latest
        ax.axvspan(*span, color=colour(0), alpha=0.15, linewidth=0)
        place: Any = step.time, height
        ax.annotate(f"{np.degrees(step.step):+.1f}°", place, (4, 0), textcoords="offset points")
    ax.margins(x=0)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_ylabel("y − x, less the effect of direction (°)")
    legend_above(ax)
    return ax
