"""The figures of a simulation-based calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
from matplotlib.axes import Axes

from circjax._shared.errors import DataError
from circjax.plot._axes import DATA_COLOUR, colour, flat, legend, legend_beside, require

if TYPE_CHECKING:
    from circjax.bayes import Calibration


def _ranks(result: Calibration, ax: Axes) -> None:
    band = np.pad(result.band, [(0, 0), (1, 1)], constant_values=(0, 1))
    grid = np.linspace(0, 1, band.shape[1])
    ax.fill_between(grid, *(band - grid), color=DATA_COLOUR, alpha=0.6, lw=0, label="99% band")
    for i, (name, ranks) in enumerate(result.ranks.items()):
        shares = np.mean(ranks[np.isfinite(ranks), None] < grid, 0)
        ax.plot(grid, shares - grid, "-" if i < 8 else "--", color=colour(i), label=name)
    ax.set(xlim=(0, 1), xlabel="rank of the truth", ylabel="ECDF less the uniform's")
    legend_beside(ax)


def _reliability(result: Calibration, ax: Axes) -> None:
    stated, frequency, error = (
        np.array([row[name] for row in result.reliability])
        for name in ("stated", "frequency", "error")
    )
    ax.plot([0, 1], [0, 1], color=DATA_COLOUR)
    ax.vlines(
        stated,
        *np.clip([stated - 2 * error, stated + 2 * error], 0, 1),
        color=DATA_COLOUR,
        linewidth=6,
        label="2 Monte Carlo errors",
    )
    ax.plot(stated, frequency, "o", color=colour(0), label="observed")
    ax.set(xlabel="stated probability of a size", ylabel="share that were true")
    legend(ax, loc="upper left")


def calibration(
    result: Calibration,
    kind: Literal["ranks", "reliability"] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot how far each quantity's ranks are from uniform, and how reliable probabilities are.

    A right posterior keeps all the curves in the band 99 times in 100. A curve above it means that
    the posterior is too high, and one that is above and then below, too narrow.

    Args:
        result: that of `bayes.calibrate`.
        kind: "ranks", or for "components" also "reliability". By default a new figure has all that
            the result has, side by side, and given axes get the ranks.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes; of two, those of the ranks.
    """
    import matplotlib.pyplot as plt

    from circjax.bayes import Calibration

    require(isinstance(result, Calibration), result, "the result of calibrate")
    kinds = ["ranks", "reliability"] if result.reliability else ["ranks"]
    if kind not in (None, *kinds):
        raise DataError(f"this calibration has only {' and '.join(kinds)} to plot, not {kind!r}")
    if result.failed == result.replicates:
        raise DataError("every replicate failed, so there are no ranks to plot")
    if result.reliability and kind is None and ax is None:
        ax, beside = plt.figure(figsize=(11, 4.2), layout="constrained").subplots(1, 2)
        _reliability(result, flat(beside))
    (_reliability if kind == "reliability" else _ranks)(result, ax := flat(ax))
    return ax
