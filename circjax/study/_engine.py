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

from circjax._shared.angles import Floats
from circjax._shared.compute import Progress, as_progress, enable_x64, whole_number
from circjax._shared.errors import DataError, FitWarning
from circjax._shared.results import plain
from circjax.study._batch import (
    GENERATORS,
    Batch,
    Batched,
    Cell,
    Estimate,
    Output,
    Recipe,
    Simulate,
    batch_for,
    split_cell,
)
from circjax.study._checkpoint import Checkpoint, Methods, digest
from circjax.study._jobs import FIRST_CHECK, Job, finish, resume
from circjax.study._moments import Quantity
from circjax.study._result import Study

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


def _quantities(batch: Batch, truths: Cell, nulls: Cell, angles: Sequence[str]) -> list[Quantity]:
    names = [output.name for output in batch.outputs]
    for option, given in {"angles": angles, "null": nulls}.items():
        if unknown := sorted(set(given) - set(names)):
            raise DataError(f"{option} names {unknown}, but the estimator returns {names}")
    places = [(o, index) for o in batch.outputs for index in np.ndindex(o.shape)]
    keys = [(output.name, index) for output, index in places]

    def entry(what: str, value: object, output: Output, index: tuple[int, ...]) -> float:
        try:
            return float(np.broadcast_to(np.asarray(value, float), output.shape)[index])
        except (TypeError, ValueError):
            raise DataError(
                f"the estimate {output.name!r} has shape {output.shape}, "
                f"so its {what} cannot be {value!r}"
            ) from None

    return [
        Quantity(
            f"{output.name}{list(index)}" if index else output.name,
            entry("truth", truths.get(output.name, np.nan), output, index),
            entry("null value", nulls.get(output.name, 0), output, index),
            output.name in angles,
            output.has_interval,
            keys.index((f"{output.name}_se", index))
            if f"{output.name}_se" in names and (f"{output.name}_se", index) in keys
            else -1,
        )
        for output, index in places
    ]


def _targets(precision: Precision, quantities: list[Quantity]) -> dict[str, float] | None:
    """The Monte Carlo error that is asked of each quantity."""
    if precision is None:
        return None
    names = [q.name for q in quantities]
    asked = precision if isinstance(precision, Mapping) else dict.fromkeys(names, precision)
    if unknown := set(asked) - {*names, *(name.partition("[")[0] for name in names)}:
        raise DataError(f"precision names {sorted(unknown)}, but the estimator returns {names}")
    if not (asked and all(isinstance(v, Real) and v > 0 for v in asked.values())):
        raise DataError(f"the precision must be positive, not {precision}")
    found = {name: asked.get(name, asked.get(name.partition("[")[0])) for name in names}
    return {name: value for name, value in found.items() if value is not None}


