"""Figures of simulation studies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from circjax._shared.angles import TWO_PI, centre, wrap
from circjax._shared.errors import DataError
from circjax.plot._axes import (
    DATA_COLOUR,
    colour,
    flat,
    legend,
    legend_above,
    legend_beside,
    require,
)
from circjax.study.internal import (
    Contrasts,
    Row,
    Study,
    each_kept,
    each_row,
    shown_figure,
    telling_figures,
    varying_conditions,
)

_GREY, _MARKERS, _DASHES = "#888888", "os^Dv<>p", ("-", "--", ":", "-.")
_MOST_INTERVALS = 1000


def _chosen(result: Study, quantity: str | None, figure: str) -> tuple[str, list[tuple[Row, Row]]]:
    """The quantity, which by default is the first that has this figure, and its rows."""
    require(isinstance(result, Study), result, "the result of a study")
    rows = list(each_row(result))
    having = (row for _, row in rows if figure in telling_figures(result, row))
    quantity = quantity or next(having, rows[0][1])["quantity"]
    rows = [(cell, row) for cell, row in rows if row["quantity"] == quantity]
    if not rows or f"{figure}_se" not in rows[0][1]:
        raise DataError(f"the study has no {figure} of {quantity}")
    return quantity, rows


def _setting(cell: Row, names: Sequence[str]) -> str:
    values = (cell.get(name, "") for name in names)
    texts = (f"{value:.4g}" if isinstance(value, float) else value for value in values)
    return ", ".join(map("{} = {}".format, names, texts))


def _title(result: Study, row: Row, figure: str) -> str:
    title = f"{figure} of {row['quantity']}".removesuffix(" of p_value")
    if not isinstance(result, Contrasts):
        return title
    return f"{title}, {'against' if _ideal(result, figure) else 'less that of'} {row['reference']}"


def _ideal(result: Study, figure: str) -> float | None:
    """Where a line marks no bias, honest errors, or no difference."""
    if figure in ("se_ratio", "efficiency", "relative_precision"):
        return 1
    return 0 if figure == "bias" or isinstance(result, Contrasts) else None


def _points(rows: Sequence[tuple[Any, Row]], figure: str) -> tuple[list[Any], Any, Any]:
    """Places, values, and two Monte Carlo standard errors."""
    values, errors = np.transpose([shown_figure(row, figure) for _, row in rows])
    return [place for place, _ in rows], values, 2 * errors


def study(
    result: Study,
    quantity: str | None = None,
    figure: str = "bias",
    *,
    x: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one figure of a study against a condition, ± two Monte Carlo standard errors.

    Each line is one method, in one setting of the other conditions.

    Args:
        result: the result of `study.run` or of a ready-made study, or its `contrasts`.
        quantity: the name of the estimate; by default the first that has this figure.
        figure: "bias", "rmse", "coverage", "mean", "power" or "se_ratio"; for contrasts also
            "efficiency" or "relative_precision".
        x: the condition on the horizontal axis; by default "n", or else the first that varies.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    (quantity, rows), varying = _chosen(result, quantity, figure), varying_conditions(result)
    x = x or ("n" if "n" in varying else next(iter(varying or result.conditions[0]), ""))
    if x not in rows[0][0]:
        raise DataError(f"the study has no {figure} of {quantity} against {x}")
    # A condition that follows from x, as the number of groups does from n, makes no new line.
    places = {str(cell[x]) for cell, _ in rows}
    others = [n for n in varying if len({(str(c[x]), str(c[n])) for c, _ in rows}) > len(places)]
    lines: dict[tuple[str, str], list[tuple[Any, Row]]] = {}
    for cell, row in rows:
        lines.setdefault((row.get("method", ""), _setting(cell, others)), []).append((cell[x], row))
    names, settings = (list(dict.fromkeys(part)) for part in zip(*lines, strict=True))
    ax = flat(ax)
    for (name, setting), points in lines.items():
        # With several methods, the colour tells those apart and the dashes the settings.
        own, other = names.index(name), settings.index(setting)
        own, other = (own, other) if len(names) > 1 else (other, 0)
        ax.errorbar(
            *_points(points, figure),
            marker=_MARKERS[other % len(_MARKERS)],
            linestyle=_DASHES[other % len(_DASHES)],
            capsize=3,
            color=colour(own),
            label=", ".join(filter(None, (name, setting))),
        )
    if (ideal := _ideal(result, figure)) is not None:
        ax.axhline(ideal, color=_GREY, linewidth=1)
    ax.set(xlabel=x, ylabel=_title(result, rows[0][1], figure))
    if others or any(names):
        (legend_beside if len(lines) > 5 else legend)(ax)
    return ax


def methods(
    result: Study, quantity: str | None = None, figure: str = "bias", *, ax: Axes | None = None
) -> Axes:
    """Plot one figure of each method side by side, ± two Monte Carlo standard errors.

    Each band is one cell of the study.

    Args:
        result: the result of `study.run`, or its `contrasts`.
        quantity: the name of the estimate; by default the first that has this figure.
        figure: as for `study`.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    (_, rows), varying = _chosen(result, quantity, figure), varying_conditions(result)
    bands = list(dict.fromkeys(_setting(cell, varying) for cell, _ in rows))
    own: dict[str, list[tuple[int, Row]]] = {}
    for cell, row in rows:
        own.setdefault(row.get("method", ""), []).append(
            (bands.index(_setting(cell, varying)), row)
        )
    ax = flat(ax)
    for at, (name, points) in enumerate(own.items()):
        places, values, errors = _points(points, figure)
        heights = np.array(places) + 0.8 * ((at + 0.5) / len(own) - 0.5)
        marker = _MARKERS[at % len(_MARKERS)]
        ax.errorbar(
            values, heights, None, errors, marker, markersize=4, color=colour(at), label=name
        )
    for band in range(0, len(bands), 2):
        ax.axhspan(band - 0.5, band + 0.5, color=DATA_COLOUR, alpha=0.25, linewidth=0)
    if (ideal := _ideal(result, figure)) is not None:
        ax.axvline(ideal, color=_GREY, linewidth=1)
    ax.set_yticks(range(len(bands)), bands)
    ax.set(xlabel=_title(result, rows[0][1], figure), ylim=(len(bands) - 0.5, -0.5))
    if any(own):
        legend_above(ax)
    return ax


