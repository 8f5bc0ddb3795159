"""Run any simulator and estimator over a grid of conditions."""

import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import Any, Literal, NamedTuple, TypedDict

import jax
import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import Progress, as_progress, whole_number
from circjax._shared.errors import DataError, FitWarning
from circjax._shared.results import plain
from circjax.study._batch import (
    GENERATORS,
    Batch,
    Cell,
    Design,
    Estimate,
    Simulate,
    batch_for,
    split_cell,
)
from circjax.study._checkpoint import Checkpoint, Chunk, digest
from circjax.study._moments import Moments, Quantity, moments_of, summary
from circjax.study._result import Study

Grid = Mapping[str, Any] | Sequence[Cell]


class Scale(TypedDict, total=False):
    """The options of `run` that every ready study takes too."""

    dtype: Literal["float32", "float64"]
    chunk_size: int | None
    memory_mb: float
    devices: Sequence[Any] | None
    checkpoint: str | os.PathLike[str] | None
    progress: Progress | bool


class _Job(NamedTuple):
    """One cell, ready to run."""

    batch: Batch
    words: Any
    traced: dict[str, Any]
    quantities: list[Quantity]


def _cells(grid: Grid) -> list[Cell]:
    if isinstance(grid, Mapping):
        axes = [
            v if isinstance(v, Iterable) and not isinstance(v, str) else [v] for v in grid.values()
        ]
        grid = [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]
    if not grid:
        raise DataError("the grid has no cell")
    return list(grid)


def _label(value: Any) -> Any:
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


def _truths(truth: Any, cell: Cell) -> Cell:
    values = cell if truth is None else truth(cell) if callable(truth) else truth
    if not isinstance(values, Mapping):
        raise DataError(
            f"truth must be a dict of each estimate's true value, or a function of the cell that "
            f"returns one, not {values!r}"
        )
    return dict(values)


def _quantities(batch: Batch, truths: Cell, angles: Sequence[str]) -> list[Quantity]:
    names = [output.name for output in batch.outputs]
    if unknown := sorted(set(angles) - set(names)):
        raise DataError(f"angles names {unknown}, but the estimator returns {names}")
    quantities = []
    for name, shape, has_interval in batch.outputs:
        try:
            truth = np.broadcast_to(np.asarray(truths.get(name, np.nan), float), shape)
        except (TypeError, ValueError):
            raise DataError(
                f"the estimate {name!r} has shape {shape}, so its truth cannot be {truths[name]!r}"
            ) from None
        for index in np.ndindex(shape):
            label = f"{name}{list(index)}" if index else name
            quantities.append(Quantity(label, float(truth[index]), name in angles, has_interval))
    return quantities


def _run_chunk(job: _Job, cell: int, start: int, stop: int, dtype: str) -> tuple[Chunk, Floats]:
    with jax.enable_x64(dtype == "float64"):
        values, converged = map(np.asarray, job.batch.run(job.words, np.uint32(start), job.traced))
    values = values[..., : stop - start].astype(float)
    good = converged[: stop - start] & np.isfinite(values[0]).all(0) & ~np.isnan(values).any((0, 1))
    estimates = np.where(good, values[0], np.nan)
    moments = moments_of(job.quantities, values if good.all() else values[..., good])
    return Chunk(cell, start, stop, moments, estimates[:, :16].copy()), estimates


def _to_do(jobs: list[_Job], done: list[Chunk], replicates: int) -> Iterator[tuple[int, int, int]]:
    for cell, job in enumerate(jobs):
        at = 0
        for start, stop in [
            *sorted((c.start, c.stop) for c in done if c.cell == cell),
            (replicates, 0),
        ]:
            if start < at:
                raise DataError(
                    "the checkpoint holds chunks that overlap: two studies wrote to it at once"
                )
            yield from (
                (cell, i, min(i + job.batch.size, start)) for i in range(at, start, job.batch.size)
            )
            at = stop


def _resumed(store: Checkpoint, done: list[Chunk], jobs: list[_Job], dtype: str) -> None:
    """Names cannot show that the functions are unchanged, so run a stored chunk again."""
    old = done[0]
    job = jobs[old.cell]
    new = _run_chunk(job, old.cell, old.start, min(old.stop, old.start + job.batch.size), dtype)[0]
    count, tolerance = (
        min(old.first.shape[1], new.first.shape[1]),
        1e-6 if dtype == "float64" else 1e-3,
    )
    same = (
        len(old.first) == len(new.first)
        and np.isclose(
            old.first[:, :count], new.first[:, :count], tolerance, tolerance, equal_nan=True
        )
        .all(0)
        .mean()
        >= 0.75
    )
    if not same:
        raise store.refusal("its simulator or estimator gave other numbers")


