"""Figures of vectors, and the report on their clusters."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax._shared.results import sections
from circjax.analysis.data import VectorSample, as_vectors
from circjax.analysis.fits import SphereComponentsFit, SphereFit, estimate_of
from circjax.analysis.ranking import SphereComparison
from circjax.plot._axes import COLOURS, flat, legend_beside, require
from circjax.plot._page import figure_grid, finding, models, tag, write_page
from circjax.plot._summaries import criteria

_MOST_POINTS = 4096
_SHARES = (0.95, 0.8, 0.5)


def _some_rows(fit: object, data: object) -> tuple[Floats, bool]:
    """A random few thousand of the rows to draw, dense, and whether they are axes."""
    if not isinstance(fit, SphereFit):
        rows = as_vectors(fit)
        return rows.some(_MOST_POINTS), rows.account.axial
    sample = estimate_of(fit).sample
    assert isinstance(sample, VectorSample)
    if data is None and sample.rows is None:
        raise DataError("this fit does not hold its rows: pass them as data")
    return as_vectors(sample.rows if data is None else data).some(
        _MOST_POINTS
    ), sample.account.axial


def _colours(labels: Any, size: int) -> Any:
    palette = np.array(COLOURS if size <= len(COLOURS) else colormaps["tab20"](range(20)))
    return palette[labels % len(palette)]


def _on_net(x: Floats) -> Floats:
    """Lambert's projection of each hemisphere on the unit disc, with x up and y to the right."""
    return (x[:, 1::-1] / np.sqrt(1 + np.abs(x[:, 2:]))).T


