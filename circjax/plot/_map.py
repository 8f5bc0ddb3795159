"""A map of the prevailing directions on a grid."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from circjax._shared.errors import DataError
from circjax.analysis.ranking import ManyFits
from circjax.plot._axes import flat, require

if TYPE_CHECKING:
    import xarray

_MOST_ARROWS = 40


def _coordinates(dataset: xarray.Dataset) -> tuple[xarray.DataArray, xarray.DataArray]:
    """Longitude and latitude if it has them, and else its last two dimensions."""
    east, north = (
        next((dataset[n] for n in dataset.coords if str(n).lower().startswith(s)), None)
        for s in ("lon", "lat")
    )
    dims = [dim for dim, size in dataset["share"].sizes.items() if size > 1]
    if east is not None and north is not None and set(dims) <= {*east.dims, *north.dims}:
        return east, north
    if len(dims) != 2:
        raise DataError(
            f"a map needs points over latitude and longitude, or two dimensions, not {dims}"
        )
    return dataset[dims[1]], dataset[dims[0]]


def prevailing_map(many: ManyFits, *, ax: Axes | None = None) -> Axes:
    """Map the prevailing wind at each point of a grid.

    The arrows point downwind, and the colours show the share of rows within 45° of that wind.

    Args:
        many: the result of `fit_many` on a grid.
        ax: the Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    require(isinstance(many, ManyFits), many, "the result of fit_many")
    dataset = many.to_xarray()
    (east, north), share, ax = _coordinates(dataset), dataset["share"], flat(ax)
    x, y, degrees, shares = (
        np.squeeze(v.broadcast_like(share).transpose(*share.dims).values)
        for v in (east, north, dataset["direction_deg"], share)
    )
    colours: Any = {"cmap": "YlGnBu", "alpha": 0.7}
    drawn = (
        ax.pcolormesh(x, y, shares, **colours)
        if x.ndim == 2
        else ax.scatter(x, y, 200, shares, **colours)
    )
    some = (slice(None, None, -(-max(x.shape, default=1) // _MOST_ARROWS)),) * x.ndim
    theta = np.radians(degrees[some])
    ax.quiver(x[some], y[some], -np.sin(theta), -np.cos(theta), pivot="middle")
    ax.figure.colorbar(drawn, ax=ax, label="rows within 45°", format=PercentFormatter(1))
    ax.set(xlabel=east.name, ylabel=north.name, title="Prevailing wind; the arrows fly with it")
    return ax