def run(
    simulate: Simulate,
    estimate: Estimate | Batched,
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
    _methods: Methods | None = None,
) -> Study:
    """Run a simulation study: simulate and estimate many times in each cell of a grid.

    A cell is one combination of conditions, as a dict. Its replicates run as vectorised batches. A
    replicate's random key depends only on the seed, its cell's values and its index.

    Args:
        simulate: JAX code `(key, cell) -> data`, for one replicate.
        estimate: JAX code `(data, cell) -> dict`, or a named tuple, of arrays or `Interval`s. A
            replicate has failed, and is counted apart, if its entry "converged" is false or a value
            is not finite. An estimate's stated standard error is the entry with `_se` after its
            name, or else that implied by a normal 95% `Interval`.
        grid: a dict of lists, all combinations of which are run, or a list of cells. Floats and
            arrays in a cell are traced. Integers and other values are static, so they may set
            shapes, and each new one compiles again.
        replicates: the number of replicates in each cell; with a `precision`, the most.
        seed: the random seed of the whole study.
        truth: a dict of the estimates' true values, or a function `cell -> dict`. By default, the
            cell's entries of the same names.
        angles: the names of the estimates that are angles, in radians.
        prepare: a function `cell -> dict`, run once for each cell outside JAX. `simulate` and
            `estimate` then get its result in place of the cell.
        name: the study's name, for the output and a checkpoint.
        prng: the random generator. "philox" is quicker on a CPU, but `jax.random.poisson` refuses
            it.
        keep: also return each replicate's estimates, as `draws`.
        dtype: the floating type of the simulation and the fits. Sums are always float64.
        chunk_size: the number of replicates in a batch. By default as many as `memory_mb` allows,
            and on a CPU at most 8,192.
        memory_mb: the working memory of each device, in megabytes.
        devices: the JAX devices that share the work. By default all, in every process of
            `jax.distributed`.
        checkpoint: a folder in which finished batches are kept, and from which a study resumes.
        progress: True for a line on standard error, or a function of (task, done, total).
        precision: stop each cell once the Monte Carlo standard error of every mean is at most this.
            A dict gives a limit for each estimate that it names.
        null: for `power`, a dict of the value that each estimate's interval should exclude; 0 by
            default.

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
    if dtype not in ("float32", "float64"):
        raise DataError(f"dtype must be 'float32' or 'float64', not {dtype!r}")
    if prng not in GENERATORS:
        raise DataError(f"prng must be 'threefry' or 'philox', not {prng!r}")
    if not memory_mb > 0:
        raise DataError(f"the memory budget must be positive, not {memory_mb}")
    if keep and checkpoint is not None:
        raise DataError("a checkpoint holds sums, not each replicate, so it cannot go with keep")
    devices, labels = tuple(devices or jax.devices()), [_label(cell) for cell in cells]
    truths, tell = [_truths(truth, cell) for cell in cells], as_progress(progress)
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
    later: dict[str, object] = {"precision": precision, "null": null}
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

    def placed(array: NDArray[np.generic]) -> NDArray[np.generic] | jax.Array:
        """A large table is copied once, not for each chunk of each cell that shares it."""
        if len(devices) > 1 or array.nbytes < 2**16:
            return array
        if id(array) not in on_device:
            with enable_x64(dtype == "float64"):
                on_device[id(array)] = array, jax.device_put(array, devices[0])
        return on_device[id(array)][1]

    def job_for(index: int, cell: Cell, label: object, truths: Cell) -> Job:
        static, traced = split_cell(prepare(cell) if prepare else cell, dtype)
        shapes = tuple((k, jax.ShapeDtypeStruct(v.shape, v.dtype)) for k, v in traced.items())
        recipe = Recipe(simulate, estimate, static, shapes, prng, devices, dtype)
        if recipe not in batches:
            batches[recipe] = batch_for(recipe, replicates, chunk_size, memory_mb * 1e6)
        batch = batches[recipe]
        arrays = {key: placed(value) for key, value in traced.items()}
        words = np.frombuffer(bytes.fromhex(digest([seed, label])[:16]), "<u4")
        return Job(
            index, batch, words, arrays, _quantities(batch, truths, null or {}, angles), keep
        )

    jobs = list(map(job_for, itertools.count(), cells, labels, truths))
    targets = _targets(precision, [q for job in jobs for q in job.quantities])
    same_method = began.get("method") == (_methods and _methods.name)
    notes = resume(store, done, jobs, bool(_methods), same_method) if store and done else ()
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=2)
    finish(jobs, replicates, targets, memory_mb * 1e6, store, partial(tell, doing))

    figures, draws = [job.figures() for job in jobs], list(map(_draws, jobs)) if keep else None
    device = _device_names(devices)
    study = Study(name, seed, replicates, dtype, device, labels, figures, draws, notes)
    if (total := sum(job.reached for job in jobs)) < replicates * len(jobs):
        tell(doing, total, total)
    if study.failed:
        message = f"{study.failed:,} replicates failed; the figures leave them out"
        warnings.warn(message, FitWarning, stacklevel=2)
    if targets and (short := sum(not job.is_precise(targets) for job in jobs)):
        message = (
            f"{short} of {len(jobs)} cells did not reach the precision in {replicates:,} replicates"
        )
        warnings.warn(f"{message}: allow more", FitWarning, stacklevel=2)
    return study


def _device_names(devices: Sequence[jax.Device]) -> str:
    kinds = ", ".join(sorted({device.device_kind for device in devices}))
    return kinds if len(devices) == 1 else f"{len(devices)} × {kinds}"


def _draws(job: Job) -> dict[str, Floats]:
    names = (quantity.name for quantity in job.quantities)
    return dict(zip(names, np.concatenate(job.estimates, axis=1), strict=True))