def _smoothed(x: Floats, points: Floats) -> Floats:
    """A kernel density, but for a constant, with about √n rows under each kernel."""
    reach = np.sort(1 - x[:256] @ x.T, axis=1)[:, min(round(len(x) ** 0.5), len(x) - 1)]
    kappa = 1 / max(float(np.median(reach)), 1e-3)
    parts = np.array_split(points, len(points) // 2048 + 1)
    return np.concatenate([np.exp(kappa * (part @ x.T - 1)).mean(1) for part in parts])


def stereonet(fit: Any, data: Any = None, *, ax: Axes | None = None) -> Axes:
    """An equal-area net of vectors in 3 dimensions, with contours of their density.

    x points up and y to the right. Filled points and solid lines have z >= 0, which for
    declination and inclination is the lower hemisphere, where axes are drawn. The contours hold 50,
    80 and 95%.

    Args:
        fit: a fit to vectors or axes; or (n, 3) vectors, which get a kernel density.
        data: the vectors to draw with a fit; by default its own. At most 4,096 are drawn.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    fitted, mixed = isinstance(fit, SphereFit), isinstance(fit, SphereComponentsFit)
    x, axial = _some_rows(fit, data)
    if axial:
        x = x * np.where(x[:, -1:] < 0, -1, 1)
    if x.shape[1] != 3:
        raise DataError(f"a net is for 3 dimensions, not {x.shape[1]}: use plot.clusters")
    ax = flat(ax)
    east, north = np.meshgrid(*[np.linspace(-1, 1, 151)] * 2)
    inside = (square := east**2 + north**2) <= 1
    half = np.c_[
        np.c_[north[inside], east[inside]] * np.sqrt(2 - square[inside, None]), 1 - square[inside]
    ]
    heights = (fit.pdf if fitted else partial(_smoothed, np.r_[x, -x] if axial else x))(
        np.r_[half, half * [1, 1, -1]]
    )
    # The cells have equal areas, so the highest ones that sum to a share enclose it.
    falling = np.sort(heights)[::-1]
    levels = np.unique(falling[np.searchsorted(falling.cumsum() / falling.sum(), _SHARES)])
    colours = _colours(fit.predict(x) if mixed else np.ones(len(x), int), fit.size if mixed else 2)
    halves = zip(heights.reshape(2, -1), ("-", "--"), (x[:, 2] >= 0, x[:, 2] < 0), strict=True)
    for own, style, side in list(halves)[: 2 - axial]:
        grid = np.full(east.shape, np.nan)
        grid[inside] = own
        if own.min() < levels[-1] and own.max() > levels[0]:
            ax.contour(
                east, north, grid, levels, colors="#333333", linewidths=0.8, linestyles=style
            )
        fill = colours[side] if style == "-" else "none"
        across, up = _on_net(x[side])
        ax.scatter(
            across,
            up,
            s=18 if len(x) < 500 else 5,
            facecolors=fill,
            edgecolors=colours[side],
            linewidths=0.7,
        )
    for radius in np.sqrt(1 - np.sin(np.radians([0, 30, 60]))):
        ax.add_patch(Circle((0, 0), radius, fill=False, color="#888888", linewidth=radius**4))
    ax.text(0, 1.03, "x, or north", ha="center")
    ax.text(1.03, 0, "y, or east", va="center", rotation=-90)
    sides: Any = ("full", "-", "z ≥ 0"), ("none", "--", "z < 0")
    marks = [Line2D([], [], color="k", marker="o", fillstyle=f, ls=s, label=t) for f, s, t in sides]
    legend_beside(ax, handles=marks[: 2 - axial])
    ax.set(aspect="equal", xlim=(-1.1, 1.1), ylim=(-1.05, 1.12))
    ax.set_axis_off()
    return ax


def clusters(fit: SphereFit, data: Any = None, *, ax: Axes | None = None) -> Axes:
    """The rows by their labels, on the plane in which the components' means differ most.

    Args:
        fit: a fit to vectors or axes in any dimension.
        data: the vectors to draw; by default the fit's own. At most 4,096 are drawn.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    require(isinstance(fit, SphereFit), fit, "a mixture fitted to vectors")
    (x, axial), ax = _some_rows(fit, data), flat(ax)
    means = np.atleast_2d(estimate_of(fit).model.directions(fit.parameters))
    weights = fit.parameters.get("weights", np.ones(1))
    labels = fit.predict([x]) if fit.size else np.zeros(len(x), int)
    if axial:
        x = (
            x
            * np.where(np.sum(x * means[np.minimum(labels, len(means) - 1)], 1) < 0, -1, 1)[:, None]
        )
    between, centre = (means - weights @ means) * np.sqrt(weights)[:, None], x.mean(0)
    # Fewer than three means span no plane, and the rows' own spread then completes it.
    spread = np.r_[between, 1e-3 * (x[:512] - centre) / np.sqrt(len(x[:512]))]
    axes = np.linalg.svd(spread, full_matrices=False)[2][:2].T
    points = (x - centre) @ axes
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=18 if len(x) < 500 else 5,
        c=_colours(labels, len(means)),
        alpha=0.7,
        linewidths=0,
    )
    for label in np.unique(labels):
        box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.7}
        ax.annotate(str(label), points[labels == label].mean(0), ha="center", va="center", bbox=box)
    ax.set(aspect="equal", xlabel="first axis of the means", ylabel="second axis")
    return ax


def report(found: SphereComparison, path: str | os.PathLike[str]) -> None:
    """Write the finding, the figures and the tables as one HTML file."""
    best, data = found.best, found.data
    figures = {
        "clusters": ("The rows by label, where the means differ most", partial(clusters, best))
        if data.dim != 3
        else (
            "Equal-area net, with contours round 50, 80 and 95% of the mass",
            partial(stereonet, best),
        ),
        "score": ("The score that chose the size", partial(criteria, found, "score")),
        "stability": ("How stable each size's clusters are", partial(criteria, found, "stability")),
        "bic": ("BIC", partial(criteria, found, "bic")),
    }
    parts = sections(found)
    body = [
        finding(*parts["finding"], *parts["data"]),
        tag("h2", "Figures"),
        figure_grid(figures.items()),
        models(parts, best.name),
    ]
    write_page(path, "Report on clusters", data.source, body)
