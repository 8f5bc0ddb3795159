"""From a batch's indices to each method's estimates, in JAX, in plain Python or in both."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from circjax._shared.compute import enable_x64, pad, round_up
from circjax._shared.errors import DataError
from circjax._shared.forks import refuse_if_forked
from circjax._shared.programs import Compiled
from circjax.study._batch import (
    Batched,
    Estimate,
    Recipe,
    Simulate,
    as_array,
    compiled_for,
    shapes_of,
    with_version,
)
from circjax.study._host import Dealer
from circjax.study._returns import Cell, Draw, Outputs
from circjax.study._sums import Estimates, require_alike
from circjax.study._worker import Failure

# A CPU runs larger batches more slowly, since their arrays leave its cache.
_CPU_BATCH = 2**13
# Plain Python is slow, so its chunks are small enough to lose in an interruption.
_HOST_BATCH = 256
# Plain Python keeps many chunks under way, which take turns on the devices.
_TURNS = threading.RLock()
_KEY = jax.dtypes.prng_key


class Inputs(NamedTuple):
    """Those of one cell."""

    words: NDArray[np.uint32]  # of its key
    plain: Cell
    traced: dict[str, NDArray[np.generic] | jax.Array]


class Design(NamedTuple):
    """A study's functions. Each in plain Python has a `Dealer` in its place."""

    simulate: Simulate | Dealer
    methods: tuple[Estimate | Batched | Dealer, ...]
    apart: bool  # the simulator and each method are run and timed apart, and not as one program

    @property
    def in_jax(self) -> bool:
        return not all(isinstance(code, Dealer) for code in (self.simulate, *self.methods))

    @property
    def on_host(self) -> bool:
        return any(isinstance(code, Dealer) for code in (self.simulate, *self.methods))


def each_data_set(data: object, count: int) -> list[object]:
    """A batch of data sets as a list, in NumPy."""
    leaves, tree = jax.tree.flatten(data)
    leaves = [
        np.asarray(jax.random.key_data(v) if jax.dtypes.issubdtype(v.dtype, _KEY) else v)
        for v in leaves
    ]
    return [jax.tree.unflatten(tree, [v[index] for v in leaves]) for index in range(count)]


def _stacked(items: Sequence[object], size: int, dtype: str, what: str) -> Any:
    """Trees of arrays as one batch. A failed replicate's place is filled by another's."""
    spare = next(item for item in items if not isinstance(item, Failure))

    def stack(*leaves: Any) -> NDArray[np.generic]:
        if (array := as_array(np.stack(leaves), dtype)).dtype.kind not in "biufc":
            raise ValueError(f"it holds {leaves[0]!r:.60}")
        return pad(array, size, "edge")

    try:
        return jax.tree.map(stack, *(spare if isinstance(v, Failure) else v for v in items))
    except ValueError as error:
        raise DataError(
            f"{what} must be arrays of numbers, with one shape in each cell: {error}"
        ) from None


def _failures(outcomes: Sequence[object], start: int) -> tuple[NDArray[np.bool_], str]:
    """Which replicates are sound, and the first failure's message."""
    failed = {i: v.message for i, v in enumerate(outcomes) if isinstance(v, Failure)}
    error = next((f"replicate {start + i}: {message}" for i, message in failed.items()), "")
    return ~np.isin(np.arange(len(outcomes)), list(failed)), error


def _gathered(outcomes: list[Any], start: int, size: int, seconds: float = 0.0) -> Estimates:
    """A method's estimates, from each replicate's (outputs, values) or `Failure`."""
    good, error = _failures(outcomes, start)
    if not (found := [outcomes[i] for i in np.flatnonzero(good)]):
        return Estimates((), None, None, seconds, error)
    for outputs, _ in found:
        require_alike(found[0][0], outputs)
    values, good = np.zeros((*found[0][1].shape, size)), pad(good, size)
    values[..., good] = np.stack([own for _, own in found], -1)
    return Estimates(outputs, [list(values)], good, seconds, error)


