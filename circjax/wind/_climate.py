"""A fitted wind climate."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circjax._shared.angles import Floats
from circjax._shared.compute import in_float64, whole_number
from circjax._shared.errors import DataError
from circjax._shared.outputs import Location
from circjax._shared.results import Result, Sections, Values, in_degrees, write_json
from circjax.analysis.fits import CircularFit, stored
from circjax.records import as_numbers, radians_at
from circjax.wind import _directions, _exports, _text
from circjax.wind._bins import Histogram
from circjax.wind._errors import Interval
from circjax.wind._months import Month
from circjax.wind._sectors import Sector
from circjax.wind._speed_model import SpeedModel

FORMAT, VERSION = "circjax-climate", 1


@dataclass(frozen=True, eq=False, repr=False)
class Climate(Result):
    """Speed and direction together, as `fit_climate` finds them. Speeds are in m/s.

    Attributes:
        data: the record's accounts, as `Record.to_dict` gives them.
        mean_speed: over every row that has a speed, calms included.
        power_density: over the same rows, in W/m².
        intervals: the (low, high) of "mean_speed" and of "power_density".
        level: of every interval.
        air_density: in kg/m³.
        calm_share: of the same rows.
        sectors: each with `centre` (radians), `share`, `weibull_a`, `weibull_k`, `mean_speed`,
            `power_density`, `energy_share` and `energy_interval`. The speed and the power are those
            while the wind is in that sector. Each takes a part of the calms, by its share.
        months: January to December, each with `years`, `coverage`, `mean_speed`, `power_density`.
            `years` is how many times over the rows fill that month. `coverage` is the share that
            they fill of its time within the record, or of one whole month if that is longer.
        direction: the fitted model of direction.
        notes: which rows were left out, and what the intervals allow for.
        warnings: why the record may not stand for whole years.
    """

    data: dict[str, Any]
    mean_speed: float
    power_density: float
    intervals: dict[str, Interval]
    level: float
    air_density: float
    calm_share: float
    sectors: list[Sector]
    months: list[Month]
    direction: CircularFit
    notes: list[str]
    warnings: list[str]
    _accounts: str
    _speeds: SpeedModel
    _histogram: Floats

    @property
    def coefficients(self) -> Floats:
        """The (2, 2H + 1) coefficients that `distributions.weibull.parameters` takes."""
        return self._speeds.coefficients

    @property
    def floor(self) -> float:
        """The speed in m/s under which this station reports calms; 0 if the record shows none."""
        return self._speeds.floor

    @property
    def converged(self) -> bool:
        """Whether the fits of both direction and speed did."""
        return self.direction.converged and self._speeds.converged

    def weibull(self, theta: ArrayLike) -> tuple[Floats, Floats]:
        """The model's Weibull for the wind from each direction, which starts at `floor`.

        log A(θ) = a₀ + Σ (aⱼ cos jθ + bⱼ sin jθ), and log k(θ) likewise, with `coefficients`.

        Args:
            theta: directions in radians, of any shape.

        Returns:
            The scale in m/s and the shape, each shaped like `theta`.
        """
        scale, shape = self._speeds.parameters(radians_at(theta))
        return scale, shape

    @in_float64
    def logpdf(self, theta: ArrayLike, speed: ArrayLike) -> Floats:
        """The joint log-density of a wind that is not calm, per radian and per m/s.

        It is log f(θ) + log Weibull(v; A(θ), k(θ)). If the directions were rounded, f is the
        density of `direction` averaged over one step.

        Args:
            theta: directions in radians, of any shape.
            speed: in m/s. It broadcasts against `theta`.

        Returns:
            An array of their broadcast shape. The density integrates to 1: add
            log(1 − `calm_share`) to count calms too. At a speed of 0 it is −inf.
        """
        angles, speeds = radians_at(theta), as_numbers(speed, "speeds")
        try:
            each = np.broadcast_arrays(angles, speeds)
        except ValueError:
            shapes = f"{angles.shape} and {speeds.shape}"
            raise DataError(f"directions and speeds of shapes {shapes} do not pair up") from None
        given = self._speeds.logpdf(each[0].ravel(), each[1].ravel()).reshape(each[0].shape)
        return (_directions.logpdf(self.direction, angles) + given)[()]

    @in_float64
    def sample(self, size: int, seed: int = 0, *, calms: bool = False) -> tuple[Floats, Floats]:
        """Independent, unrounded draws.

        Args:
            size: how many.
            seed: of the random numbers.
            calms: make a draw calm with probability `calm_share`: direction NaN and speed 0.

        Returns:
            Directions in radians and speeds in m/s, each of shape (size,).
        """
        rng = np.random.default_rng(whole_number(seed, "the seed", 0))
        theta = _directions.sample(self.direction, size, seed, rng)
        speed = self._speeds.sample(theta, seed, rng)
        if calms:
            calm = rng.random(size) < self.calm_share
            theta[calm], speed[calm] = np.nan, 0.0
        return theta, speed

    def export(
        self,
        path: Location,
        *,
        latitude: float | None = None,
        longitude: float | None = None,
        height: float | None = None,
    ) -> None:
        """Write the measured shares of each sector and speed, for a wind tool.

        Args:
            path: ending in .tab (WAsP, windkit), .yaml (windIO) or .csv (FLORIS). windkit reads
                a .yaml too, by `read_bwc(path, crs=4326, level="energy_resource")`.
            latitude: degrees north. A .tab has 0 for each of these three that is not given.
            longitude: degrees east.
            height: of the anemometer above the ground, in metres.

        Returns:
            Nothing.
        """
        write = _exports.exporter(path, latitude, longitude, height)
        Path(path).write_text(write(self), encoding="ascii")

    def save(self, path: Location) -> None:
        """Write the climate as JSON, for `circjax.load`.

        Args:
            path: the file to write.

        Returns:
            Nothing.
        """
        fields = vars(self) | self._rows()
        fields |= {"direction": stored(self.direction), "_speeds": vars(self._speeds)}
        content = {"format": FORMAT, "version": VERSION}
        content |= {name.lstrip("_"): value for name, value in fields.items()}
        write_json(path, content)

    def _rows(self) -> dict[str, list[dict[str, Any]]]:
        return {name: [row._asdict() for row in vars(self)[name]] for name in ("sectors", "months")}

    @property
    def _tables(self) -> Histogram:
        cube = 2 * self.power_density / self.air_density
        cubes = cube * np.array([sector.energy_share for sector in self.sectors])
        return Histogram(self._histogram, self.mean_speed, cubes)

    @in_float64
    def _moment(self, power: int) -> float:
        """The model's mean power of the speed, calms included."""
        blowing = _directions.masses(self.direction) @ self._speeds.moment(power, _directions.GRID)
        return float((1 - self.calm_share) * blowing)

    def _values(self) -> Values:
        values = {k: v for k, v in super()._values().items() if k != "direction"}
        values |= self._rows()
        values["sectors"] = [
            in_degrees(row, ["centre"]) | {"centre_deg": 360 * i / len(self.sectors)}
            for i, row in enumerate(values["sectors"])
        ]
        model = {
            "direction": self.direction,
            "harmonics": self._speeds.order,
            "log_scale": self.coefficients[0],
            "log_shape": self.coefficients[1],
            "floor": self.floor,
            "under_floor": self._speeds.under_floor,
            "speed_resolution": self._speeds.step,
            "held_out": self._speeds.held_out,
            "mean_speed": self._moment(1),
            "power_density": self.air_density / 2 * self._moment(3),
            "converged": self.converged,
        }
        return values | {"model": model}

    def _brief(self) -> Sections:
        return _text.summary(self)

    def _sections(self) -> Sections:
        return _text.wording(self)


def histogram_of(climate: Climate) -> Histogram:
    """The measured shares of each sector and speed."""
    return climate._tables


@in_float64
def mean_speeds(climate: Climate, theta: Floats) -> Floats:
    """The model's mean speed from each direction, calms included."""
    return (1 - climate.calm_share) * climate._speeds.moment(1, theta)
