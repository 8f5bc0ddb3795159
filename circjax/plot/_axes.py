"""Axes in compass convention."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from circjax._shared.errors import DataError
from circjax._shared.results import COMPASS_POINTS

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
DATA_COLOUR = "#C5CFD8"
_POINTS = COMPASS_POINTS[::2]


def require(found: bool, value: Any, wanted: str) -> None:
    """Refuse the wrong kind of result before a figure is opened for it."""
    if not found:
        raise DataError(f"expected {wanted}, not {type(value).__name__}")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def _new(size: tuple[float, float], **options: Any) -> Any:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained").add_subplot(**options)


def flat(ax: Axes | None) -> Axes:
    ax = _new((6.4, 4.2)) if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def compass(ax: Any) -> Any:
    """Polar axes with north up and angles clockwise."""
    ax = _new((6.4, 5), projection="polar") if ax is None else ax
    if ax.name != "polar":
        raise DataError("this figure needs polar axes: make them with projection='polar'")
    ax.set_theta_zero_location("N")
    ax.set_theta_direction(-1)
    ax.set_thetagrids(range(0, 360, 45), _POINTS)
    ax.set_rlabel_position(112)
    ax.tick_params(axis="y", labelsize=8)
    ax.grid(alpha=0.4)
    return ax


def degrees_axis(ax: Axes, label: str = "direction the wind blows from") -> None:
    ticks = np.arange(0, 361, 45)
    ax.set_xticks(ticks, [f"{t}°\n{_POINTS[t // 45 % 8]}" for t in ticks])
    ax.set(xlim=(0, 360), xlabel=label)


def legend_beside(ax: Axes, **options: Any) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1.05, 1), frameon=False, fontsize=9, **options)
