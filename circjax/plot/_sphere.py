"""Figures of vectors, and the report on their clusters."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax._shared.results import sections
from circjax.analysis.data import VectorAccount, as_vectors
from circjax.analysis.fits import PointsFit, SphereComponentsFit, SphereFit, estimate_of
from circjax.analysis.ranking import SphereComparison
from circjax.distributions import watson
from circjax.plot._axes import flat, legend_beside, require
from circjax.plot._contours import MOST_POINTS, colours_of, levels_of, smoothed
from circjax.plot._page import Draw, figure_grid, finding, models, tag, write_page
from circjax.plot._summaries import criteria
from circjax.plot._torus import torus
from circjax.records import gives_planes
from circjax.spaces import TORUS

_MOST_PLANES = 200


def _some_rows(fit: object, data: object) -> tuple[Floats, VectorAccount]:
    """A random few thousand of the rows to draw, dense, and what they are."""
    own: Any = estimate_of(fit).sample if isinstance(fit, PointsFit) else as_vectors(fit)
    if own.space == TORUS:
        raise DataError("these are pairs of angles: use plot.torus")
    if data is None and (data := own.rows if isinstance(fit, PointsFit) else own) is None:
        raise DataError("this fit does not hold its rows: pass them as data")
    return as_vectors(data).some(MOST_POINTS), own.account


def _on_net(x: Floats) -> Floats:
    """Lambert's projection of each hemisphere on the unit disc, with x up and y to the right."""
    return (x[:, 1::-1] / np.sqrt(1 + np.abs(x[:, 2:]))).T


def _lower(x: Floats) -> Floats:
    return x * np.where(x[..., -1:] < 0, -1, 1)


def _great_circles(poles: Floats) -> Floats:
    """(planes, points, 2): the lower half of each plane on the net."""
    strike = np.arctan2(poles[:, 0], -poles[:, 1])[:, None]
    along = np.stack([np.cos(strike), np.sin(strike), 0 * strike], -1)
    down, turns = _lower(np.cross(poles[:, None], along)), np.linspace(0, np.pi, 61)[:, None]
    points = np.cos(turns) * along + np.sin(turns) * down
    return _on_net(points.reshape(-1, 3)).T.reshape(len(poles), -1, 2)


def _mark_axes(ax: Axes, fit: SphereFit, planes: bool) -> list[Line2D]:
    """Each component's axis, and the great circle of a girdle or of a mean plane."""
    model = estimate_of(fit).model
    axes = np.atleast_2d(model.directions(fit.parameters))
    colours = colours_of(np.arange(len(axes)) if fit.size else None, len(axes))
    girdles = model.family is watson.FAMILY and np.ravel(fit.kappa) < 0
    circled = np.full(len(axes), planes) | girdles
    lines = LineCollection(list(_great_circles(axes)[circled]), colors=colours[circled], lw=1.8)
    ax.add_collection(lines)
    across, up = _on_net(_lower(axes))
    ax.scatter(across, up, s=170, c=colours, marker="*", edgecolors="k", zorder=3)
    marks = [
        Line2D([], [], color="k", marker="*", ms=11, fillstyle="none", ls="", label="fitted axis")
    ]
    return marks + [Line2D([], [], color="k", lw=1.8, label="its plane")] * bool(circled.any())


def stereonet(fit: Any, data: Any = None, *, ax: Axes | None = None) -> Axes:
    """An equal-area net of vectors in 3 dimensions, with contours of their density.

    x points up and y to the right. Filled points and solid lines have z >= 0, which for
    declination and inclination is the lower hemisphere, where axes are drawn. The contours hold 50,
    80 and 95%. Planes are drawn as their poles, and up to 200 also as great circles.

    Args:
        fit: a fit to vectors or axes; or (n, 3) vectors, which get a kernel density.
        data: the vectors to draw with a fit; by default its own. At most 4,096 are drawn.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    fitted, mixed = isinstance(fit, SphereFit), isinstance(fit, SphereComponentsFit)
    x, account = _some_rows(fit, data)
    axial, planes = account.axial, gives_planes(account.coordinates)
    x = _lower(x) if axial else x
    if x.shape[1] != 3:
        raise DataError(f"a net is for 3 dimensions, not {x.shape[1]}: use plot.clusters")
    ax = flat(ax)
    east, north = np.meshgrid(*[np.linspace(-1, 1, 151)] * 2)
    inside = (square := east**2 + north**2) <= 1
    half = np.c_[
        np.c_[north[inside], east[inside]] * np.sqrt(2 - square[inside, None]), 1 - square[inside]
    ]
    heights = (fit.pdf if fitted else partial(smoothed, np.r_[x, -x] if axial else x))(
        np.r_[half, half * [1, 1, -1]]
    )
    levels, colours = levels_of(heights), colours_of(fit.predict(x) if mixed else None, len(x))
    if planes:
        circles = list(_great_circles(x[:_MOST_PLANES]))
        faint = {"lw": 0.5, "alpha": min(0.6, 3 / len(circles) ** 0.6), "zorder": 0}
        ax.add_collection(LineCollection(circles, colors=colours[:_MOST_PLANES], **faint))
    halves = zip(heights.reshape(2, -1), ("-", "--"), (x[:, 2] >= 0, x[:, 2] < 0), strict=True)
    for own, style, side in list(halves)[: 2 - axial]:
        grid = np.full(east.shape, np.nan)
        grid[inside] = own
        if levels.size and own.min() < levels[-1] and own.max() > levels[0]:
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
    on_a_map = account.coordinates not in ("cartesian", "lat-lon")
    ax.text(0, 1.03, "N" if on_a_map else "x, or north", ha="center")
    ax.text(
        1.03, 0, "E" if on_a_map else "y, or east", va="center", rotation=0 if on_a_map else -90
    )
    below, above = ("lower half", "upper half") if on_a_map else ("z ≥ 0", "z < 0")
    sides: Any = ("full", "-", "poles" if planes else below), ("none", "--", above)
    marks = [Line2D([], [], color="k", marker="o", fillstyle=f, ls=s, label=t) for f, s, t in sides]
    fits = _mark_axes(ax, fit, planes) if fitted and axial else []
    if mixed and fit.size:
        for label, own in enumerate(colours_of(np.arange(fit.size), fit.size)):
            fits.append(Line2D([], [], color=own, marker="o", ls="", label=f"label {label}"))
    legend_beside(ax, handles=marks[: 2 - axial] + fits)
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
    (x, account), ax = _some_rows(fit, data), flat(ax)
    means = np.atleast_2d(estimate_of(fit).model.directions(fit.parameters))
    weights = fit.parameters.get("weights", np.ones(1))
    labels = fit.predict([x]) if fit.size else np.zeros(len(x), int)
    if account.axial:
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
        c=colours_of(labels, len(x)),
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
    net = "Equal-area net of the lower hemisphere" if data.axial else "Equal-area net"
    contours = "with contours round 50, 80 and 95% of the mass"
    picture: tuple[str, Draw] = f"{net}, {contours}", partial(stereonet, best)
    if data.space == TORUS:
        picture = f"The pairs, {contours}. The grey margin wraps round", partial(torus, best)
    elif data.dim != 3:
        picture = "The rows by label, where the means differ most", partial(clusters, best)
    figures: dict[str, tuple[str, Draw]] = {
        "clusters": picture,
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
