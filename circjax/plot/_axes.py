"""Axes in compass convention."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.projections.polar import PolarAxes
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax._shared.results import COMPASS_POINTS
from circjax.records import Terms

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
DATA_COLOUR = "#C5CFD8"
_POINTS = COMPASS_POINTS[::2]


def require(found: bool, value: object, wanted: str) -> None:
    """Refuse the wrong kind of result before a figure is opened for it."""
    if not found:
        raise DataError(f"expected {wanted}, not {type(value).__name__}")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def _new(size: tuple[float, float], **options: str) -> Axes:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained").add_subplot(**options)


def flat(ax: Axes | None) -> Axes:
    ax = _new((6.4, 4.2)) if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def compass(ax: Any, terms: Terms) -> PolarAxes:
    """Polar axes with north or midnight up, and angles clockwise."""
    ax = _new((6.4, 5), projection="polar") if ax is None else ax
    if ax.name != "polar":
        raise DataError("this figure needs polar axes: make them with projection='polar'")
    ax.set_theta_zero_location("N")
    ax.set_theta_direction(-1)
    ticks = range(0, 360, 45)
    labels = _POINTS if terms.noun == "direction" else [_tick(tick, terms) for tick in ticks]
    ax.set_thetagrids(ticks, labels)
    ax.set_rlabel_position(112)
    ax.tick_params(axis="y", labelsize=8)
    ax.grid(alpha=0.4)
    return ax


def _tick(degrees: float, terms: Terms) -> str:
    if terms.kind == "time":
        return "{:02.0f}:{:02.0f}".format(*divmod(4 * degrees, 60))
    point = "" if terms.axial else f"\n{_POINTS[round(degrees / 45) % 8]}"
    return f"{degrees:g}°{point}"


def degree_ticks(terms: Terms) -> tuple[NDArray[np.intp], list[str]]:
    """Their places on a scale of 0 to 360, on which axes lie doubled, and their labels."""
    ticks = np.arange(0, 361, 60 if terms.axial else 45)
    return ticks, [_tick(tick / terms.fold, terms) for tick in ticks]


def degrees_axis(ax: Axes, terms: Terms, label: str | None = None) -> None:
    ax.set_xticks(*degree_ticks(terms))
    own = {"wind": "direction the wind blows from", "time": "time of day"}.get(
        terms.kind, terms.noun
    )
    ax.set(xlim=(0, 360), xlabel=label or (terms.noun if terms.axial else own))


def round_the_circle(terms: Terms, theta: Floats, *values: Floats) -> tuple[Floats, ...]:
    """Angles as the models see them and their values, for polar axes. An axis is drawn twice."""
    angles = np.concatenate([(theta + 2 * np.pi * turn) / terms.fold for turn in range(terms.fold)])
    return angles, *(np.tile(v, terms.fold) for v in values)


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(frameon=False, fontsize=9, **options)


def legend_beside(ax: Axes, **options: Any) -> None:
    legend(ax, loc="upper left", bbox_to_anchor=(1.05, 1), **options)


def legend_above(ax: Axes) -> None:
    legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
