"""From a record to its wind climate."""

from __future__ import annotations

import warnings

from circjax._shared.compute import Progress, in_float64, whole_number
from circjax._shared.errors import DataError, FitWarning, warn_caller
from circjax.analysis.fits import CircularFit, estimate_of
from circjax.analysis.ranking import compare
from circjax.records import Record
from circjax.wind import _directions
from circjax.wind._climate import Climate
from circjax.wind._errors import Errors
from circjax.wind._months import calendar_warning, has_every_season, months_of
from circjax.wind._options import number_between
from circjax.wind._sectors import sectors_of
from circjax.wind._speed_fit import fit_speeds, matched
from circjax.wind._winds import as_winds


@in_float64
def fit_climate(
    record: Record,
    sectors: int = 12,
    air_density: float = 1.225,
    *,
    speed_unit: str | None = None,
    harmonics: int | None = None,
    direction: CircularFit | None = None,
    level: float = 0.95,
    independent: bool = False,
    seed: int = 0,
    progress: Progress | bool = False,
) -> Climate:
    """Model speed and direction together, and find how much energy the wind brings from where.

    A wind that is not calm has the density f(θ) Weibull(v; A(θ), k(θ)), where f is a fitted model
    of direction, and log A and log k are sums of harmonics of θ. Power density is ρ/2 times the
    mean of v³ over every row that has a speed. Rows without a direction are shared among the
    sectors as the other rows of their speed are.

    Args:
        record: a `Record` of directions with speeds, and with times if there are any. Its
            subjects, such as sites, are taken as the independent units.
        sectors: the number in the sector table and the exports. The first is centred on north.
        air_density: in kg/m³.
        speed_unit: "m/s", "knots", "km/h" or "mph". Needed if the record does not state it.
        harmonics: how many describe the Weibull's change round the compass. By default, as many
            (up to 8) as predict held-out blocks of time best.
        direction: a fitted model of direction. By default, `compare(record).best`.
        level: of the intervals, such as 0.95.
        independent: ignore the record's subjects, and serial dependence.
        seed: of the search for the model of direction.
        progress: True to show that search's progress, or a function of (task, done, total).

    Returns:
        A `Climate`, in m/s and W/m². A `DataWarning` says if the record is not whole years.

    Example:
        >>> import circjax
        >>> record = circjax.datasets.sand_point()
        >>> climate = fit_climate(record, direction=circjax.fit_nnts(record, 4))
        >>> round(climate.mean_speed, 2), round(climate.power_density)
        (5.07, 203)
    """
    sectors = whole_number(sectors, "the number of sectors", 1, 360)
    order = None if harmonics is None else whole_number(harmonics, "harmonics", 0, 36)
    air_density = number_between(air_density, "the air density in kg/m³", 0.3, 2)
    level = number_between(level, "the level", 0.01, 0.9999)
    winds = as_winds(record, speed_unit)
    if direction is None:
        direction = compare(record, seed=seed, independent=independent, progress=progress).best
    if not isinstance(direction, CircularFit) or estimate_of(direction).sample.record.axial:
        raise DataError("direction must be a model fitted to directions, such as a fit_mixture")

    months = months_of(winds, air_density)
    errors = Errors.of(winds, has_every_season(months), independent, level)
    speeds = fit_speeds(winds, errors.folds, order)
    speeds = matched(speeds, _directions.GRID, _directions.masses(direction), winds)
    table, histogram = sectors_of(errors, sectors, air_density)
    power = air_density / 2 * winds.speeds**3
    seasons = calendar_warning(months)
    climate = Climate(
        data=record.to_dict(),
        mean_speed=winds.mean(winds.speeds),
        power_density=winds.mean(power),
        intervals={
            "mean_speed": errors.of_mean(winds.speeds),
            "power_density": errors.of_mean(power),
        },
        level=level,
        air_density=air_density,
        calm_share=winds.calm_share,
        sectors=table,
        months=months,
        direction=direction,
        notes=[*winds.notes, errors.note],
        warnings=[seasons] if seasons else [],
        _accounts=str(record.full()),
        _speeds=speeds,
        _histogram=histogram.shares,
    )
    if seasons:
        warn_caller(seasons)
    if not speeds.converged:
        warnings.warn("the model of speed did not converge", FitWarning, stacklevel=3)
    return climate
