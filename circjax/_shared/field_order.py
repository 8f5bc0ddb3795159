"""NumPyro's distributions as trees whose leaves have the same order in every process.

NumPyro takes that order from a set, so a stored program could get a scale for its loc.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeGuard

import jax

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Tree:
    leaves: list[object]
    structure: jax.tree_util.PyTreeDef = field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Sorted:
    values: _Tree
    kind: type[Distribution] = field(metadata={"static": True})
    settings: tuple[tuple[str, object], ...] = field(metadata={"static": True})


def _is_law(value: object) -> TypeGuard[Distribution]:
    flatten = getattr(type(value), "tree_flatten", None)
    return getattr(flatten, "__qualname__", "") == "Distribution.tree_flatten"


def _sorted(law: object) -> object:
    if not _is_law(law):
        return law
    values, settings = law.tree_flatten()
    named = dict(zip(law.gather_pytree_data_fields(), values, strict=True))
    pairs = zip(law.gather_pytree_aux_fields(), settings, strict=True)
    return _Sorted(in_fixed_order(named), type(law), tuple(sorted(pairs)))


def _rebuilt(law: object) -> object:
    if not isinstance(law, _Sorted):
        return law
    values, settings = restored(law.values), dict(law.settings)
    return law.kind.tree_unflatten(
        tuple(settings[name] for name in law.kind.gather_pytree_aux_fields()),
        tuple(values[name] for name in law.kind.gather_pytree_data_fields()),
    )


def in_fixed_order(tree: object) -> _Tree:
    """A tree of the same leaves, with each distribution's fields in the order of their names."""
    leaves, structure = jax.tree.flatten(tree, _is_law)
    return _Tree(list(map(_sorted, leaves)), structure)


def restored(tree: _Tree) -> Any:
    """The tree that `in_fixed_order` was given."""
    return tree.structure.unflatten(map(_rebuilt, tree.leaves))
