"""Work through the cells of a study, a chunk of replicates at a time."""

import math
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.compute import in_order
from circjax._shared.errors import DataError
from circjax.study._batch import Batch
from circjax.study._checkpoint import Checkpoint, Chunk
from circjax.study._moments import Quantity, columns_of, summary

FIRST_CHECK = 256
_CHANGED = (
    "The checkpoint began with an estimator whose numbers today's does not reproduce. Its finished "
    "replicates are kept, and any others ran on today's. For one estimator throughout, use a new "
    "checkpoint folder."
)


@dataclass
class Job:
    """One cell: how to run it, and sums whose size does not grow with the replicates."""

    cell: int
    batch: Batch
    words: NDArray[np.uint32]
    traced: dict[str, NDArray[np.generic] | jax.Array]
    quantities: list[Quantity]
    keep: bool
    merged: Chunk | None = None  # the replicates from 0 up to the first that is missing
    ahead: dict[int, Chunk] = field(default_factory=dict)  # those beyond it, by their start
    estimates: list[Floats] = field(default_factory=list)

    @property
    def reached(self) -> int:
        return self.merged.stop if self.merged else 0

    @property
    def done(self) -> int:
        return self.reached + sum(chunk.stop - chunk.start for chunk in self.ahead.values())

    def run(self, start: int, stop: int) -> tuple[Chunk, Floats]:
        """These replicates' sums, and their estimates if they are kept."""
        moments, estimates = self.batch.run(
            self.words, start, stop, self.traced, columns_of(self.quantities), self.keep
        )
        estimates, moments = estimates[:, : stop - start], moments._replace(kept=int(moments.kept))
        return Chunk(self.cell, start, stop, moments, estimates[:, :16].copy()), estimates

    def add(self, chunk: Chunk) -> None:
        """Sums merge in the replicates' order, so that resuming changes no digit."""
        if chunk.start < self.reached or any(
            c.start < chunk.stop and chunk.start < c.stop for c in self.ahead.values()
        ):
            raise DataError(
                "the checkpoint holds chunks that overlap: two studies wrote to it at once"
            )
        self.ahead[chunk.start] = chunk
        while following := self.ahead.pop(self.reached, None):
            self.merged = self.merged.then(following) if self.merged else following

    def to_do(self, goal: int) -> Iterator[tuple["Job", int, int]]:
        """The chunks that are missing before the goal."""
        at, size = self.reached, self.batch.size
        for start, stop in [*sorted((c.start, c.stop) for c in self.ahead.values()), (goal, goal)]:
            end = min(start, goal)
            yield from ((self, i, min(i + size, end)) for i in range(at, end, size))
            at = stop

    def figures(self) -> list[dict[str, Any]]:
        assert self.merged
        count, means, products = self.merged.moments
        counts = {"replicates": self.reached, "failed": self.reached - count}
        rows = zip(self.quantities, means, products, strict=True)
        return [summary(quantity, count, *sums) | counts for quantity, *sums in rows]

    def is_precise(self, precision: Mapping[str, float]) -> bool:
        """Whether each named quantity's mean has at most its Monte Carlo standard error."""
        return all(
            row["mean_se"] <= precision[row["quantity"]]
            for row in self.figures()
            if row["quantity"] in precision
        )

    def next_goal(self, most: int, precision: Mapping[str, float] | None) -> int:
        """Precision is checked at fixed counts, so that no chunk size or pause changes the end."""
        if precision is None:
            return most
        goal = FIRST_CHECK
        while goal < self.reached or (goal == self.reached and not self.is_precise(precision)):
            goal = FIRST_CHECK * math.ceil(1.25 * goal / FIRST_CHECK)
        return min(goal, most)


def resume(
    store: Checkpoint, done: list[Chunk], jobs: list[Job], ready: bool, same_method: bool
) -> tuple[str, ...]:
    """Give the jobs their stored chunks, and return what the table must say of those.

    Names cannot show that the functions are unchanged, so a stored chunk is run again.
    """
    old, job = done[0], jobs[done[0].cell]
    new = job.run(old.start, min(old.stop, old.start + job.batch.size))[0]
    stored, count = len(old.first), min(old.first.shape[1], new.first.shape[1])
    added = [quantity.name for quantity in job.quantities[stored:]]
    if stored > len(new.first) or (added and not ready):
        raise store.refusal("its simulator or estimator gave other numbers")
    tolerance = 1e-6 if job.batch.recipe.dtype == "float64" else 1e-3
    first, second = old.first[:, :count], new.first[:stored, :count]
    same = np.isclose(first, second, tolerance, tolerance, equal_nan=True).all(0)
    if not ready and same.mean() < 0.75:
        raise store.refusal("its simulator or estimator gave other numbers")
    for chunk in done:
        jobs[chunk.cell].add(chunk.widened(len(jobs[chunk.cell].quantities)))
    notes = [_CHANGED] if ready and not (same.all() and same_method) else []
    if added:
        notes.append(f"The checkpoint has no {', '.join(added)}, whose figures are undefined.")
    return store.notes(notes)


def _threads(jobs: list[Job], budget: float) -> int:
    """XLA spreads one batch poorly over a CPU's cores, so small batches run side by side."""
    devices = jobs[0].batch.recipe.devices
    # jaxlib's batched LAPACK calls wait inside its thread pool, so two at once can deadlock.
    if (
        len(devices) > 1
        or devices[0].platform != "cpu"
        or any(job.batch.program.calls_lapack for job in jobs)
    ):
        return 1
    room = budget // max(1, *(job.batch.memory for job in jobs))
    return int(max(1, min(os.cpu_count() or 1, 8, room)))


def _end_on_sigterm() -> None:
    """`jax.distributed` swallows the signal unknown to Python, so restore its default."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if (
        jax.process_count() > 1
        and on_main_thread
        and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    ):
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def finish(
    jobs: list[Job],
    most: int,
    precision: Mapping[str, float] | None,
    budget: float,
    store: Checkpoint | None,
    tell: Callable[[int, int], None],
) -> None:
    """Run each job to `most` replicates, or until it is precise enough."""
    _end_on_sigterm()
    threads = _threads(jobs, budget)
    while (goals := [job.next_goal(most, precision) for job in jobs]) != [
        job.reached for job in jobs
    ]:
        if store:
            store.check_writable()
        tasks = (task for job, goal in zip(jobs, goals, strict=True) for task in job.to_do(goal))
        count = sum(job.done for job in jobs)
        for chunk, estimates in in_order(lambda task: task[0].run(*task[1:]), tasks, threads):
            if store:
                store.save(chunk)
            job = jobs[chunk.cell]
            job.add(chunk)
            if job.keep:
                job.estimates.append(estimates)
            count += chunk.stop - chunk.start
            tell(count, max(count, sum(goals)) if precision is None else most * len(jobs))
