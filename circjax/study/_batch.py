"""One compiled batch of replicates, spread over the devices."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Mapping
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

from circjax._shared.angles import Floats
from circjax._shared.compute import enable_x64, round_up
from circjax._shared.errors import DataError
from circjax._shared.fingerprint import is_own_code
from circjax._shared.forks import refuse_if_forked
from circjax._shared.philox import PHILOX
from circjax._shared.programs import Compiled, compiled
from circjax.study._moments import Moments, moments_of
from circjax.study._tracing import code_version

GENERATORS: dict[str, Any] = {"threefry": "threefry2x32", "philox": PHILOX}
# A CPU runs larger batches more slowly, since their arrays leave its cache.
_CPU_BATCH = 2**13
# How arrays lie on the devices: whole on each, or split by replicates.
_WHOLE, _VALUES, _BY_REPLICATE = PartitionSpec(), PartitionSpec(None, None, "r"), PartitionSpec("r")
Cell = Mapping[str, Any]
Simulate = Callable[[Array, Cell], object]
Estimate = Callable[[Any, Cell], Any]


class Interval(NamedTuple):
    """An estimate with a confidence interval, for an estimator of `run` to return.

    The study then reports the interval's coverage and power.

    Attributes:
        value: the point estimate.
        low: the lower end. An angle's interval is the arc from `low` up to `high`.
        high: the upper end.
    """

    value: ArrayLike
    low: ArrayLike
    high: ArrayLike


class Batched(NamedTuple):
    """An estimator that takes all of a batch's data sets at once, on their first axis."""

    estimate: Estimate


class Output(NamedTuple):
    """What `estimate` returns under one name."""

    name: str
    shape: tuple[int, ...]
    has_interval: bool


@dataclass(frozen=True)
class Recipe:
    """All that decides the program. Cells that differ only in traced values share one."""

    simulate: Simulate
    estimate: Estimate | Batched
    static: tuple[tuple[str, object], ...]
    traced: tuple[tuple[str, jax.ShapeDtypeStruct], ...]
    prng: str
    devices: tuple[jax.Device, ...]
    dtype: str
    version: str = ""  # of a user's code, which may change while its functions stay the same


def split_cell(
    cell: Cell, dtype: str
) -> tuple[tuple[tuple[str, object], ...], dict[str, NDArray[np.generic]]]:
    """Floats and arrays are traced. The rest, integers included, may set shapes and is static."""
    static, traced = [], {}
    for name, value in sorted(cell.items()):
        if isinstance(value, float | complex | np.inexact | np.ndarray | list | Array):
            array = np.asarray(value)
            kind: dict[str, DTypeLike] = {
                "f": dtype,
                "c": np.result_type(dtype, np.complex64),
                "i": np.int32,
            }
            traced[name] = array.astype(kind.get(array.dtype.kind, array.dtype), copy=False)
        else:
            static.append((name, value.item() if isinstance(value, np.generic) else value))
    return tuple(static), traced


def _columns(found: object, dtype: str, outputs: list[Output]) -> tuple[Array, Array]:
    """One replicate's (3, quantities) values, and whether it converged. This fills `outputs`."""
    if hasattr(found, "_asdict") and not isinstance(found, Interval):
        found = found._asdict()
    named = dict(found) if isinstance(found, Mapping) else {"estimate": found}
    converged = jnp.all(jnp.asarray(named.pop("converged", True)))
    if not named:
        raise DataError("the estimator returned no estimate")
    outputs[:], columns = [], []
    for name, item in named.items():
        parts = jnp.stack(
            jnp.broadcast_arrays(*item) if isinstance(item, Interval) else [jnp.asarray(item)] * 3
        )
        if jnp.iscomplexobj(parts):
            raise DataError(f"{name} is complex: return its real and imaginary parts separately")
        outputs.append(Output(name, parts.shape[1:], isinstance(item, Interval)))
        columns.append(parts.reshape(3, -1).astype(dtype))
    return jnp.concatenate(columns, axis=1), converged


