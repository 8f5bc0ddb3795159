"""The compiled programs of a study, each for a batch of replicates spread over the devices."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding
from jax.typing import ArrayLike
from numpy.typing import DTypeLike, NDArray

from circjax._shared.compute import enable_x64
from circjax._shared.fingerprint import is_own_code
from circjax._shared.philox import PHILOX
from circjax._shared.programs import Compiled, compiled
from circjax.study._returns import Cell, Choice, Draw, Output, as_draw, columns, named
from circjax.study._tracing import code_version
from circjax.study._worker import takes_random_numbers

GENERATORS: dict[str, Any] = {"threefry": "threefry2x32", "philox": PHILOX}
# How arrays lie on the devices: whole on each, or split by replicates.
_WHOLE, _VALUES, _BY_REPLICATE = PartitionSpec(), PartitionSpec(None, "r"), PartitionSpec("r")
Simulate = Callable[[Array, Cell], object]
Estimate = Callable[[Any, Cell], Any] | Callable[[Any, Cell, Array], Any]

jax.tree_util.register_pytree_node(
    Choice,
    lambda choice: ([choice.value], tuple(choice.options)),
    lambda options, leaves: Choice(leaves[0], options),
)


class Batched(NamedTuple):
    """An estimator that takes all of a batch's data sets at once, on their first axis."""

    estimate: Callable[[Any, Cell], Any]


@dataclass(frozen=True)
class Recipe:
    """All that decides a program. Cells that differ only in traced values share one.

    With both functions, the data is never stored. With a simulator alone the program gives a
    `Draw` of arrays, and with an estimator alone it takes their data.
    """

    simulate: Simulate | None
    estimate: Estimate | Batched | None
    static: tuple[tuple[str, object], ...]
    traced: tuple[tuple[str, jax.ShapeDtypeStruct], ...]
    prng: str
    devices: tuple[jax.Device, ...]
    dtype: str
    data: tuple[Any, ...] = ()  # without a simulator: one data set's tree, and its leaves' shapes
    version: str = ""  # of a user's code, which may change while its functions stay the same


def as_array(value: object, dtype: str) -> NDArray[np.generic]:
    """In the study's precision."""
    array = np.asarray(value)
    kinds: dict[str, DTypeLike] = {
        "f": dtype,
        "c": np.result_type(dtype, np.complex64),
        "i": np.int32,
    }
    return array.astype(kinds.get(array.dtype.kind, array.dtype), copy=False)


def split_cell(
    cell: Cell, dtype: str
) -> tuple[tuple[tuple[str, object], ...], dict[str, NDArray[np.generic]]]:
    """Floats and arrays are traced. The rest, integers included, may set shapes and is static."""
    static, traced = [], {}
    for name, value in sorted(cell.items()):
        if isinstance(value, float | complex | np.inexact | np.ndarray | list | Array):
            traced[name] = as_array(value, dtype)
        else:
            static.append((name, value.item() if isinstance(value, np.generic) else value))
    return tuple(static), traced


def _mesh(devices: tuple[jax.Device, ...]) -> Mesh:
    return Mesh(np.array(devices), "r")


def sharding(devices: tuple[jax.Device, ...], spec: PartitionSpec = _WHOLE) -> Sharding:
    if len(devices) > 1:
        return NamedSharding(_mesh(devices), spec)
    # JAX 0.12 deprecates the class, and older ones lack the function.
    single = getattr(jax.sharding, "make_single_device_sharding", None)
    return (single or jax.sharding.SingleDeviceSharding)(devices[0])


def _key(recipe: Recipe, words: Array, index: ArrayLike) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(words, impl=GENERATORS[recipe.prng]), index)


def simulated(recipe: Recipe, words: Array, traced: dict[str, Array], index: ArrayLike = 0) -> Draw:
    """One replicate."""
    assert recipe.simulate
    data, truth = as_draw(recipe.simulate(_key(recipe, words, index), dict(recipe.static) | traced))
    return Draw(data, {name: jnp.asarray(value) for name, value in truth.items()})


def _flat(recipe: Recipe, outputs: list[Output], found: object, truth: object) -> object:
    outputs[:], parts, converged = columns(found, jnp, recipe.dtype)
    return parts, converged, truth


def _replicate(
    recipe: Recipe,
    outputs: list[Output],
    words: Array,
    traced: dict[str, Array],
    index: ArrayLike,
    *given: object,
) -> Any:
    """Its values, flag and truths. Without an estimator for one replicate, its `Draw`."""
    draw = Draw(given[0], {}) if given else simulated(recipe, words, traced, index)
    if (estimate := recipe.estimate) is None or isinstance(estimate, Batched):
        return draw
    # A root of its own keeps a method's stream apart from any that the simulator derives.
    key = [_key(recipe, ~words, index)] if takes_random_numbers(estimate) else []
    found = estimate(draw.data, dict(recipe.static) | traced, *key)
    return _flat(recipe, outputs, found, draw.truth)


