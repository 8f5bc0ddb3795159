"""One compiled batch of replicates, spread over the devices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from circjax._shared.compute import round_up
from circjax._shared.errors import DataError
from circjax._shared.philox import PHILOX

GENERATORS: dict[str, Any] = {"threefry": "threefry2x32", "philox": PHILOX}
# A CPU runs larger batches more slowly, since their arrays leave its cache.
_CPU_BATCH = 2**13
Cell = Mapping[str, Any]
Simulate = Callable[[Array, Cell], Any]
Estimate = Callable[[Any, Cell], Any]


class Interval(NamedTuple):
    """An estimate with the ends of its interval. An angle's interval runs from `low` up."""

    value: ArrayLike
    low: ArrayLike
    high: ArrayLike


class Output(NamedTuple):
    """What `estimate` returns under one name."""

    name: str
    shape: tuple[int, ...]
    has_interval: bool


@dataclass(frozen=True)
class Design:
    """All that decides the program. Cells that differ only in traced values share one."""

    simulate: Simulate
    estimate: Estimate
    static: tuple[tuple[str, Any], ...]
    traced: tuple[tuple[str, jax.ShapeDtypeStruct], ...]
    prng: str
    devices: tuple[Any, ...]
    dtype: str


def split_cell(cell: Cell, dtype: str) -> tuple[tuple[tuple[str, Any], ...], dict[str, Any]]:
    """Floats and arrays are traced. The rest, integers included, may set shapes and is static."""
    static, traced = [], {}
    for name, value in sorted(cell.items()):
        if isinstance(value, float | complex | np.inexact | np.ndarray | list | Array):
            array = np.asarray(value)
            kind: dict[str, Any] = {
                "f": dtype,
                "c": np.result_type(dtype, np.complex64),
                "i": np.int32,
            }
            traced[name] = array.astype(kind.get(array.dtype.kind, array.dtype), copy=False)
        else:
            static.append((name, value.item() if isinstance(value, np.generic) else value))
    return tuple(static), traced


def program(design: Design, size: int, outputs: list[Output]) -> Any:
    """The jitted function (key words, first index, traced cell) -> (values, converged).

    `values` has shape (3, quantities, size). Tracing it fills `outputs`.
    """

    def replicate(index: Array, words: Array, traced: dict[str, Array]) -> tuple[Array, Array]:
        key = jax.random.fold_in(
            jax.random.wrap_key_data(words, impl=GENERATORS[design.prng]), index
        )
        cell = dict(design.static) | traced
        found = design.estimate(design.simulate(key, cell), cell)
        if hasattr(found, "_asdict") and not isinstance(found, Interval):
            found = found._asdict()
        named = dict(found) if isinstance(found, Mapping) else {"estimate": found}
        converged = jnp.all(jnp.asarray(named.pop("converged", True)))
        if not named:
            raise DataError("the estimator returned no estimate")
        outputs[:], columns = [], []
        for name, item in named.items():
            parts = jnp.stack(
                jnp.broadcast_arrays(*item)
                if isinstance(item, Interval)
                else [jnp.asarray(item)] * 3
            )
            if jnp.iscomplexobj(parts):
                raise DataError(f"{name} is complex: return its real and imaginary parts apart")
            outputs.append(Output(name, parts.shape[1:], isinstance(item, Interval)))
            columns.append(parts.reshape(3, -1).astype(design.dtype))
        return jnp.concatenate(columns, axis=1), converged

    batch: Callable[..., Any] = jax.vmap(replicate, (0, None, None))
    options: dict[str, Any] = {}
    if len(design.devices) > 1:
        # Each device runs its share apart, so loops need no agreement between them.
        mesh, shared, split = (
            Mesh(np.array(design.devices), "r"),
            PartitionSpec(),
            PartitionSpec("r"),
        )
        batch = jax.shard_map(
            batch, mesh=mesh, in_specs=(split, shared, shared), out_specs=split, check_vma=False
        )
        options = dict.fromkeys(("in_shardings", "out_shardings"), NamedSharding(mesh, shared))
    elif design.devices[0] != jax.local_devices()[0]:
        options = {"out_shardings": jax.sharding.SingleDeviceSharding(design.devices[0])}

    def run(words: Array, first: Array, traced: dict[str, Array]) -> tuple[Array, Array]:
        values, converged = batch(first + jnp.arange(size, dtype=jnp.uint32), words, traced)
        return jnp.moveaxis(values, 0, -1), converged

    return jax.jit(run, **options)


class Batch(NamedTuple):
    run: Any
    size: int
    outputs: list[Output]
    memory: int  # bytes on each device
    # jaxlib's batched LAPACK calls wait inside its thread pool, so two at once can deadlock.
    runs_alone: bool


def arguments(design: Design) -> tuple[Any, ...]:
    """Stand-ins for the program's arguments."""
    return (
        jax.ShapeDtypeStruct((2,), np.uint32),
        jax.ShapeDtypeStruct((), np.uint32),
        dict(design.traced),
    )


@lru_cache(maxsize=64)
def _compiled(design: Design, size: int) -> Batch:
    size, outputs = size + -size % len(design.devices), list[Output]()
    run = program(design, size, outputs).lower(*arguments(design)).compile()
    use = run.memory_analysis()
    # The host copies the results a few times while it sums them.
    memory = use.temp_size_in_bytes + 5 * use.output_size_in_bytes if use else 0
    return Batch(run, size, outputs, memory, "lapack" in (run.as_text() or "lapack"))


def batch_for(design: Design, replicates: int, chunk_size: int | None, budget: float) -> Batch:
    """All replicates in one batch if the compiler says that they fit, else equal chunks that do."""
    if chunk_size is not None:
        return _compiled(design, min(chunk_size, replicates))

    def equal_chunks(most: int) -> Batch:
        size, unit = -(-replicates // -(-replicates // most)), 8 * len(design.devices)
        # XLA splits a batch between threads, and on two cores an odd one runs at half speed.
        return _compiled(design, round_up(size, unit) if size >= 32 * unit else size)

    on_cpu = design.devices[0].platform == "cpu"
    batch = equal_chunks(_CPU_BATCH * len(design.devices) if on_cpu else 2**24)
    while batch.memory > budget:
        if batch.size <= len(design.devices):
            raise DataError(
                f"one replicate needs {batch.memory / 1e6:,.2f} MB, more than the memory budget"
            )
        most = max(1, int(0.95 * batch.size * budget / batch.memory))
        batch = equal_chunks(max(most - most % len(design.devices), 1))
    return batch
