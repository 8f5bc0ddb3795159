"""Figures of a fitted regression."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from circjax._shared.angles import TWO_PI, Floats
from circjax._shared.errors import DataError
from circjax.analysis.regression import Regression, covariates_of
from circjax.plot._axes import colour, degrees_axis, flat, legend_above, require
from circjax.records import Terms

_STRETCHES = 20


def _places(fit: Regression, against: str | None, ax: Axes) -> tuple[Floats, NDArray[np.intp]]:
    """Each row's place on the horizontal axis, which is labelled, and its stretch of that axis."""
    terms, covariates = Terms.of(fit.data), covariates_of(fit)
    if against is None:
        places = np.degrees(fit.predict()) * terms.fold
        degrees_axis(ax, terms, f"fitted {terms.noun}")
    elif against not in covariates:
        places = np.arange(1.0, len(fit.residuals) + 1)
        ax.set_xlabel("row")
    elif covariates[against].kind == "factor":
        _, labels, order = covariates[against]
        present, index = np.unique(labels, return_inverse=True)
        levels = [level for level in order if level in present]
        index = np.array([levels.index(level) for level in present])[index]
        turn = 90 * (len(levels) > 12)
        ax.set_xticks(range(len(levels)), levels, rotation=turn, parse_math=False)
        return index + np.random.default_rng(0).uniform(-0.25, 0.25, len(index)), index
    elif covariates[against].kind == "angle":
        places = np.degrees(covariates[against].values % TWO_PI)
        ax.set(xlim=(0, 360), xticks=range(0, 361, 45))
    else:
        places = covariates[against].values
    count = int(np.clip(len(places) // 8, 1, _STRETCHES))
    return places, np.searchsorted(np.quantile(places, np.arange(1, count) / count), places)


def residuals(fit: Regression, against: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A regression's residuals, with their circular mean in each stretch of the axis.

    Means that stray from 0 show a wrong mean direction, and a changing spread a changing κ.

    Args:
        fit: the result of `regress`.
        against: a covariate's name, or "row". By default it is the fitted direction.
        ax: axes to draw on.

    Returns:
        The axes.
    """
    require(isinstance(fit, Regression), fit, "the result of regress")
    if against not in (None, "row", *covariates_of(fit)):
        raise DataError(f"against must be {', '.join(covariates_of(fit))} or row, not {against!r}")
    ax, terms = flat(ax), Terms.of(fit.data)
    places, stretch = _places(fit, against, ax)
    unit, scale = ("hours", 12 / math.pi) if terms.kind == "time" else ("°", 180 / math.pi)
    style: Any = {"markersize": 6} if len(places) < 300 else {"markersize": 2, "alpha": 0.25}
    ax.plot(places, scale * fit.residuals, ".", color=colour(1), label="rows", **style)
    weights = np.ones(len(places)) if fit.data.weights is None else fit.data.weights
    doubled = terms.fold * fit.residuals
    rows, sums, cos, sin = (
        np.bincount(stretch, weights * values)[np.unique(stretch)]
        for values in (1, places, np.cos(doubled), np.sin(doubled))
    )
    means = scale * np.arctan2(sin, cos) / terms.fold
    ax.plot(sums / rows, means, "o-", color=colour(0), markersize=4, label="local means")
    ax.axhline(0, color=colour(7), linewidth=1)
    ax.set_xlabel(against or ax.get_xlabel(), parse_math=False)
    ax.set_ylabel(f"residual ({unit})")
    legend_above(ax)
    return ax
