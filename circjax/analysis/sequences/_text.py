"""A fitted hidden Markov model in words and tables."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from circjax._shared.angles import centre
from circjax._shared.results import Sections, Table, how_many, lines, number
from circjax.analysis.sequences._setup import Setup
from circjax.records import duration

if TYPE_CHECKING:
    from circjax.analysis.sequences._fit import HMMFit

_LEANING = "", " that lean on the last direction", " that lean on the last two directions"


def _angle(setup: Setup, theta: float) -> str:
    if not setup.of_track or math.isnan(theta):
        return setup.terms.angle(theta)
    return f"{abs(math.degrees(centre(theta))):.1f}° {'left' if centre(theta) >= 0 else 'right'}"


def _stay(setup: Setup, steps: float) -> str:
    if not steps < 1e9:
        return "for good"
    return duration(steps * setup.interval) if setup.interval else f"{steps:.3g} steps"


def _states(fit: HMMFit, setup: Setup) -> Table:
    """What each state's rows are like, whatever the family."""
    own, unit = fit.summary, f" ({setup.speed_unit})" if setup.speed_unit else ""
    rows = {
        "share of the time": [f"{share:.1%}" for share in fit.shares],
        "mean stay": [_stay(setup, stay) for stay in fit.mean_stays],
    }
    if setup.magnitude:
        name = "step" if setup.of_track else "speed"
        rows[f"mean {name}{unit}"] = [number(size, ".3g") for size in own["magnitude"]]
    noun = "turn" if setup.of_track else setup.terms.noun
    rows[f"mean {noun}"] = [_angle(setup, theta) for theta in own["direction"]]
    rows["its resultant length"] = [number(length, ".2f") for length in own["length"]]
    if not setup.of_track:
        rows["mean turn in a step"] = [setup.terms.arc(turn) for turn in own["turn"]]
    header = ["", *(f"state {state + 1}" for state in range(fit.states))]
    return Table(header, [[name, *cells] for name, cells in rows.items()])


def _parameters(fit: HMMFit, setup: Setup) -> Table:
    errors, rows = fit.standard_errors, []

    def cell(name: str, value: float, error: float) -> str:
        domain = setup.domains.get(name)
        if domain and domain.angle:
            shown = _angle(setup, value) if domain.direction else f"{math.degrees(value):.1f}°"
            return f"{shown} ± {setup.terms.arc(error)}"
        spec = ".3f" if name in ("transition", "zero_mass") else ".4g"
        return f"{value:{spec}} ± {number(error, spec.replace('4g', '2g'))}"

    def add(label: str, name: str, values: np.ndarray, spreads: np.ndarray) -> None:
        rows.append([label, *(cell(name, *own) for own in zip(values, spreads, strict=True))])

    for name, values in fit.parameters.items():
        add(name, name, values, errors[name])
    for state in range(fit.states if fit.states > 1 else 0):
        own = fit.transition[:, state], errors["transition"][:, state]
        add(f"chance of {state + 1} next", "transition", *own)
    for place, (name, table) in enumerate(fit.coefficients.items() if fit.states == 2 else ()):
        switches = [0, 1], [1, 0]
        own = table[switches], errors["coefficients"][..., place][switches]
        add(f"log-odds of leaving, by {name}", "coefficients", *own)
    return Table(["", *(f"state {state + 1}" for state in range(fit.states))], rows)


def _choice(fit: HMMFit) -> str:
    def losses(key: str) -> str:
        return ", ".join(
            f"{row[key]}: {row['held_out_loss']:.1f} ± {row['standard_error']:.1f}"
            if row["held_out_loss"]
            else f"{row[key]}: best"
            for row in fit.choice[key]
        )

    names = {"autoregressive": "earlier directions", "states": "number of states"}
    return lines(
        *(
            f"Held-out loss by {name}: {losses(key)}."
            for key, name in names.items()
            if fit.choice[key]
        )
    )


def _headline(fit: HMMFit, setup: Setup) -> str:
    law = {"gamma": "gamma", "weibull": "Weibull", None: ""}[setup.magnitude]
    sizes = law and f", with {law} {'steps' if setup.of_track else 'speeds'}"
    moves = f" Switching depends on {', '.join(setup.covariates)}." if setup.covariates else ""
    return (
        f"{how_many(fit.states, f'{setup.family.title} state')}"
        f"{_LEANING[setup.autoregressive].replace('lean', 'lean' if fit.states > 1 else 'leans')}"
        f"{sizes}.{moves}"
    )


def _accounts(fit: HMMFit, setup: Setup) -> str:
    origin = " Directions are where the wind blows from." if setup.kind == "wind" else ""
    return f"{fit.accounts}.{origin}"


def brief_of(fit: HMMFit, setup: Setup) -> Sections:
    opening = f"The {'track' if setup.of_track else 'record'} is described by "
    return {
        "answer": lines(opening + _headline(fit, setup), *(f"Warning: {t}." for t in fit.cautions)),
        "states": _states(fit, setup),
        "notes": lines(_accounts(fit, setup), _choice(fit), *(f"Note: {t}." for t in fit.notes)),
    }


def sections_of(fit: HMMFit, setup: Setup) -> Sections:
    notes = [f"Note: {note}." for note in fit.notes]
    criteria = (
        f"Log-likelihood {fit.loglik:.3f} with {fit.parameter_count} parameters, "
        f"AIC {fit.aic:.2f}, BIC {fit.bic:.2f}."
    )
    return {
        "finding": _headline(fit, setup),
        "states": _states(fit, setup),
        "parameters": _parameters(fit, setup),
        "notes": lines(_accounts(fit, setup), criteria, _choice(fit), *notes),
        "warnings": lines(*(f"Warning: {caution}." for caution in fit.cautions)),
    }
