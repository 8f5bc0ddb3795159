"""Open a saved climate, whose format docs/wind-climate.md describes, or any saved fit."""

from __future__ import annotations

import os
from dataclasses import fields
from typing import Any

import numpy as np

from circjax.analysis import fits
from circjax.analysis.climate._climate import VERSION, Climate
from circjax.analysis.climate._months import Month
from circjax.analysis.climate._sectors import Sector
from circjax.analysis.climate._speed_model import SpeedModel
from circjax.distributions.internal import Family


def _restored(stored: dict[str, Any]) -> dict[str, Any]:
    """JSON has null for NaN, and lists for pairs."""
    return {
        name: np.nan if value is None else tuple(value) if isinstance(value, list) else value
        for name, value in stored.items()
    }


def _rebuilt(content: dict[str, Any], family: Family | None) -> Climate:
    values = {field.name: content[field.name.lstrip("_")] for field in fields(Climate)}
    arrays = {k: np.array(content["speeds"][k], float) for k in ("coefficients", "held_out")}
    values |= {
        "intervals": _restored(content["intervals"]),
        "sectors": [Sector(**_restored(row)) for row in content["sectors"]],
        "months": [Month(**_restored(row)) for row in content["months"]],
        "direction": fits.fit_from_stored(content["direction"], family),
        "_speeds": SpeedModel(**content["speeds"] | arrays),
        "_histogram": np.array(content["histogram"], float),
    }
    climate = Climate(**values)
    rows, columns = climate.coefficients.shape
    if (rows, columns % 2, climate._histogram.shape[:-1]) != (2, 1, (len(climate.sectors),)):
        raise ValueError("its tables have the wrong shape")
    return climate


def load(path: str | os.PathLike[str], *, family: Family | None = None) -> Any:
    """Open a saved fit or wind climate, for prediction and sampling.

    Args:
        path: a file written by a result's `save(path)`, or by a command's `--save`.
        family: the `Family` that was fitted, if it is not a built-in one. No file holds code.

    Returns:
        The fit, or the `Climate`.
    """
    if fits.saved_kind(path) != "climate":
        return fits.load(path, family=family)
    return fits.read_saved(path, "climate", VERSION, _rebuilt, family)
