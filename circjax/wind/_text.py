"""A climate in words and tables, for the terminal and the report alike."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from circjax._shared.results import bearing, number, table

if TYPE_CHECKING:
    from circjax.wind._climate import Climate

Table = tuple[list[str], Sequence[Sequence[object]]]


class Wording(NamedTuple):
    accounts: str
    finding: list[str]
    sectors: Table
    months: Table
    model: list[str]
    notes: list[str]

    def __str__(self) -> str:
        tables = [table(*content) for content in (self.sectors, self.months) if content[1]]
        finding, notes = "\n".join(self.finding), "\n".join(self.model + self.notes)
        return "\n\n".join([self.accounts, finding, *tables, notes])


def _finding(climate: "Climate") -> list[str]:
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
    calms = f"Calms are {climate.calm_share:.1%} of the time, and count in every figure. "
    return [
        f"The mean speed is {climate.mean_speed:.2f} m/s ({climate.level * 100:g}% interval "
        f"{speed[0]:.2f} to {speed[1]:.2f}), and the power density {climate.power_density:.0f} "
        f"W/m² ({power[0]:.0f} to {power[1]:.0f}).",
        where,
        calms * (climate.calm_share > 0)
        + f"The air density is taken as {climate.air_density:g} kg/m³.",
        *(f"Warning: {text}." for text in climate.warnings),
        *["Caution: the model did not converge."] * (not climate.converged),
    ]


def _model(climate: "Climate") -> list[str]:
    speeds = climate._speeds
    harmonics = f"{speeds.order} harmonic" + "s" * (speeds.order != 1)
    text = f"Direction is modelled by {climate.direction._title}, and speed by a Weibull "
    text += f"that varies with it by {harmonics}" if speeds.order else "that does not vary with it"
    text += ", which predicted held-out blocks best." if len(speeds.held_out) else "."
    floor = (
        f"The Weibull starts at {speeds.floor:.2f} m/s, since slower winds are reported as calms."
    )
    details = [floor] * bool(speeds.floor)
    details += [f"Speeds are taken as rounded to {speeds.step:.3g} m/s."] * bool(speeds.step)
    rule = (
        "A and k follow WAsP's rule: the Weibull has the sector's mean cube, and its share above "
        "the mean." + " Each sector has a part of the calms." * (climate.calm_share > 0)
    )
    return [" ".join([text, *details]), rule]


def wording(climate: "Climate") -> Wording:
    sectors = [
        (
            bearing(s.centre),
            f"{s.share:.1%}",
            *(number(v, ".2f") for v in (s.weibull_a, s.weibull_k, s.mean_speed)),
            number(s.power_density, ".0f"),
            f"{s.energy_share:.1%}",
            "{:.1%} to {:.1%}".format(*s.energy_interval),
        )
        for s in climate.sectors
    ]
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
    means, interval = ["mean (m/s)", "power (W/m²)"], f"its {climate.level * 100:g}% interval"
    return Wording(
        climate._accounts,
        _finding(climate),
        (["sector", "time", "A (m/s)", "k", *means, "energy", interval], sectors),
        (["month", "years", "coverage", *means], months),
        _model(climate),
        climate.notes,
    )
