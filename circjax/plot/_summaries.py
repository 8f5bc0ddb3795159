"""Figures of model sizes and posteriors."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from circjax._shared.errors import DataError
from circjax.analysis.ranking import Comparison, SphereComparison
from circjax.plot._axes import (
    DATA_COLOUR,
    colour,
    degrees_axis,
    flat,
    legend,
    require,
)

if TYPE_CHECKING:
    from circjax.bayes import Posterior, PredictiveCheck, SizePosterior

_CRITERIA = {
    "score": "Predictive score",
    "r2": "R²",
    "aic": "AIC",
    "bic": "BIC",
    "adjusted_bic": "BIC with one autocorrelation time",
}
_OF_VECTORS = {name: _CRITERIA[name] for name in ("score", "aic", "bic")} | {
    "stability": "Adjusted Rand index"
}


def criteria(
    comparison: Comparison | SphereComparison,
    criterion: Literal["score", "r2", "aic", "bic", "adjusted_bic", "stability"] = "bic",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot a criterion against the number of components and the NNTS order, and ring the best.

    Args:
        comparison: the result of `compare`.
        criterion: "score", "aic" or "bic"; for angles also "r2" or "adjusted_bic", and for vectors
            "stability".
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    require(
        isinstance(comparison, Comparison | SphereComparison), comparison, "the result of compare"
    )
    titles = _OF_VECTORS if isinstance(comparison, SphereComparison) else _CRITERIA
    if criterion not in titles:
        raise DataError(f"the criterion must be one of {', '.join(titles)}, not {criterion!r}")
    ax, scored = flat(ax), criterion == "score"

    def value(fit: Any) -> float:
        if criterion == "stability":
            return comparison.stability[fit.name]  # type: ignore[union-attr]
        return comparison.scores[fit.name].value if scored else getattr(fit, criterion)

    labels = {"mixture": "mixture of H components", "nnts": "NNTS of order M"}
    labels |= {m.family: m.family for m in comparison.models if m.size and m.family not in labels}
    for i, (family, label) in enumerate(labels.items()):
        if points := [
            (m.size, value(m))
            for m in comparison.models
            if m.family == family and np.isfinite(value(m))
        ]:
            ax.plot(*zip(*points, strict=True), "o-", color=colour(i), label=label)
            if scored:
                passed = [
                    m.size
                    for m in comparison.models
                    if m.family == family and comparison.scores[m.name].passed_over
                ]
                points = [p for p in points if p[0] not in passed] or points
            best = (min if criterion.endswith("ic") else max)(points, key=lambda point: point[1])
            ax.plot(best[0] or 0, best[1], "o", color=colour(i), markersize=13, fillstyle="none")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(
        xlabel="H or M" if any(m.family == "nnts" for m in comparison.models) else "H",
        ylabel=titles[criterion],
    )
    if ax.lines:
        legend(ax)
    return ax


def _size_probabilities(posterior: Any) -> tuple[str, dict[int, float], dict[int, float]]:
    """The family, and the probabilities of sizes and of modes, from a result or its saved file."""
    if hasattr(posterior, "probabilities"):
        return posterior.family, posterior.probabilities, posterior.mode_probabilities
    attrs = getattr(getattr(posterior, "posterior", None), "attrs", {})
    saved = json.loads(attrs.get("result", "{}"))
    if "components" not in saved:
        raise DataError(
            f"this {type(posterior).__name__} holds no probabilities of sizes: pass the result "
            "of bayes.components or bayes.orders, or bayes.load of a file that one was saved to"
        )
    sizes = {row["size"]: row["probability"] for row in saved["components"]}
    return saved["family"], sizes, {row["count"]: row["probability"] for row in saved["modes"]}


def component_probabilities(posterior: SizePosterior | Any, *, ax: Axes | None = None) -> Axes:
    """Plot the posterior probability of each number of components, and of modes.

    Args:
        posterior: the result of `bayes.components` or `bayes.orders`, or what `bayes.load` reads
            from a saved one.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    family, sizes, modes = _size_probabilities(posterior)
    ax = flat(ax)
    sets = {"NNTS order" if family == "nnts" else "components": sizes, "modes": modes}
    for i, (label, values) in enumerate(sets.items()):
        ax.bar(
            np.array(list(values)) + 0.38 * (i - 0.5),
            list(values.values()),
            0.36,
            color=colour(i),
            label=label,
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="number", ylabel="posterior probability", ylim=(0, 1))
    legend(ax)
    return ax


def _check_of(result: Any) -> PredictiveCheck:
    if hasattr(result, "predictive_check"):
        return result.predictive_check()
    check = getattr(result, "check", result)
    require(hasattr(check, "replicated"), result, "a posterior, or its predictive_check()")
    return check


def predictive_check(
    check: PredictiveCheck | Posterior | SizePosterior,
    kind: Literal["sectors", "moments", "watson", "elongation", "skewness", "tails"] = "sectors",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot statistics of the data against those of data simulated from the posterior.

    Args:
        check: a posterior, or the result of its `predictive_check`.
        kind: "sectors" or "moments", which get 95% bands, or "watson". Vectors have "elongation"
            and "tails", pairs "skewness" and "tails", and the default is then the first. A family
            without a direction has only "tails".
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    check = _check_of(check)
    if kind == "sectors" and "tails" in check.observed:
        shape: Any = check.observed.keys() - {"tails"}
        kind = shape.pop() if shape else "tails"
    if kind not in check.observed:
        raise DataError(f"kind must be one of {', '.join(check.observed)}, not {kind!r}")
    ax, observed, replicated = flat(ax), check.observed[kind], check.replicated[kind]
    if replicated.ndim == 1:
        name = "Watson's U²" if kind == "watson" else kind
        ax.plot(observed, replicated, ".", color=colour(1), markersize=3)
        ax.axline((observed[0],) * 2, (2 * observed[0],) * 2, color="#888888", linewidth=1)
        ax.set(
            xlabel=f"{name} of the data",
            ylabel=f"{name} of a replicate",
            title=f"p = {check.p_values[kind]:.2f}",
        )
        return ax
    low, high = np.quantile(replicated, [0.025, 0.975], axis=0)
    x = np.arange(len(observed)) * (360 / len(observed) if kind == "sectors" else 1)
    ax.bar(x, high - low, 0.6 * x[1], low, color=DATA_COLOUR, label="95% of replicates")
    ax.plot(x, observed, "o", color=colour(0), label="observed")
    ax.use_sticky_edges = False
    if kind == "sectors":
        # Whoever has a check has loaded NumPyro, and other figures need not wait for it.
        from circjax.bayes.internal import terms_of_check

        degrees_axis(ax, terms_of_check(check))
        ax.set(xlim=(-x[1] / 2, 360), ylabel="share of rows")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        ax.set_xticks(x, [f"{f} {k + 1}θ" for k in range(len(x) // 2) for f in ("cos", "sin")])
        ax.set_ylabel("mean")
    legend(ax)
    return ax
