"""Rebuild a saved climate, whose format docs/saved-files.md describes."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from circjax.analysis import fits
from circjax.distributions.internal import Family
from circjax.wind._climate import Climate
from circjax.wind._months import Month
from circjax.wind._sectors import Sector
from circjax.wind._speed_model import SpeedModel


def _restored(stored: dict[str, Any]) -> dict[str, Any]:
    """JSON has null for NaN, and lists for pairs."""
    return {
        name: np.nan if value is None else tuple(value) if isinstance(value, list) else value
        for name, value in stored.items()
    }


def climate_from_stored(content: dict[str, Any], family: Family | None) -> Climate:
    """The climate that a file's content describes."""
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
