"""The built-in families, by name."""

from typing import Any

from circjax import distributions
from circjax._shared.errors import DataError
from circjax.distributions._family import Family


def built_in() -> dict[str, Family]:
    """The family of each module whose parameters are single numbers."""
    modules = (getattr(distributions, name) for name in distributions.__all__)
    families = [module.FAMILY for module in modules if hasattr(module, "FAMILY")]
    return {f.name: f for f in families if not any(d.vector for d in f.parameters.values())}


def as_family(given: Any) -> Family:
    """From a `Family`, a built-in one's name, or its module."""
    known = built_in()
    found = known.get(given) if isinstance(given, str) else getattr(given, "FAMILY", given)
    if not isinstance(found, Family) or any(d.vector for d in found.parameters.values()):
        raise DataError(f"family must be a Family or one of {', '.join(known)}, not {given!r}")
    return found._current()