@dataclass
class Batch:
    """Runs `size` replicates of the cells that share a recipe."""

    design: Design
    recipe: Recipe  # without its functions
    size: int
    versions: dict[Recipe, Recipe]  # each is traced once, whatever sizes are tried
    programs: dict[tuple[object, ...], Compiled] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.size = round_up(self.size, len(self.recipe.devices))
        simulate, methods, apart = self.design
        if not apart:
            self._program(simulate, methods[0])
        elif not isinstance(simulate, Dealer):
            data = self._program(simulate, None).found.data
            for method in methods:
                if not isinstance(method, Dealer):
                    self._program(None, method, data)

    def _program(self, simulate: Any, estimate: Any, data: tuple[Any, ...] = ()) -> Compiled:
        if (key := (simulate, estimate, data)) not in self.programs:
            recipe = replace(self.recipe, simulate=simulate, estimate=estimate, data=data)
            if recipe not in self.versions:
                self.versions[recipe] = with_version(recipe)
            self.programs[key] = compiled_for(self.versions[recipe], self.size)
        return self.programs[key]

    @property
    def outputs(self) -> list[Outputs]:
        """Those of the methods that are compiled so far."""
        return [p.found.outputs for p in self.programs.values() if p.found.outputs]

    @property
    def memory(self) -> int:
        """Bytes on each device. Summing the results takes many times their own room."""
        room = 30 * len(self.design.methods)
        return max((p.memory[0] for p in self.programs.values()), default=0) + sum(
            p.memory[1] * (room if p.found.outputs else 1) for p in self.programs.values()
        )

    @property
    def turns(self) -> AbstractContextManager[object]:
        """To be held for any work on the devices."""
        return _TURNS if self.design.on_host else nullcontext()

    def _run(self, code: tuple[Any, ...], inputs: Inputs, start: int, *data: object) -> Any:
        """A program's findings, its results, and the seconds that it took."""
        with self.turns, enable_x64(self.recipe.dtype == "float64"):
            program, began = self._program(*code), time.perf_counter()
            results = program.run(inputs.words, np.uint32(start), inputs.traced, *data)
            if self.design.apart:
                jax.block_until_ready(results)
            return program.found, results, time.perf_counter() - began

    def _simulated(self, inputs: Inputs, start: int, stop: int) -> tuple[Draw, list[object]]:
        """The batch as arrays, and as a list of data sets, each only if a method needs it."""
        (simulate, methods, _), dtype = self.design, self.recipe.dtype
        in_python = [isinstance(method, Dealer) for method in methods]
        if not isinstance(simulate, Dealer):
            draw = self._run((simulate, None), inputs, start)[1]
            return draw, each_data_set(draw.data, stop - start) if any(in_python) else []
        tasks = [(index, None) for index in range(start, stop)]
        draws = simulate.run(inputs.plain, inputs.words.tolist(), tasks)[0]
        data, truths = (
            [
                Failure(f"the simulator failed. {v[0]}") if isinstance(v, Failure) else v[part]
                for v in draws
            ]
            for part in range(2)
        )
        if all(isinstance(draw, Failure) for draw in draws):
            return Draw(None, {}), data
        truths = [
            v if isinstance(v, Failure) else {name: np.asarray(x) for name, x in v.items()}
            for v in truths
        ]
        whole = None if all(in_python) else _stacked(data, self.size, dtype, "data for JAX code")
        return Draw(whole, _stacked(truths, self.size, "float64", "a Draw's truths")), data

    def run(self, inputs: Inputs, start: int, stop: int) -> tuple[list[Estimates], Cell]:
        """Each method's estimates for these replicates, and any truths that they bring."""
        simulate, methods, apart = self.design
        if not apart:
            found, (*results, truths), _ = self._run((simulate, methods[0]), inputs, start)
            return [Estimates(found.outputs, *results)], truths
        (whole, truths), each = self._simulated(inputs, start, stop)
        sound = [(start + i, data) for i, data in enumerate(each) if not isinstance(data, Failure)]

        def estimated(method: Estimate | Batched | Dealer) -> Estimates:
            if each and not sound:
                return _gathered(each, start, self.size)
            if isinstance(method, Dealer):
                outcomes, seconds = method.run(inputs.plain, inputs.words.tolist(), sound)
                ran = iter(outcomes)
                outcomes = [data if isinstance(data, Failure) else next(ran) for data in each]
                return _gathered(outcomes, start, self.size, seconds)
            code = None, method, shapes_of(whole)
            found, (values, converged, _), seconds = self._run(code, inputs, start, whole)
            good, error = _failures(each, start)
            converged = converged & pad(good, self.size) if error else converged
            return Estimates(found.outputs, values, converged, seconds, error)

        if not self.design.on_host:
            return list(map(estimated, methods)), truths
        with ThreadPoolExecutor(len(methods)) as pool:
            return list(pool.map(estimated, methods)), truths


def batch_for(
    design: Design, recipe: Recipe, replicates: int, chunk_size: int | None, budget: float
) -> Batch:
    """All replicates in one batch if the compiler says that they fit, else equal chunks that do."""
    refuse_if_forked()
    versions, devices = dict[Recipe, Recipe](), len(recipe.devices)
    if chunk_size is not None:
        return Batch(design, recipe, min(chunk_size, replicates), versions)

    def equal_chunks(most: int) -> Batch:
        size, unit = -(-replicates // -(-replicates // most)), 8 * devices
        # XLA splits a batch between threads, and on two cores an odd one runs at half speed.
        return Batch(design, recipe, round_up(size, unit) if size >= 32 * unit else size, versions)

    batched = any(isinstance(method, Batched) for method in design.methods)
    most = devices * (_CPU_BATCH // 16 if batched else _CPU_BATCH)
    most = most if recipe.devices[0].platform == "cpu" else 2**24
    batch = equal_chunks(_HOST_BATCH if design.on_host else most)
    while batch.memory > budget:
        if batch.size <= devices:
            raise DataError(
                f"one replicate needs {batch.memory / 1e6:,.2f} MB, more than the memory budget"
            )
        most = max(1, int(0.95 * batch.size * budget / batch.memory))
        batch = equal_chunks(max(most - most % devices, 1))
    return batch