def _mesh(devices: tuple[jax.Device, ...]) -> Mesh:
    return Mesh(np.array(devices), "r")


def _shardings(devices: tuple[jax.Device, ...]) -> tuple[Sharding, ...]:
    """For what every device holds, for a batch's values, and for its flags."""
    if len(devices) == 1:
        # JAX 0.12 deprecates the class, and older ones lack the function.
        single = getattr(jax.sharding, "make_single_device_sharding", None)
        return ((single or jax.sharding.SingleDeviceSharding)(devices[0]),) * 3
    return tuple(NamedSharding(_mesh(devices), spec) for spec in (_WHOLE, _VALUES, _BY_REPLICATE))


def _simulated(
    recipe: Recipe, words: Array, traced: dict[str, Array], index: ArrayLike = 0
) -> object:
    key = jax.random.wrap_key_data(words, impl=GENERATORS[recipe.prng])
    return recipe.simulate(jax.random.fold_in(key, index), dict(recipe.static) | traced)


def _share(
    recipe: Recipe, outputs: list[Output], indices: Array, words: Array, traced: dict[str, Array]
) -> tuple[Array, Array]:
    """The values and flags of these replicates."""
    cell, estimate = dict(recipe.static) | traced, recipe.estimate
    simulate = partial(_simulated, recipe, words, traced)
    columns = partial(_columns, dtype=recipe.dtype, outputs=outputs)
    if isinstance(estimate, Batched):
        # JAX would sort a plain dict's names.
        found = OrderedDict(estimate.estimate(jax.vmap(simulate)(indices), cell))
        return jax.vmap(columns, out_axes=(-1, 0))(found)
    return jax.vmap(lambda i: columns(estimate(simulate(i), cell)), out_axes=(-1, 0))(indices)


def _with_version(recipe: Recipe) -> Recipe:
    if is_own_code(replace(recipe, devices=())):
        return recipe
    outputs = list[Output]()

    def estimated(words: Array, traced: dict[str, Array]) -> tuple[Array, Array]:
        return _share(recipe, outputs, jnp.zeros(1, jnp.uint32), words, traced)

    def simulated(words: Array, traced: dict[str, Array]) -> list[Array]:
        leaves = jax.tree.leaves(_simulated(recipe, words, traced))
        return [leaf for leaf in leaves if isinstance(leaf, jax.core.Tracer)]

    with enable_x64(recipe.dtype == "float64"), jax.default_matmul_precision("highest"):
        version = code_version(simulated, estimated, *arguments(recipe)[::2])
    return replace(recipe, version=f"{version} {outputs}")


def program(recipe: Recipe, size: int, outputs: list[Output]) -> jax.stages.Wrapped:
    """The jitted function (key words, first index, traced cell) -> (values, converged).

    `values` has shape (3, quantities, size), and stays on the devices. Tracing fills `outputs`.
    """
    shared, *split = _shardings(recipe.devices)

    batch: Callable[..., tuple[Array, Array]] = partial(_share, recipe, outputs)
    if len(recipe.devices) > 1:
        # Each device runs its share apart, so loops need no agreement between them.
        batch = jax.shard_map(
            batch,
            mesh=_mesh(recipe.devices),
            in_specs=(_BY_REPLICATE, _WHOLE, _WHOLE),
            out_specs=(_VALUES, _BY_REPLICATE),
            check_vma=False,
        )

    def replicates(words: Array, first: Array, traced: dict[str, Array]) -> tuple[Array, Array]:
        return batch(first + jnp.arange(size, dtype=jnp.uint32), words, traced)

    return jax.jit(replicates, in_shardings=shared, out_shardings=tuple(split))


