"""Plain Python in a study: its replicates go to worker processes, or to any executor."""

from __future__ import annotations

import os
import pickle
import sys
import sysconfig
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle

from circjax._shared.errors import DataError
from circjax.study._returns import Cell
from circjax.study._worker import Role, end_with, run_task

# Long enough to hide the cost of sending a task, and short enough to end all workers together.
_TASK_SECONDS = 0.1
# A worker that dies is replaced, until the same replicates have met so many deaths.
_ATTEMPTS = 3


@dataclass(frozen=True)
class OnHost:
    """What `on_host` returns. It can still be called as the function itself."""

    function: Callable[..., object]
    executor: Executor | None

    def __call__(self, *arguments: object) -> object:
        return self.function(*arguments)


def on_host(function: Callable[..., object], executor: Executor | None = None) -> OnHost:
    """Use plain Python, such as SciPy or a checked analysis, as a simulator or a method of `run`.

    An exception is that replicate's failure, and the study keeps the first message. Warnings go to
    the worker's standard error, under its own filters.

    A function of your own module travels with that module's globals as they are now, and workers
    import any other module. Between two plain functions, the data may be anything that pickles.

    Args:
        function: a simulator `(rng, cell) -> data`, with a NumPy `Generator`, or a method
            `(data, cell) -> dict`. A method that needs random numbers takes `rng` as a third
            argument. It may be a lambda, and a script needs no `__main__` guard.
        executor: any `concurrent.futures` executor, such as a Dask client's `get_executor()`. By
            default each study spawns one worker process for each core.

    Returns:
        The simulator or method to give to `run`.

    Examples:
        >>> from scipy import stats
        >>> from circjax import study
        >>> simulate = study.on_host(lambda rng, cell: rng.normal(cell["shift"], 1, 20))
        >>> test = study.on_host(lambda x, cell: stats.ttest_1samp(x, 0))
        >>> 0.5 < study.run(simulate, test, {"shift": [0.5]}).rows[0]["power"] < 0.62
        True
    """
    if not callable(function):
        raise DataError(f"on_host takes a function, not {function!r:.80}")
    if executor is not None and not isinstance(executor, Executor):
        raise DataError(
            f"the executor must be one of concurrent.futures, not a {type(executor).__name__}; "
            "a Dask client gives one with get_executor()"
        )
    return OnHost(function, executor)


def _own_module(function: Any) -> Any:
    """The function's module if it is not an installed one, which a worker could import."""
    while isinstance(function, partial):
        function = function.func
    name = getattr(function, "__module__", None) or "builtins"
    file = getattr(module := sys.modules.get(name), "__file__", None)
    homes = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    known = name.startswith("circjax.") or name in cloudpickle.list_registry_pickle_by_value()
    return None if not file or file.startswith(homes) or known else module


def _packed(value: object, what: str) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise DataError(f"{what} cannot be sent to a worker: {error}") from None


class Workers(ExitStack):
    """The executors of one study. Its own processes are new, so none holds stale code."""

    def __init__(self, dtype: str) -> None:
        super().__init__()
        # Each worker has one core, and a GPU's memory belongs to the study's own process.
        threads = (f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL"))
        self._environment = {name: os.environ.get(name, "1") for name in threads}
        self._environment |= {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": str(dtype == "float64")}
        self._lock, self._closed = threading.Lock(), False
        self._pool: Any = None
        self._waiting = set[Future[tuple[bytes, float]]]()
        self.callback(self.stop)

    def stop(self) -> None:
        """Drop the unfinished tasks, which frees the threads that wait for them."""
        with self._lock:
            self._closed, pool, self._pool = True, self._pool, None
        for future in list(self._waiting):
            future.cancel()
        if pool:
            pool.shutdown(kill_workers=True)

    def pack(self, function: Callable[..., object], role: Role) -> bytes:
        """Code of the user's own goes whole, with its globals as they are now, if it can."""
        if module := _own_module(function):
            cloudpickle.register_pickle_by_value(module)
            with suppress(Exception):
                packed = cloudpickle.dumps(function)
                self.callback(cloudpickle.unregister_pickle_by_value, module)
                return packed
            cloudpickle.unregister_pickle_by_value(module)
        return _packed(function, f"the {role}")

    def executor(self, given: Executor | None, broken: Executor | None = None) -> Executor:
        """The given one, or else the study's own, which is replaced if it is the broken one."""
        with self._lock:
            if self._closed:
                raise CancelledError
            if given is None and self._pool in (None, broken):
                from loky import ProcessPoolExecutor

                self._pool = ProcessPoolExecutor(
                    initializer=end_with, initargs=(os.getpid(),), env=self._environment
                )
            return given or self._pool

    def track(self, future: Future[tuple[bytes, float]]) -> None:
        """An executor of the user's outlives the study, so its tasks are cancelled one by one."""
        self._waiting.add(future)
        future.add_done_callback(self._waiting.discard)
        if self._closed:
            future.cancel()


class Dealer:
    """Deals one function's replicates to the workers, in tasks whose size follows its pace."""

    def __init__(self, workers: Workers, code: OnHost, role: Role) -> None:
        self._workers, self._given, self._role = workers, code.executor, role
        self._function = workers.pack(code.function, role)
        self._first, self._paced = threading.Lock(), threading.Event()
        self._task_size = 1

    def _pace(self, count: int, future: Future[tuple[bytes, float]]) -> None:
        if not future.cancelled() and not future.exception():
            self._task_size = int(count * _TASK_SECONDS / (future.result()[1] + 1e-9)) or 1
        self._paced.set()

    def _submit(
        self, executor: Executor, task: partial[tuple[bytes, float]], items: Sequence[object]
    ) -> Future[tuple[bytes, float]]:
        # As bytes, so that each method has its own copy even if the workers are threads.
        future = executor.submit(task, _packed(items, "the data"))
        if self._given:
            self._workers.track(future)
        future.add_done_callback(partial(self._pace, len(items)))
        return future

    def run(
        self, cell: Cell, words: Sequence[int], items: Sequence[tuple[int, object]]
    ) -> tuple[list[Any], float]:
        """The outcome for each (index, data), and the seconds that the function took in all."""
        task = partial(run_task, self._role, self._function, _packed(cell, "the cell"), words)
        # The first chunk goes a replicate at a time, and shows the others the pace.
        if items and not self._first.acquire(blocking=False):
            self._paced.wait()
        size, executor = max(min(self._task_size, len(items) // 4), 1), None
        try:
            for _ in range(_ATTEMPTS if self._given is None else 1):
                executor = self._workers.executor(self._given, broken=executor)
                with suppress(BrokenExecutor):
                    parts = (items[at : at + size] for at in range(0, len(items), size))
                    futures = [self._submit(executor, task, part) for part in parts]
                    results = [future.result() for future in futures]
                    outcomes = [one for packed, _ in results for one in pickle.loads(packed)]
                    return outcomes, sum(seconds for _, seconds in results)
        finally:
            if items:
                self._paced.set()
        raise RuntimeError(
            f"a worker died while the {self._role} ran replicates {items[0][0]} to {items[-1][0]}"
            f"{'' if self._given else f', {_ATTEMPTS} times over'}. It was killed, ran out of "
            "memory or crashed. A checkpoint keeps the finished chunks"
        )
