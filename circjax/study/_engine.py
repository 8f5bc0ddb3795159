"""Run any simulator and estimator over a grid of conditions."""

from __future__ import annotations

import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, Literal, TypedDict

import jax
import numpy as np
from numpy.typing import NDArray

from circjax._shared.compute import Progress, as_progress, checked_level, enable_x64, whole_number
from circjax._shared.errors import DataError, FitWarning
from circjax._shared.results import plain
from circjax.study._batch import (
    GENERATORS,
    Batched,
    Estimate,
    Recipe,
    Simulate,
    simulated,
    split_cell,
)
from circjax.study._checkpoint import Checkpoint, Methods, digest
from circjax.study._host import Dealer, OnHost, Workers
from circjax.study._jobs import FIRST_CHECK, Job, Limits, finish, resume
from circjax.study._quantities import Standards
from circjax.study._result import Study
from circjax.study._returns import Cell, as_draw, stem
from circjax.study._stages import Batch, Design, Inputs, batch_for, each_data_set
from circjax.study._tabulate import tabulated, troubles
from circjax.study._worker import Role, generator, takes_the_cell

Method = Estimate | Batched | OnHost
Grid = Mapping[str, object] | Sequence[Cell]
Precision = float | Mapping[str, float] | None


class Scale(TypedDict, total=False):
    """The options of `run` that every ready study takes too."""

    dtype: Literal["float32", "float64"]
    chunk_size: int | None
    memory_mb: float
    devices: Sequence[jax.Device] | None
    checkpoint: str | os.PathLike[str] | None
    progress: Progress | bool
    precision: Precision


def _cells(grid: Grid) -> list[Cell]:
    if isinstance(grid, Mapping):
        axes = [
            v if isinstance(v, Iterable) and not isinstance(v, str) else [v] for v in grid.values()
        ]
        grid = [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]
    if not grid:
        raise DataError("the grid has no cell")
    return list(grid)


