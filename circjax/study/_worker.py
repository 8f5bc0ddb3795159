"""What runs in a worker: a few replicates of one plain Python function. It loads no JAX."""

import inspect
import math
import os
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import cloudpickle
import numpy as np

from circjax._shared.errors import DataError
from circjax.study._returns import Cell, as_draw, columns, joined, stem

Role = Literal["simulator", "method"]


class Failure(NamedTuple):
    """Stands for a replicate's data or estimates."""

    message: str


def takes_the_cell(method: Callable[..., object]) -> bool:
    """Whether a method has a place for a second argument."""
    try:
        inspect.signature(method).bind_partial(None, None)
    except TypeError:
        return False
    except ValueError:  # a built-in without a signature
        pass
    return True


def takes_random_numbers(method: Callable[..., object]) -> bool:
    """Whether a method needs a third argument, which is then a key or a generator of its own."""
    try:
        inspect.signature(method).bind(None, None)
    except TypeError:
        return True
    except ValueError:  # a built-in without a signature
        pass
    return False


def generator(words: Sequence[int], index: int, role: Role) -> np.random.Generator:
    """That of one replicate. Stored checkpoints rest on this rule."""
    stream = index, int(role == "method")
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(words, spawn_key=stream)))


@lru_cache(maxsize=32)
def _loaded(packed: bytes) -> Any:
    """Kept, so that whatever a function compiles or caches serves its later tasks."""
    return pickle.loads(packed)


def _estimates(found: object) -> object:
    outputs, parts, converged = columns(found, np, "float64")
    if not converged:
        return Failure("it did not converge")
    values = np.array(joined(parts, np))
    # An interval's ends may be infinite.
    if not np.isfinite(values).all() and (
        bad := np.flatnonzero(~np.isfinite(values[0]) | np.isnan(values).any(0)).tolist()
    ):
        name, _, kind = [own for own in outputs for _ in range(math.prod(own.shape))][bad[0]]
        fault = "is none of its options" if kind == "share" else "is missing or not finite"
        return Failure(f"{'the interval of ' * (kind == 'interval')}{stem(name)} {fault}")
    return outputs, values


def run_task(
    role: Role, packed: bytes, packed_cell: bytes, words: Sequence[int], items: bytes
) -> tuple[bytes, float]:
    """The outcome for each (index, data), and the seconds that the function took in all."""
    try:
        function: Callable[..., object] = _loaded(packed)
        cell: Cell = _loaded(packed_cell)
        given = pickle.loads(items)
    except Exception as error:
        raise DataError(
            f"a worker could not load the {role} or its data: {type(error).__name__}: {error}. "
            "The modules that it uses must be installed where the workers run"
        ) from None
    random, outcomes, seconds = role == "method" and takes_random_numbers(function), [], 0.0
    for index, data in given:
        first = data if role == "method" else generator(words, index, role)
        more = [generator(words, index, role)] if random else []
        began = time.perf_counter()
        try:
            found = function(first, dict(cell), *more)
        except (Exception, SystemExit) as error:
            found = Failure(f"{type(error).__name__}: {error}")
        seconds += time.perf_counter() - began
        finish = _estimates if role == "method" else as_draw
        outcomes.append(found if isinstance(found, Failure) else finish(found))
    return cloudpickle.dumps(outcomes), seconds


def end_with(parent: int) -> None:
    """A study that is killed cannot stop its workers, so each watches for that."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