def zip_plot(
    result: Study,
    quantity: str | None = None,
    method: str | None = None,
    cell: int = 0,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot one method's intervals about the truth, ranked by how nearly they miss it.

    This is Morris, White and Crowther's zip plot. Intervals that miss are at the top, and the band
    is the coverage ± two Monte Carlo standard errors. Misses on one side show a bias, and misses on
    both sides show intervals that are too short. At most 1,000 are drawn, evenly by rank.

    Args:
        result: the result of `study.run`, with `keep=True`.
        quantity: the name of an estimate that has an `Interval`; by default the first.
        method: the name of the method; by default the first that has this estimate.
        cell: the place of the cell in the study's `conditions`.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    quantity, _ = _chosen(result, quantity, "coverage")
    if cell not in range(len(result.conditions)):
        raise DataError(f"the cell must be from 0 to {len(result.conditions) - 1}, not {cell!r}")
    found = (
        (row, kept)
        for own, row, kept in each_kept(result)
        if own is result.conditions[cell] and row["quantity"] == quantity
        if method in (None, row.get("method")) and not np.isnan(row["coverage"])
    )
    if (first := next(found, None)) is None:
        whose = "this study" if method is None else f"the method {method!r}"
        raise DataError(f"{whose} has no intervals for {quantity} with a known truth, in that cell")
    row, kept = first
    value, low, high, truth = kept[:, ~np.isnan(kept[0])]
    error, below, above = value - truth, value - low, high - value
    if not np.isnan(row["resultant"]):
        whole = high - low >= TWO_PI
        error, below, above = (
            centre(error),
            *(np.where(whole, np.pi, wrap(v)) for v in (below, above)),
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        # Over 1 if the interval misses, whether or not it is symmetric.
        order = np.argsort(np.nan_to_num(np.abs(error) / np.where(error > 0, below, above)))
    ranks = np.linspace(0, len(order) - 1, min(len(order), _MOST_INTERVALS)).round().astype(int)
    low, high = (error - below)[order[ranks]], (error + above)[order[ranks]]
    reach = np.quantile([abs(end) for end in (*low, *high, 1e-300) if np.isfinite(end)], 0.995)
    ax, heights, covers = flat(ax), (ranks + 0.5) / len(order), (low <= 0) & (high >= 0)
    for own, shade, label in ((covers, colour(5), "covers"), (~covers, colour(0), "misses")):
        ends = (end[own].clip(-2 * reach, 2 * reach) for end in (low, high))
        ax.hlines(heights[own], *ends, color=shade, linewidth=0.6, label=label)
    coverage, spread = row["coverage"], 2 * row["coverage_se"]
    ax.axhspan(coverage - spread, coverage + spread, color="black", alpha=0.25, linewidth=0)
    ax.axvline(0, color="black", linewidth=1)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    names = row.get("method"), _setting(result.conditions[cell], varying_conditions(result))
    ax.set_title(f"{', '.join(filter(None, names))}\ncoverage {coverage:.1%}".strip(), fontsize=10)
    ax.set(xlabel=f"interval for {quantity}, less the truth", ylabel="rank")
    ax.set(xlim=(-1.05 * reach, 1.05 * reach), ylim=(0, 1))
    ax.legend(loc="lower right", fontsize=9, edgecolor="none")
    return ax
