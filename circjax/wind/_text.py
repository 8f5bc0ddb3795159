"""A climate in words and tables, for the terminal and the report alike."""

from typing import TYPE_CHECKING

from circjax._shared.results import Sections, Table, bearing, how_many, lines, number
from circjax.analysis.fits import estimate_of

if TYPE_CHECKING:
    from circjax.wind._climate import Climate

_MEANS = "mean (m/s)", "power (W/m²)"


def _finding(climate: "Climate") -> str:
    speed, power = climate.intervals["mean_speed"], climate.intervals["power_density"]
    richest = max(climate.sectors, key=lambda sector: sector.energy_share)
    commonest = max(climate.sectors, key=lambda sector: sector.share)
    where = (
        f"The sector with the most energy is {bearing(richest.centre)}: "
        f"{richest.energy_share:.1%} of it, in {richest.share:.1%} of the time. "
    )
    where += (
        "The wind also blows most often from there."
        if richest is commonest
        else f"The wind blows most often from {bearing(commonest.centre)}: {commonest.share:.1%} "
        f"of the time, with {commonest.energy_share:.1%} of the energy."
    )
    air = f"The air density is taken as {climate.air_density:g} kg/m³."
    calms = f"Calms are {climate.calm_share:.1%} of the time, and count in every figure."
    return lines(
        f"The mean speed is {climate.mean_speed:.2f} m/s ({climate.level * 100:g}% interval "
        f"{speed[0]:.2f} to {speed[1]:.2f}), and the power density {climate.power_density:.0f} "
        f"W/m² ({power[0]:.0f} to {power[1]:.0f}).",
        where,
        f"{calms} {air}" if climate.calm_share else air,
        *(f"Warning: {text}." for text in climate.warnings),
        None if climate.converged else "Caution: the model did not converge.",
    )


def _model(climate: "Climate") -> str:
    speeds, direction = climate._speeds, estimate_of(climate.direction).model.title
    harmonics = how_many(speeds.order, "harmonic")
    text = f"Direction is modelled by {direction}, and speed by a Weibull "
    text += f"that varies with it by {harmonics}" if speeds.order else "that does not vary with it"
    text += ", which predicted held-out blocks best." if len(speeds.held_out) else "."
    if speeds.floor:
        text += f" The Weibull starts at {speeds.floor:.2f} m/s, since slower winds are reported"
        text += " as calms."
    if speeds.step:
        text += f" Speeds are taken as rounded to {speeds.step:.3g} m/s."
    return text


def _sectors(climate: "Climate", by_energy: bool = False) -> Table:
    rows = [
        (
            bearing(s.centre),
            f"{s.share:.1%}",
            *(number(v, ".2f") for v in (s.weibull_a, s.weibull_k, s.mean_speed)),
            number(s.power_density, ".0f"),
            f"{s.energy_share:.1%}",
            "{:.1%} to {:.1%}".format(*s.energy_interval),
        )
        for s in sorted(climate.sectors, key=lambda s: -s.energy_share * by_energy)
    ]
    interval = f"its {climate.level * 100:g}% interval"
    header = ["sector", "time", "A (m/s)", "k", *_MEANS, "energy", interval]
    return Table(header, rows, "The sectors with the most energy first" * by_energy)


def summary(climate: "Climate") -> Sections:
    return {
        "answer": _finding(climate),
        # A screen has no room to go round the circle in smaller steps.
        "sectors": _sectors(climate, by_energy=len(climate.sectors) > 16),
        "notes": lines(climate._accounts, *climate.notes),
    }


def wording(climate: "Climate") -> Sections:
    months = [
        (
            m.month,
            f"{m.years:.2f}",
            f"{m.coverage:.0%}",
            number(m.mean_speed, ".2f"),
            number(m.power_density, ".0f"),
        )
        for m in climate.months
    ]
    rule = (
        "A and k follow WAsP's rule: the Weibull has the sector's mean cube, and its share above "
        "the mean."
    )
    return {
        "data": climate._accounts,
        "finding": _finding(climate),
        "sectors": [
            _sectors(climate),
            f"{rule} Each sector has a part of the calms." if climate.calm_share else rule,
        ],
        "months": Table(["month", "years", "coverage", *_MEANS], months),
        "model": _model(climate),
        "notes": lines(*climate.notes),
    }
