"""How well a record covers each calendar month, and whether it stands for whole years."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circjax.wind._winds import Winds

_NAMES = "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"
_DAY = np.timedelta64(1, "D")


class Month(NamedTuple):
    """A calendar month. The rows fill it `years` times over: `coverage` of what they might."""

    month: str
    years: float
    coverage: float
    mean_speed: float
    power_density: float


def _years_filled(moments: NDArray[np.datetime64]) -> tuple[NDArray[np.number], NDArray[np.number]]:
    """How many times each calendar month is filled by the rows, and lies within their span."""
    months = np.arange(
        moments[0].astype("M8[M]"), moments[-1].astype("M8[M]") + np.timedelta64(2, "M")
    )
    days, starts = (moments - moments[0]) / _DAY, (months - moments[0]) / _DAY
    gaps = np.diff(days)
    # A row stands for the time until the next, unless that is so long that a row is lacking.
    step = np.quantile(gaps, 0.75, method="lower")
    spans = np.append(np.where(gaps < 1.5 * step, gaps, step), step)
    filled = np.bincount(np.searchsorted(starts, days, "right") - 1, spans, len(months) - 1)
    spanned = np.diff(np.clip(starts, 0, days[-1] + step))
    calendar = months[:-1].astype(int) % 12
    years, possible = (np.bincount(calendar, v / np.diff(starts), 12) for v in (filled, spanned))
    return years, possible


def months_of(winds: Winds, air_density: float) -> list[Month]:
    """January to December, or nothing if the rows have no times."""
    if winds.times is None:
        return []
    known = ~np.isnat(winds.times)
    moments = np.unique(winds.times[known])
    if len(moments) < 2:
        return []
    years, possible = _years_filled(moments)
    coverage = np.minimum(years / np.maximum(possible, 1), 1)
    month = winds.times[known].astype("M8[M]").astype(int) % 12
    rows, speed, cube = (
        np.bincount(month, (winds.weights * winds.speeds**p)[known], 12) for p in (0, 1, 3)
    )
    with np.errstate(invalid="ignore"):
        columns = np.c_[years, coverage, speed / rows, air_density / 2 * cube / rows]
    return [Month(name, *row) for name, row in zip(_NAMES, columns.tolist(), strict=True)]


def has_every_season(months: list[Month]) -> bool:
    """Whether each month has at least a tenth of the time that the fullest has."""
    years = [month.years for month in months]
    return bool(months) and min(years) > 0.1 * max(years)


def calendar_warning(months: list[Month]) -> str | None:
    """Why the record may not stand for whole years."""
    if not months:
        return "the record has no times, so it is not known to cover whole years"
    years, names = np.array([month.years for month in months]), np.array(_NAMES)
    absent = years < 0.01 * years.max()
    thin = ~absent & (years < min(0.9 * years.max(), years.max() - 0.2))
    faults = [f"it lacks {', '.join(names[absent])}"] if absent.any() else []
    if thin.sum() > 6 and not absent.any():
        faults.append(f"it has more of {', '.join(names[~thin])} than of other months")
    elif thin.any():
        faults.append(f"it has less of {', '.join(names[thin])} than of other months")
    if not faults:
        return None
    text = (
        f"the record is not whole years: {', and '.join(faults)}. Wind varies with the season, "
        "so the figures and their intervals are for these rows, not for a year"
    )
    if has_every_season(months):
        speed, power = np.mean([(m.mean_speed, m.power_density) for m in months], axis=0)
        text += f". The means of the twelve months' means are {speed:.2f} m/s and {power:.0f} W/m²"
    return text
