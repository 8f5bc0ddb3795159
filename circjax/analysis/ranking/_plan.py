"""Which models to fit to a sample: those that were asked for, as far as it can carry them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import Observations, Sample
from circjax.analysis.fits import (
    LARGEST_MIXTURE,
    LARGEST_ORDER,
    is_tuned,
    model_obstacle,
    order_obstacle,
)
from circjax.distributions.internal import Family, as_family, built_in
from circjax.estimators.internal import Model
from circjax.spaces import CIRCLE, Space

USUAL_SIZES = range(1, 9)
_USUAL_FAMILIES = "uniform", "von_mises", "wrapped_normal", "wrapped_cauchy"
Families = Iterable[Family | str] | Family | str
Sizes = int | Iterable[int]


class Choices(NamedTuple):
    """The checked options of a comparison."""

    components: list[int]
    orders: list[int]
    families: list[Family]
    mixtures: list[Model]  # as yet without a size


def checked_sizes(sizes: Sizes, name: str, most: int) -> list[int]:
    """Distinct sizes, rising."""
    listed = sizes if isinstance(sizes, Iterable) else [sizes]
    return sorted({whole_number(size, name, 1, most) for size in listed})


def _families(given: Families, space: Space, first: Iterable[str] = ()) -> list[Family]:
    """Each once. "all" stands for every built-in one that has parameters."""
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    every = [name for name, family in built_in(space).items() if family.parameters]
    asked = [f for item in listed for f in (every if item == "all" else [item])]
    families = list(dict.fromkeys(as_family(family, space) for family in (*first, *asked)))
    names = [family.name for family in families] + ["mixture", "nnts"]
    if twice := [name for name in names if names.count(name) > 1]:
        raise DataError(f"two of the models are named {twice[0]!r}: give your family another name")
    return families


def checked_choices(
    space: Space,
    components: Sizes,
    orders: Sizes,
    families: Families,
    mixtures_of: Families,
    background: bool,
) -> Choices:
    mixtures = [Model(family, 1, bool(background)) for family in _families(mixtures_of, space)]
    most = LARGEST_MIXTURE if space == CIRCLE or not all(map(is_tuned, mixtures)) else 10_000
    return Choices(
        checked_sizes(components, "the number of components", most),
        checked_sizes(orders, "the order", LARGEST_ORDER),
        _families(families, space, _USUAL_FAMILIES if space == CIRCLE else ()),
        mixtures,
    )


def carried(
    sizes: list[int], obstacle: Callable[[int], str | None], lenient: bool, notes: list[str]
) -> list[int]:
    """The sizes below the first that has an obstacle, which is an error unless `lenient`."""
    for index, size in enumerate(sizes):
        if reason := obstacle(size):
            if not lenient:
                raise DataError(f"the data cannot carry the sizes asked for: {reason}")
            if (note := f"Sizes from {size} up were left out: {reason}.") not in notes:
                notes.append(note)
            return sizes[:index]
    return sizes


def carried_mixture(
    sample: Observations, model: Model, sizes: list[int], lenient: bool, notes: list[str]
) -> tuple[Model, list[int]]:
    """The model at the largest size that the sample can carry, and the sizes up to that."""
    model = replace(model, dim=sample.dim)
    sizes = carried(sizes, lambda h: model_obstacle(sample, model.of_size(h)), lenient, notes)
    return model.of_size(max(sizes, default=1)), sizes


def carried_families(
    sample: Observations, families: list[Family], notes: list[str]
) -> list[Family]:
    obstacles = {f: model_obstacle(sample, Model(f, dim=sample.dim)) for f in families}
    notes += [f"A family was left out: {reason}." for reason in obstacles.values() if reason]
    return [family for family, reason in obstacles.items() if not reason]


class Plan(NamedTuple):
    """The models to fit to one sample of angles."""

    sample: Sample
    components: list[int]  # of the plain von Mises mixture
    orders: list[int]
    families: list[Family]
    mixtures: list[tuple[Model, list[int]]]  # the others, with their sizes
    notes: list[str]


def plan_for(
    sample: Sample, choices: Choices, any_components: bool = True, any_orders: bool = True
) -> Plan:
    """Sizes that the sample cannot carry are an error, unless any will do."""
    sample.require_spread()
    notes: list[str] = []
    mixtures = [
        carried_mixture(sample, m, choices.components, any_components, notes)
        for m in choices.mixtures
    ]
    return Plan(
        sample,
        next((sizes for model, sizes in mixtures if is_tuned(model)), []),
        carried(choices.orders, lambda order: order_obstacle(sample, order), any_orders, notes),
        carried_families(sample, choices.families, notes),
        [(model, sizes) for model, sizes in mixtures if sizes and not is_tuned(model)],
        notes,
    )
