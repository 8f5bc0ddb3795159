"""Where a parameter may lie, and the unbounded coordinate that fits and samplers move in."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from circjax._shared.angles import with_namespace, wrap
from circjax._shared.errors import DataError

End = float | Callable[[dict[str, Any]], Any]


@dataclass(frozen=True)
class Domain:
    """An interval, or the circle. An end may be a function of the other parameters, by name."""

    low: End = -math.inf
    high: End = math.inf
    angle: bool = False
    direction: bool = False  # an angle that turns with the data, and is read on the compass
    vector: bool = False  # one value for each component or harmonic, on the last axis
    complex: bool = False

    @property
    def depends(self) -> bool:
        return callable(self.low) or callable(self.high)

    @property
    def bounded(self) -> tuple[bool, bool]:
        """Whether it has a lower end, and an upper end."""
        low, high = (not isinstance(e, float) or math.isfinite(e) for e in (self.low, self.high))
        return low, high

    def given(self, values: Mapping[str, Any]) -> "Domain":
        """With its ends worked out from the other parameters."""
        low, high = (end(dict(values)) if callable(end) else end for end in (self.low, self.high))
        return replace(self, low=low, high=high)

    def from_free(self, z: Any) -> Any:
        """A logistic, exponential or sinh map. An angle is left to run on."""
        z, xp = with_namespace(z)
        low, high = self._ends
        match self.bounded:
            case True, True:
                return low + (high - low) / (1 + xp.exp(-z))
            case True, False:
                return low + xp.exp(z)
            case False, True:
                return high - xp.exp(z)
        return z if self.angle else xp.sinh(z)

    def to_free(self, value: Any) -> Any:
        value, xp = with_namespace(value)
        low, high = self._ends
        above, below = (xp.log(xp.maximum(v, 1e-30)) for v in (value - low, high - value))
        match self.bounded:
            case True, True:
                return above - below
            case True, False:
                return above
            case False, True:
                return below
        return value if self.angle else xp.arcsinh(value)

    def log_slope(self, z: Any) -> Any:
        """The log of the size of `from_free`'s derivative."""
        z, xp = with_namespace(z)
        low, high = self._ends
        if all(self.bounded):
            return xp.log(high - low) - 2 * xp.logaddexp(z / 2, -z / 2)
        if any(self.bounded):
            return z
        return 0 * z if self.angle else xp.logaddexp(z, -z) - math.log(2)

    def step(self, value: Any) -> Any:
        """A small change that keeps a value in the domain, for finite differences."""
        if self.angle or self.complex:
            return 1e-7
        value, xp = with_namespace(value)
        low, high = self._ends
        above, below = value - low, high - value
        room = xp.minimum(xp.minimum(above, below), xp.maximum(abs(value), 1))
        return 1e-6 * xp.maximum(room, 1e-3) * xp.where(above <= below, 1, -1)

    @property
    def _ends(self) -> tuple[Any, Any]:
        return self.low, self.high


Domains = Mapping[str, Domain]
_WORDS = {
    "angle": Domain(angle=True, direction=True),
    "phase": Domain(angle=True),
    "positive": Domain(0.0),
    "real": Domain(),
}


def as_domain(name: str, given: Any) -> Domain:
    """From a word or (low, high)."""
    if isinstance(given, Domain):
        return given
    if isinstance(given, str) and given in _WORDS:
        return _WORDS[given]
    try:
        low, high = (end if callable(end) else float(end) for end in given)
        if not isinstance(given, str) and (callable(low) or callable(high) or low < high):
            return Domain(low, high)
    except (TypeError, ValueError):
        pass
    raise DataError(
        f"the domain of {name} must be {', '.join(map(repr, _WORDS))} or (low, high) with "
        f"low < high, not {given!r}"
    )


def in_order(domains: Domains) -> list[str]:
    """The names, with those whose ends depend on others last."""
    return sorted(domains, key=lambda name: domains[name].depends)


def from_free(domains: Domains, free: Sequence[Any]) -> dict[str, Any]:
    """The parameters at one unbounded coordinate for each."""
    coordinates, values = dict(zip(domains, free, strict=True)), dict[str, Any]()
    for name in in_order(domains):
        values[name] = domains[name].given(values).from_free(coordinates[name])
    return {name: values[name] for name in domains}


def to_free(domains: Domains, values: Mapping[str, Any]) -> list[Any]:
    """The inverse of `from_free`."""
    return [domain.given(values).to_free(values[name]) for name, domain in domains.items()]


def wrapped(domains: Domains, values: Mapping[str, Any]) -> dict[str, Any]:
    """The same parameters, with angles in [0, 2π)."""
    return {name: wrap(v) if domains[name].angle else v for name, v in values.items()}


def contains(domains: Domains, values: Mapping[str, Any]) -> Any:
    """Whether every parameter is finite and within its ends, which may be missed by rounding."""
    inside = True
    for name, domain in domains.items():
        (value, xp), (low, high) = with_namespace(values[name]), domain.given(values)._ends
        slack = 64 * xp.finfo(value.dtype).eps * domain.depends
        inside &= xp.isfinite(value) & (value >= low - slack) & (value <= high + slack)
    return inside
