"""Checks of the numbers that a caller gives."""

from numbers import Real

from circjax._shared.errors import DataError


def number_between(value: object, name: str, low: float, high: float) -> float:
    """An option that must be a number in a range, ends included."""
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise DataError(f"{name} must lie between {low:g} and {high:g}, not {value!r}")
    return float(value)
