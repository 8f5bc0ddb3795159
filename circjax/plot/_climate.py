"""The figures and the report of a wind climate."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.results import sections
from circjax.plot._axes import (
    DATA_COLOUR,
    colour,
    compass,
    degrees_axis,
    flat,
    legend_above,
    legend_beside,
    require,
)
from circjax.plot._circular import percent, percent_rings, stack_by_speed
from circjax.plot._page import Draw, figure_grid, finding, html, tag, write_page
from circjax.records import Terms
from circjax.wind import Climate, histogram_of, mean_speeds

_WIND = Terms("wind")


def _column(rows: Sequence[object], name: str) -> Floats:
    return np.array([getattr(row, name) for row in rows])


def energy_rose(climate: Climate, *, ax: Axes | None = None) -> Axes:
    """Each sector's share of the energy, with its interval, beside its share of the time.

    Args:
        climate: the result of `fit_climate`.
        ax: polar axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    require(isinstance(climate, Climate), climate, "the result of fit_climate")
    ax, width = compass(ax, _WIND), 0.92 * TWO_PI / len(climate.sectors)
    centres, time, energy, ends = (
        _column(climate.sectors, name)
        for name in ("centre", "share", "energy_share", "energy_interval")
    )
    ax.bar(centres, time, width, color=DATA_COLOUR, label="time", zorder=1.2)
    ax.bar(centres, energy, 0.55 * width, color=colour(0), label="energy", zorder=1.3)
    label = f"{climate.level * 100:g}% interval"
    ax.vlines(centres, *ends.T, color="black", linewidth=1, label=label)
    percent_rings(ax, centres, np.maximum(time, ends[:, 1]))
    legend_beside(ax, title="share of")
    return ax


def _wind_rose(climate: Climate, ax: Axes) -> None:
    step = max(round(climate.mean_speed / 2), 1)
    bins = histogram_of(climate).binned(step).shares.T
    classes = {f"{i * step}–{(i + 1) * step}": shares for i, shares in enumerate(bins[:5])}
    classes |= {f"≥ {5 * step}": bins[5:].sum(0)} if len(bins) > 5 else {}
    stack_by_speed(ax := compass(ax, _WIND), _WIND, _column(climate.sectors, "centre"), classes)
    legend_beside(ax, title="speed (m/s)")


def _speed_by_direction(climate: Climate, ax: Axes) -> None:
    ax, theta = flat(ax), np.arange(720) * TWO_PI / 720
    ax.plot(np.degrees(theta), mean_speeds(climate, theta), color=colour(0), label="model")
    centres, means = (_column(climate.sectors, name) for name in ("centre", "mean_speed"))
    x, y = np.r_[np.degrees(centres), 360], np.r_[means, means[0]]
    ax.plot(x, y, "o", color=colour(1), clip_on=False, label="measured, by sector")
    degrees_axis(ax, _WIND)
    ax.set(ylabel="mean speed (m/s)", ylim=(0, None))
    legend_above(ax)


def _speeds(climate: Climate, ax: Axes) -> None:
    ax, width = flat(ax), 1.0 if climate.mean_speed > 3 else 0.5
    _, middles, shares = histogram_of(climate).binned(width)
    heights = shares.sum(0) / width
    heights[0] -= climate.calm_share / width
    ax.bar(middles, heights, width, color=DATA_COLOUR, edgecolor="white", label="measured")
    speeds, theta = np.linspace(0, len(heights) * width, 300)[1:], np.arange(180) * TWO_PI / 180
    density = np.exp(climate.logpdf(theta[:, None], speeds)).mean(0) * TWO_PI
    ax.plot(speeds, (1 - climate.calm_share) * density, color=colour(0), label="model")
    energy = heights * middles**3 / (heights @ middles**3 * width)
    ax.plot(middles, energy, ":", color=colour(1), label="energy")
    calms = f", without the {climate.calm_share:.1%} of calms" if climate.calm_share > 0 else ""
    ax.set(xlabel=f"speed (m/s){calms}", xlim=(0, None), ylabel="share per m/s")
    ax.yaxis.set_major_formatter(percent)
    legend_above(ax)


def _by_month(climate: Climate, name: str, label: str, ax: Axes) -> None:
    ax, values = flat(ax), np.nan_to_num(_column(climate.months, name))
    ax.bar([m.month for m in climate.months], values, color=colour(1))
    ax.set_ylabel(label)
    if name == "coverage":
        ax.set_ylim(0, 1)
        ax.yaxis.set_major_formatter(percent)


def climate_report(climate: Climate, path: str | os.PathLike[str]) -> None:
    """Write the finding, the figures and the tables as one HTML file."""
    parts = sections(climate)

    def grid(**figures: tuple[str, Draw]) -> str:
        return figure_grid(
            (name, (text, partial(f, climate))) for name, (text, f) in figures.items()
        )

    months = ""
    if climate.months:
        power = partial(_by_month, name="power_density", label="power density (W/m²)")
        cover = partial(_by_month, name="coverage", label="coverage")
        months = tag("h2", "Months") + grid(
            coverage=(
                "Coverage: how much of each month has a direction and speed, or a calm",
                cover,
            ),
            power=("Power density in each month", power),
        )
        months += html(*parts["months"])
    # A stuck vane or a doubtful column changes every figure, so the reader's warnings come first.
    warnings = [f"Warning: {text}." for text in climate.data["warnings"]]
    body = [
        finding(*parts["finding"], *warnings),
        tag("h2", "Where the energy comes from"),
        grid(
            energy_rose=(
                "Energy rose: each sector's share of the energy and the time",
                energy_rose,
            ),
            rose=("Wind rose: the share of the time by sector and speed", _wind_rose),
        ),
        html(*parts["sectors"]),
        months,
        tag("h2", "The model"),
        html(*parts["model"]),
        grid(
            means=("Mean speed round the compass", _speed_by_direction),
            speeds=("Speeds from all directions, and those that carry the energy", _speeds),
        ),
        tag("h2", "The data"),
        html(*parts["data"], *parts["notes"]),
    ]
    write_page(path, "Wind climate", climate.data["source"], body, of_wind=True)
