"""The priors of `--prior`. The text is parsed, and never run as code."""

import math
import re
from typing import Any

import numpyro.distributions

from circjax._shared.errors import DataError
from circjax.bayes.distributions import VonMises

_NUMPYRO = "Beta", "Exponential", "Gamma", "HalfNormal", "LogNormal", "Normal", "Uniform"


def _law(text: str) -> float | numpyro.distributions.Distribution:
    """A number, or a distribution with numbers for its arguments."""
    call = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
    if not call:
        return float(text)
    name, numbers = call[1].lower(), [float(part) for part in call[2].split(",")]
    if name == "vonmises":
        return VonMises(math.radians(numbers[0]), *numbers[1:], validate_args=True)
    law = {known.lower(): getattr(numpyro.distributions, known) for known in _NUMPYRO}[name]
    return law(*numbers, validate_args=True)


def parsed(entries: list[str], kind: Any) -> Any:
    """From NAME=LAW entries: a prior of the class `kind`, or a dict if that is None."""
    laws = {}
    for entry in entries:
        name, _, text = (part.strip() for part in entry.partition("="))
        if kind and name not in kind._fields:
            raise DataError(f"--prior {entry}: the names are {', '.join(kind._fields)}")
        try:
            laws[name] = _law(text)
        except (KeyError, TypeError, ValueError):
            raise DataError(
                f"--prior {entry}: write NAME=NUMBER or NAME=LAW(a,b), with valid arguments. The "
                f"laws are {', '.join(_NUMPYRO)} and VonMises(degrees,kappa)"
            ) from None
    # The LFRM's true directions have a mean of their own, in degrees like every other angle here.
    if isinstance(laws.get("x_loc"), float):
        laws["x_loc"] = math.radians(laws["x_loc"])
    return kind(**laws) if kind else laws
