"""The subjects of a hierarchical model, against their population."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from circjax._shared.angles import centre, mean_and_variance, wrap
from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.plot._axes import colour, flat, legend_above, require

if TYPE_CHECKING:
    from circjax.bayes import HierarchicalPosterior

_MOST_NAMED = 40


def subjects(
    posterior: HierarchicalPosterior,
    parameter: str | None = None,
    component: int = 0,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each subject's value of a parameter beside the typical subject's, with 95% intervals.

    With conditions, a line joins each subject's values. Without, subjects are in rising order.

    Args:
        posterior: the result of `bayes.hierarchical`.
        parameter: its name; by default the first that is not fixed.
        component: the index of a mixture's component.
        ax: axes to draw on.

    Returns:
        The axes.
    """
    from circjax.bayes import HierarchicalPosterior
    from circjax.bayes.internal import meaning_of

    require(isinstance(posterior, HierarchicalPosterior), posterior, "the result of hierarchical")
    name, size = parameter or next(iter(posterior.spread)), posterior.size or 1
    if f"subject_{name}" not in posterior.values:
        raise DataError(f"parameter must be one of {', '.join(posterior.spread)}, not {name!r}")
    slot, shape = whole_number(component, "component", 0, size - 1), posterior.rows.shape
    tables = (
        np.array([posterior.summary[key][end] for end in ("median", "low", "high")])
        for key in (name, f"subject_{name}")
    )
    both = np.concatenate(
        [v.reshape(3, n, shape[1], -1) for v, n in zip(tables, (1, shape[0]), strict=True)], 1
    )
    ax, label = flat(ax), name if both.shape[-1] == 1 else f"{name} of component {slot}"
    both, (domain, terms) = both[..., min(slot, both.shape[-1] - 1)], meaning_of(posterior, name)
    if domain.angle:
        both *= terms.fold
        middle = np.nan_to_num(mean_and_variance(both[0, 0])[0])
        middles = middle + centre(both[0, 0] - middle)
        medians = middles + centre(both[0] - middles)
        ends = medians - wrap(both[0] - both[1]), medians + wrap(both[2] - both[0])
        scale = 12 / math.pi if terms.kind == "time" else 180 / math.pi
        both = scale / terms.fold * np.array([medians, *ends])
        ax.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 3, 6, 10]))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda v, _: terms.angle(v / scale)))
    elif domain.bounded == (True, False) and np.nanmin(both) > 0:
        ax.set_yscale("log")
        wide = np.nanmax(both) > 100 * np.nanmin(both)
        ax.yaxis.set_major_locator(LogLocator(subs=(1,) if wide else (1, 1.5, 2, 3, 5, 7)))
        ax.yaxis.set(
            major_formatter=FuncFormatter(lambda v, _: f"{v:g}"), minor_formatter=NullFormatter()
        )
    typical, own = both[:, 0], np.where(posterior.rows > 0, both[:, 1:], np.nan)
    ranks = np.nanmean(own[0] - typical[0], 1).argsort().argsort()
    if posterior.conditions:
        ticks, names = np.arange(shape[1]), posterior.conditions
        places = ticks + np.linspace(-0.35, -0.08, shape[0])[ranks, None]
        ax.plot(places.T, own[0].T, color=colour(1), alpha=0.3, linewidth=0.7)
        ax.vlines(ticks, *typical[1:], color=colour(0), linewidth=3)
        ax.plot(ticks, typical[0], "D", color=colour(0), markersize=7, label="typical subject")
    else:
        ticks, names, places = ranks, posterior.subject_names, ranks[:, None]
        if np.isfinite(typical).all():
            ax.axhspan(*typical[1:, 0], color=colour(0), alpha=0.15, linewidth=0)
        ax.axhline(typical[0, 0], color=colour(0), label="typical subject")
    ax.vlines(places.ravel(), *own[1:].reshape(2, -1), color=colour(1), alpha=0.5, linewidth=0.8)
    ax.plot(places.ravel(), own[0].ravel(), ".", color=colour(1), label="subjects")
    texts = list(map(str, names[: len(names) * (len(names) <= _MOST_NAMED)]))
    turn = 90 * (len(" ".join(texts)) > 60)
    ax.set_xticks(ticks[: len(texts)], texts, rotation=turn, parse_math=False)
    ax.set_xlabel("condition" if posterior.conditions else "subject")
    ax.set_ylabel(label, parse_math=False)
    legend_above(ax)
    return ax