def _share(
    recipe: Recipe,
    outputs: list[Output],
    indices: Array,
    words: Array,
    traced: dict[str, Array],
    *given: object,
) -> object:
    """The values, flags and truths of these replicates. This fills `outputs`."""
    one, estimate = partial(_replicate, recipe, outputs, words, traced), recipe.estimate
    if not isinstance(estimate, Batched):
        return jax.vmap(one, out_axes=(-1, 0, 0) if estimate else 0)(indices, *given)
    data, truth = jax.vmap(one)(indices, *given)
    # JAX would sort a plain dict's names.
    found = OrderedDict(named(estimate.estimate(data, dict(recipe.static) | traced)))
    return jax.vmap(partial(_flat, recipe, outputs), out_axes=(-1, 0, 0))(found, truth)


def with_version(recipe: Recipe) -> Recipe:
    """The recipe, with a hash of what a user's code computes now. That code is checked too."""
    if is_own_code(replace(recipe, devices=())):
        return recipe
    outputs, (words, _, *rest) = list[Output](), arguments(recipe, 1)

    def data(words: Array, traced: dict[str, Array]) -> list[Array]:
        leaves = jax.tree.leaves(simulated(recipe, words, traced).data)
        return [leaf for leaf in leaves if isinstance(leaf, jax.core.Tracer)]

    def whole(words: Array, traced: dict[str, Array], *given: object) -> object:
        if isinstance(recipe.estimate, Batched):
            return _share(recipe, outputs, jnp.zeros(1, jnp.uint32), words, traced, *given)
        # One replicate shows as much as a batch, and is traced in half the time.
        first = jax.tree.map(lambda v: v[0], given)
        return _replicate(recipe, outputs, words, traced, np.uint32(0), *first)

    with enable_x64(recipe.dtype == "float64"), jax.default_matmul_precision("highest"):
        version = code_version(data if recipe.simulate else None, whole, words, *rest)
    return replace(recipe, version=f"{version} {outputs}")


def program(recipe: Recipe, size: int, outputs: list[Output]) -> jax.stages.Wrapped:
    """The jitted function of `arguments`. Its results stay on the devices.

    They are the parts of the values, whether each replicate converged, and their truths.
    Without an estimator they are a `Draw`. Tracing fills `outputs`.
    """
    takes = _WHOLE, _WHOLE, *([_BY_REPLICATE] if recipe.data else [])
    gives = (_VALUES, _BY_REPLICATE, _BY_REPLICATE) if recipe.estimate else _BY_REPLICATE
    batch: Callable[..., object] = partial(_share, recipe, outputs)
    if len(recipe.devices) > 1:
        # Each device runs its share apart, so loops need no agreement between them.
        batch = jax.shard_map(
            batch,
            mesh=_mesh(recipe.devices),
            in_specs=(_BY_REPLICATE, *takes),
            out_specs=gives,
            check_vma=False,
        )

    def replicates(words: Array, first: Array, *rest: object) -> object:
        return batch(first + jnp.arange(size, dtype=jnp.uint32), words, *rest)

    ins, outs = jax.tree.map(
        partial(sharding, recipe.devices),
        ((_WHOLE, *takes), gives),
        is_leaf=lambda spec: isinstance(spec, PartitionSpec),
    )
    return jax.jit(replicates, in_shardings=ins, out_shardings=outs)


def arguments(recipe: Recipe, size: int) -> tuple[object, ...]:
    """Stand-ins for the key's words, the first index, the traced cell, and any data."""
    given = [jax.ShapeDtypeStruct(shape, np.uint32) for shape in ((2,), ())]
    if not recipe.data:
        return *given, dict(recipe.traced)
    tree, *leaves = recipe.data
    data = tree.unflatten(jax.ShapeDtypeStruct((size, *v.shape), v.dtype) for v in leaves)
    return *given, dict(recipe.traced), data


def shapes_of(data: object) -> tuple[Any, ...]:
    """A recipe's `data`, from a batch of data sets."""
    leaves, tree = jax.tree.flatten(data)
    return tree, *(jax.ShapeDtypeStruct(v.shape[1:], v.dtype) for v in leaves)


class Found(NamedTuple):
    """What tracing a program shows."""

    outputs: tuple[Output, ...]
    drawn: tuple[str, ...]  # the truths that each replicate brings
    data: tuple[Any, ...]  # of a simulator alone, for its estimators' recipes


def compiled_for(recipe: Recipe, size: int) -> Compiled:
    """The program, whose `found` is a `Found`."""

    def build() -> tuple[jax.stages.Lowered, Found]:
        outputs = list[Output]()
        lowered = program(recipe, size, outputs).lower(*arguments(recipe, size))
        data, *_, truth = lowered.out_info
        shapes = () if recipe.estimate else shapes_of(data)
        return lowered, Found(tuple(outputs), tuple(truth), shapes)

    with enable_x64(recipe.dtype == "float64"):
        return compiled((replace(recipe, devices=()), size), build, recipe.devices)