def run(
    simulate: Simulate,
    estimate: Estimate,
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
    devices: Sequence[Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | bool = False,
) -> Study:
    """Simulate and estimate `replicates` times in each cell of a grid, as vmapped batches.

    A replicate's key depends only on the seed, its cell's values and its index.

    Args:
        simulate: `(key, cell) -> data`, in JAX, for one replicate.
        estimate: `(data, cell) -> dict` or named tuple of arrays or `Interval`s. A replicate has
            failed, and is counted apart, if its entry "converged" is false or a value not finite.
        grid: a dict of lists, all combinations of which are run, or a list of cells. Floats and
            arrays in a cell are traced. Integers and the rest are static, and compile anew.
        replicates: in each cell.
        seed: of the whole study.
        truth: a dict of true values, or `cell -> dict`. By default, the cell's own entries.
        angles: the names of the estimates that are angles, in radians.
        prepare: `cell -> dict`, run once a cell outside JAX. The two functions get its result.
        name: shown in the output and kept in a checkpoint.
        prng: the kind of key. Philox is quicker on a CPU, but `jax.random.poisson` refuses it.
        keep: also return each replicate's estimates, as `draws`.
        dtype: the precision of the simulation and the fits. Sums are always float64.
        chunk_size: replicates in a batch. By default as many as `memory_mb` allows, and on a CPU
            at most 8,192.
        memory_mb: the working memory of each device.
        devices: those that share the work. By default all, in every process of `jax.distributed`.
        checkpoint: a folder in which finished chunks are kept, and from which a study resumes.
        progress: True for a line on standard error, or a function of (task, done, total).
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
    settings = {
        "name": name,
        "seed": seed,
        "replicates": replicates,
        "dtype": dtype,
        "prng": prng,
        "grid": labels,
    }
    settings |= {"angles": sorted(angles), "truth": None if truth is None else _label(truths)}
    store = None if checkpoint is None else Checkpoint(checkpoint, settings)
    done = store.load() if store else []
    count = sum(c.stop - c.start for c in done)
    doing = f"{name}, resumed from {count:,}" if done else name
    tell(doing, count, replicates * len(cells))

    def job_for(cell: Cell, label: Any, truths: Cell) -> _Job:
        static, traced = split_cell(prepare(cell) if prepare else cell, dtype)
        shapes = tuple((k, jax.ShapeDtypeStruct(v.shape, v.dtype)) for k, v in traced.items())
        design = Design(simulate, estimate, static, shapes, prng, devices, dtype)
        with jax.enable_x64(dtype == "float64"):
            batch = batch_for(design, replicates, chunk_size, memory_mb * 1e6)
        words = np.frombuffer(bytes.fromhex(digest([seed, label])[:16]), "<u4")
        return _Job(batch, words, traced, _quantities(batch, truths, angles))

    jobs = list(map(job_for, cells, labels, truths))
    if store and done:
        _resumed(store, done, jobs, dtype)
    # XLA spreads one batch poorly over a CPU's cores, so small batches run side by side.
    room = memory_mb * 1e6 // max(1, *(job.batch.memory for job in jobs))
    alone = (
        len(devices) > 1
        or devices[0].platform != "cpu"
        or any(job.batch.runs_alone for job in jobs)
    )
    pool = ThreadPoolExecutor(1 if alone else int(max(1, min(os.cpu_count() or 1, 8, room))))
    kept: list[list[Floats]] = [[] for _ in cells]

    def work(task: tuple[int, int, int]) -> tuple[Chunk, Floats | None]:
        chunk, estimates = _run_chunk(jobs[task[0]], *task, dtype)
        return chunk, estimates if keep else None

    try:
        for chunk, estimates in pool.map(work, list(_to_do(jobs, done, replicates))):
            if store:
                store.save(chunk)
            done.append(chunk)
            kept[chunk.cell] += [] if estimates is None else [estimates]
            count += chunk.stop - chunk.start
            tell(doing, count, replicates * len(cells))
    finally:
        pool.shutdown(cancel_futures=True)

    study = Study(
        name,
        seed,
        replicates,
        dtype,
        _device_names(devices),
        labels,
        _figures(jobs, done, replicates),
        _draws(jobs, kept) if keep else None,
    )
    if study.failed:
        message = f"{study.failed:,} replicates failed; the figures leave them out"
        warnings.warn(message, FitWarning, stacklevel=2)
    return study


def _device_names(devices: Sequence[Any]) -> str:
    kinds = ", ".join(sorted({device.device_kind for device in devices}))
    return kinds if len(devices) == 1 else f"{len(devices)} × {kinds}"


def _figures(jobs: list[_Job], done: list[Chunk], replicates: int) -> list[list[dict[str, Any]]]:
    figures = []
    for cell, job in enumerate(jobs):
        chunks = sorted((c for c in done if c.cell == cell), key=lambda c: c.start)
        count, means, products = reduce(Moments.plus, (c.moments for c in chunks))
        counts = {"replicates": replicates, "failed": replicates - count}
        rows = zip(job.quantities, means, products, strict=True)
        figures.append([summary(quantity, count, *sums) | counts for quantity, *sums in rows])
    return figures


def _draws(jobs: list[_Job], kept: list[list[Floats]]) -> list[dict[str, Floats]]:
    return [
        dict(zip((q.name for q in job.quantities), np.concatenate(parts, axis=1), strict=True))
        for job, parts in zip(jobs, kept, strict=True)
    ]