def arguments(recipe: Recipe) -> tuple[object, ...]:
    """Stand-ins for the program's arguments."""
    return (
        jax.ShapeDtypeStruct((2,), np.uint32),
        jax.ShapeDtypeStruct((), np.uint32),
        dict(recipe.traced),
    )


def summed(
    keep: bool, values: Array, converged: Array, count: Array, columns: Array
) -> tuple[Moments, Array]:
    """The moments of the first `count` replicates, and the estimates of all or of the first few."""
    values = values.astype(jnp.float64)
    good = converged & jnp.isfinite(values[0]).all(0) & ~jnp.isnan(values).any((0, 1))
    good &= jnp.arange(len(good)) < count
    return moments_of(values, good, columns), jnp.where(good, values[0], jnp.nan)[
        :, : None if keep else 16
    ]


class Batch(NamedTuple):
    recipe: Recipe
    size: int
    program: Compiled

    @property
    def outputs(self) -> list[Output]:
        return self.program.found

    @property
    def memory(self) -> int:
        """Bytes on each device. Summing the results takes a few times their own room."""
        return self.program.memory[0] + 10 * self.program.memory[1]

    def run(
        self,
        words: NDArray[np.uint32],
        start: int,
        stop: int,
        traced: Cell,
        columns: Floats,
        keep: bool,
    ) -> tuple[Moments, Floats]:
        """What `summed` gives for these replicates, in NumPy. Only that leaves the devices."""
        devices = self.recipe.devices
        with enable_x64(self.recipe.dtype == "float64"):
            found = self.program.run(words, np.uint32(start), traced)
        rest = np.int32(stop - start), columns

        def build() -> tuple[jax.stages.Lowered, None]:
            jitted = jax.jit(partial(summed, keep), out_shardings=_shardings(devices)[0])
            # By their shapes, since a stored executable's arrays carry a layout of their own.
            shapes = (jax.ShapeDtypeStruct(v.shape, v.dtype, sharding=v.sharding) for v in found)
            return jitted.lower(*shapes, *rest), None

        with enable_x64(True), jax.numpy_rank_promotion("allow"):
            description = summed, keep, found[0].shape, found[0].dtype
            return jax.tree.map(
                np.asarray, compiled(description, build, devices).run(*found, *rest)
            )


def _compiled(recipe: Recipe, size: int) -> Batch:
    size, outputs = size + -size % len(recipe.devices), list[Output]()

    def build() -> tuple[jax.stages.Lowered, list[Output]]:
        return program(recipe, size, outputs).lower(*arguments(recipe)), outputs

    with enable_x64(recipe.dtype == "float64"):
        return Batch(
            recipe, size, compiled((replace(recipe, devices=()), size), build, recipe.devices)
        )


def batch_for(recipe: Recipe, replicates: int, chunk_size: int | None, budget: float) -> Batch:
    """All replicates in one batch if the compiler says that they fit, else equal chunks that do."""
    refuse_if_forked()
    recipe = _with_version(recipe)
    if chunk_size is not None:
        return _compiled(recipe, min(chunk_size, replicates))

    def equal_chunks(most: int) -> Batch:
        size, unit = -(-replicates // -(-replicates // most)), 8 * len(recipe.devices)
        # XLA splits a batch between threads, and on two cores an odd one runs at half speed.
        return _compiled(recipe, round_up(size, unit) if size >= 32 * unit else size)

    on_cpu = recipe.devices[0].platform == "cpu"
    most = _CPU_BATCH // 16 if isinstance(recipe.estimate, Batched) else _CPU_BATCH
    batch = equal_chunks(most * len(recipe.devices) if on_cpu else 2**24)
    while batch.memory > budget:
        if batch.size <= len(recipe.devices):
            raise DataError(
                f"one replicate needs {batch.memory / 1e6:,.2f} MB, more than the memory budget"
            )
        most = max(1, int(0.95 * batch.size * budget / batch.memory))
        batch = equal_chunks(max(most - most % len(recipe.devices), 1))
    return batch