def _label(value: object) -> Any:
    """A condition as plain JSON, in which 3 and 3.0 are the same."""
    value = plain(np.asarray(value)) if isinstance(value, jax.Array) else value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _label(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_label(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if np.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    return getattr(value, "__name__", None) or str(value)


def _truths(truth: Cell | Callable[[Cell], Cell] | None, cell: Cell) -> Cell:
    values = cell if truth is None else truth(cell) if callable(truth) else truth
    if not isinstance(values, Mapping):
        raise DataError(
            f"truth must be a dict of each estimate's true value, or a function of the cell that "
            f"returns one, not {values!r}"
        )
    return dict(values)


def _of_fit(simulate: Any) -> tuple[Cell, Sequence[str]]:
    """A fit's simulator knows its parameters, and which of them are angles."""
    known = isinstance(getattr(simulate, "truth", None), Mapping) and hasattr(simulate, "angles")
    return (simulate.truth, simulate.angles) if known else ({}, ())


def _words(seed: int, label: object) -> NDArray[np.uint32]:
    """Those of a cell's key. Stored checkpoints rest on this rule."""
    return np.frombuffer(bytes.fromhex(digest([seed, label])[:16]), "<u4")


def _check_choices(dtype: str, prng: str) -> None:
    if dtype not in ("float32", "float64"):
        raise DataError(f"dtype must be 'float32' or 'float64', not {dtype!r}")
    if prng not in GENERATORS:
        raise DataError(f"prng must be 'threefry' or 'philox', not {prng!r}")


def _design(simulate: object, estimate: object, workers: Workers) -> Design:
    def ready(code: Any, role: Role, name: object = None) -> Any:
        which = f"the {role}" if name is None else f"the method {name!r}"
        if not (callable(code) or isinstance(code, Batched)):
            raise DataError(f"{which} must be a function, not {code!r:.80}")
        function = code.function if isinstance(code, OnHost) else code
        if role == "method" and not (isinstance(code, Batched) or takes_the_cell(function)):
            raise DataError(f"{which} must take two arguments, the data and the cell")
        if isinstance(code, OnHost) and jax.process_count() > 1:
            raise DataError("on_host cannot go with jax.distributed: give it a cluster's executor")
        return Dealer(workers, code, role) if isinstance(code, OnHost) else code

    several = isinstance(estimate, Mapping)
    named = estimate if isinstance(estimate, Mapping) else {None: estimate}
    if several and not (named and all(isinstance(name, str) for name in named)):
        raise DataError("the methods must be a dict of one or more names, each with its function")
    methods = tuple(ready(code, "method", name) for name, code in named.items())
    design = Design(ready(simulate, "simulator"), methods, several)
    return design._replace(apart=several or design.on_host)


def _limits(precision: Precision) -> Limits | None:
    if precision is None:
        return None
    asked: Mapping[Any, float] = precision if isinstance(precision, Mapping) else {None: precision}
    if not (asked and all(isinstance(v, Real) and v > 0 for v in asked.values())):
        raise DataError(f"the precision must be positive, not {precision}")
    return lambda name: next((asked[k] for k in (name, stem(name), None) if k in asked), None)


def _check_names(jobs: list[Job], named: Mapping[str, Iterable[str]]) -> bool:
    """Options must name estimates. False if that cannot be told until plain Python has run."""
    known = {outputs: job.standards for job in jobs if (outputs := job.outputs)}
    names = [output.name for outputs in known for output in outputs]
    for option, given in named.items() if known else ():
        allowed = {*names, *map(stem, names)}
        if option == "precision" and given:
            allowed |= {q.name for own, cell in known.items() for q in cell.quantities(own, ())}
        if unknown := sorted(set(given) - allowed):
            returned = list(dict.fromkeys(names))
            raise DataError(f"{option} names {unknown}, but the estimator returns {returned}")
    return bool(known)


def run(
    simulate: Simulate | OnHost,
    estimate: Method | Mapping[str, Method],
    grid: Grid,
    replicates: int = 1000,
    seed: int = 0,
    *,
    truth: Cell | Callable[[Cell], Cell] | None = None,
    angles: Sequence[str] = (),
    prepare: Callable[[Cell], Cell] | None = None,
    name: str = "study",
    prng: Literal["threefry", "philox"] = "threefry",
    keep: bool = False,
    dtype: Literal["float32", "float64"] = "float64",
    chunk_size: int | None = None,
    memory_mb: float = 512,
    devices: Sequence[jax.Device] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | bool = False,
    precision: Precision = None,
    null: Cell | None = None,
    level: float = 0.05,
    _methods: Methods | None = None,
) -> Study:
    """Run a simulation study: simulate and estimate many times in each cell of a grid.

    A cell is one combination of conditions, as a dict. Its replicates run as vectorised batches. A
    replicate's random key depends only on the seed, its cell's values and its index.

    Args:
        simulate: JAX code `(key, cell) -> data` for one replicate, a fit's `simulator()`, or plain
            Python under `on_host`. It may return a `Draw`, with that replicate's own truth.
        estimate: a method, or a dict of them by name, which all get the same data. A method is JAX
            code `(data, cell) -> dict`, or plain Python under `on_host`. If it needs random
            numbers, it takes a key as a third argument. It returns a dict or a named tuple of
            arrays, `Interval`s and `Choice`s, or a test's result. An entry whose name ends in
            `p_value` gives `power`. A replicate has failed for that method, and is counted apart,
            if its entry "converged" is false or a value is not finite. An estimate's stated
            standard error is the entry with `_se` after its name, or else that implied by a normal
            95% `Interval`.
        grid: a dict of lists, all combinations of which are run, or a list of cells. Floats and
            arrays in a cell are traced. Integers and other values are static, so they may set
            shapes, and each new one compiles again.
        replicates: the number of replicates in each cell; with a `precision`, the most.
        seed: the random seed of the whole study.
        truth: a dict of the estimates' true values, or a function `cell -> dict`. By default, the
            cell's entries of the same names, or else the parameters of a fit's simulator.
        angles: the names of the estimates that are angles, in radians.
        prepare: a function `cell -> dict`, run once for each cell outside JAX. `simulate` and
            `estimate` then get its result in place of the cell.
        name: the study's name, for the output and a checkpoint.
        prng: the random generator. "philox" is quicker on a CPU, but `jax.random.poisson` refuses
            it.
        keep: also return each replicate's estimates, as `draws` and from `estimates()`.
        dtype: the floating type of the simulation and the fits. Sums are always float64.
        chunk_size: the number of replicates in a batch. By default as many as `memory_mb` allows,
            on a CPU at most 8,192, and with plain Python at most 256.
        memory_mb: the working memory of each device, in megabytes.
        devices: the JAX devices that share the work. By default all, in every process of
            `jax.distributed`.
        checkpoint: a folder in which finished batches are kept, and from which a study resumes.
        progress: True for a line on standard error, or a function of (task, done, total).
        precision: stop each cell once the Monte Carlo standard error of every mean is at most this.
            A dict gives a limit for each estimate that it names.
        null: for `power`, a dict of the value that each estimate's interval should exclude; 0 by
            default.
        level: for `power`, the largest p-value that rejects.

    Returns:
        A `Study`, with each estimate's bias, RMSE and coverage in each cell.

    Examples:
        >>> from circjax import distributions, estimators, study
        >>> def simulate(key, cell):
        ...     return distributions.von_mises.sample(key, 0.0, cell["kappa"], cell["n"])
        >>> def estimate(theta, cell):
        ...     return {"kappa": estimators.von_mises.fit(theta).kappa}
        >>> result = study.run(simulate, estimate, {"kappa": [2.0], "n": [20]}, replicates=20_000)
        >>> 0.2 < result.rows[0]["bias"] < 0.3
        True
    """
    replicates = whole_number(replicates, "the number of replicates", 1, 2**31)
    seed, cells = whole_number(seed, "the seed", 0), _cells(grid)
    chunk_size = None if chunk_size is None else whole_number(chunk_size, "the chunk size")
    angles = [angles] if isinstance(angles, str) else angles
    _check_choices(dtype, prng)
    level = checked_level(level)
    if not memory_mb > 0:
        raise DataError(f"the memory budget must be positive, not {memory_mb}")
    if keep and checkpoint is not None:
        raise DataError("a checkpoint holds sums, not each replicate, so it cannot go with keep")
    devices, labels = tuple(devices or jax.devices()), [_label(cell) for cell in cells]
    truths, tell = [_truths(truth, cell) for cell in cells], as_progress(progress)
    limits, names = _limits(precision), list(estimate) if isinstance(estimate, Mapping) else None
    settings: dict[str, Any] = {
        "name": name,
        "seed": seed,
        "replicates": replicates,
        "dtype": dtype,
        "prng": prng,
        "grid": labels,
    }
    settings |= {"angles": sorted(angles), "truth": None if truth is None else _label(truths)}
    # Version 1 had none of these, so a setting is stored only if it is given.
    later: dict[str, object] = {"precision": precision, "null": null, "methods": names}
    later["level"] = None if level == 0.05 else level
    store = None if checkpoint is None else Checkpoint(checkpoint)
    if _methods and _methods.version_1 and store and store.version == 1:
        simulate = _methods.version_1
        prng = settings["prng"] = "threefry"
    elif _methods:
        later["method"] = _methods.name
    settings |= {key: _label(value) for key, value in later.items() if value is not None}
    began = store.settle(settings, _methods) if store else settings
    if _methods and began is not settings:
        labels, angles, truths = began["grid"], began["angles"], began["truth"] or began["grid"]
    done = store.load() if store else []
    count = sum(c.stop - c.start for c in done)
    doing = f"{name}, resumed from {count:,}" if done else name
    tell(doing, count, replicates * len(cells))
    if precision is not None and chunk_size is None and devices[0].platform == "cpu":
        chunk_size = FIRST_CHECK * len(devices)

    on_device: dict[int, tuple[NDArray[np.generic], jax.Array]] = {}
    batches: dict[Recipe, Batch] = {}
    fitted, turning = _of_fit(simulate)
    # An older folder has no sums of the p-values that rejected.
    level = 0.0 if store and store.version < 3 else level

    def placed(array: NDArray[np.generic]) -> NDArray[np.generic] | jax.Array:
        """A large table is copied once, not for each chunk of each cell that shares it."""
        if len(devices) > 1 or array.nbytes < 2**16:
            return array
        if id(array) not in on_device:
            with enable_x64(dtype == "float64"):
                on_device[id(array)] = array, jax.device_put(array, devices[0])
        return on_device[id(array)][1]

    def job_for(index: int, cell: Cell, label: object, truths: Cell) -> Job:
        given = prepare(cell) if prepare else cell
        static, traced = split_cell(given if design.in_jax else {}, dtype)
        shapes = tuple((k, jax.ShapeDtypeStruct(v.shape, v.dtype)) for k, v in traced.items())
        recipe = Recipe(None, None, static, shapes, prng, devices, dtype)
        if recipe not in batches:
            batches[recipe] = batch_for(design, recipe, replicates, chunk_size, memory_mb * 1e6)
        inputs = Inputs(_words(seed, label), given, {k: placed(v) for k, v in traced.items()})
        defaults = {key: cell.get(key, value) for key, value in fitted.items()}
        standards = Standards({**defaults, **truths}, null or {}, {*angles, *turning}, level)
        return Job(index, batches[recipe], inputs, standards, keep)

    with Workers(dtype) as workers:
        design = _design(simulate, estimate, workers)
        jobs = list(map(job_for, itertools.count(), cells, labels, truths))
        named = {"angles": angles, "null": null or {}}
        named["precision"] = precision if isinstance(precision, Mapping) else {}
        checked = _check_names(jobs, named)

        def report(count: int, total: int) -> None:
            nonlocal checked
            checked = checked or _check_names(jobs, named)
            tell(doing, count, total)

        same_method = began.get("method") == (_methods and _methods.name)
        notes = resume(store, done, jobs, bool(_methods), same_method) if store and done else ()
        for note in notes:
            warnings.warn(note, FitWarning, stacklevel=2)
        finish(jobs, replicates, limits, memory_mb * 1e6, store, report, workers.stop)

    study = Study(name, seed, replicates, dtype, _device_names(devices), labels, [], None, notes)
    study = tabulated(study, jobs, names)
    if (total := sum(job.reached for job in jobs)) < replicates * len(jobs):
        tell(doing, total, total)
    for message in troubles(study, jobs, limits):
        warnings.warn(message, FitWarning, stacklevel=2)
    return study


def _device_names(devices: Sequence[jax.Device]) -> str:
    kinds = ", ".join(sorted({device.device_kind for device in devices}))
    return kinds if len(devices) == 1 else f"{len(devices)} × {kinds}"


def replicate(
    simulate: Simulate | OnHost,
    cell: Cell,
    index: int | Sequence[int],
    seed: int = 0,
    *,
    prepare: Callable[[Cell], Cell] | None = None,
    prng: Literal["threefry", "philox"] = "threefry",
    dtype: Literal["float32", "float64"] = "float64",
) -> Any:
    """Simulate one data set of a study again, as when a method has failed on it.

    Args:
        simulate: the study's simulator.
        cell: the conditions of the replicate's cell.
        index: the replicate's number in that cell, from 0, or a list or range of them.
        seed: as given to `run`.
        prepare: as given to `run`.
        prng: as given to `run`.
        dtype: as given to `run`.

    Returns:
        The data that the methods got, with arrays in NumPy; for several indices, a list.
    """
    _check_choices(dtype, prng)
    words = _words(whole_number(seed, "the seed", 0), _label(cell))
    indices = [whole_number(i, "the index", 0, 2**31) for i in np.ravel(index).tolist()]
    cell = prepare(cell) if prepare else cell
    if isinstance(simulate, OnHost):
        generators = (generator(words.tolist(), i, "simulator") for i in indices)
        found = [as_draw(simulate(rng, dict(cell))).data for rng in generators]
    else:
        static, traced = split_cell(cell, dtype)
        one = partial(simulated, Recipe(simulate, None, static, (), prng, (), dtype))
        with enable_x64(dtype == "float64"), jax.default_matmul_precision("highest"):
            draws = jax.jit(jax.vmap(one, (None, None, 0)))(words, traced, np.array(indices, "u4"))
        found = each_data_set(draws.data, len(indices))
    return found if np.ndim(index) else found[0]
