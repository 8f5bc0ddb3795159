"""How the analyses call JAX: in float64, and on few enough shapes to compile rarely."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from circjax._shared.angles import Floats
from circjax._shared.arrays import enable_x64 as enable_x64
from circjax._shared.errors import DataError
from circjax._shared.forks import refuse_if_forked
from circjax._shared.philox import philox_key
from circjax._shared.programs import program
from circjax._shared.progress import ProgressLine

P = ParamSpec("P")
T = TypeVar("T")
Item = TypeVar("Item")
Progress = Callable[[str, int, int], None]
"""Called as work goes on, with what is being done, the steps done and the steps in all."""


def no_progress(task: str, done: int, total: int) -> None:
    """Report nothing."""


def as_progress(progress: Progress | bool | None) -> Progress:
    """The function that a `progress=` option stands for: True is the command's progress line."""
    if progress is None or isinstance(progress, bool | np.bool_):
        return ProgressLine() if progress else no_progress
    if not callable(progress):
        raise DataError(
            f"progress must be True, False or a function of (task, done, total), not {progress!r}"
        )
    return progress


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run with 64-bit types, and leave the caller's JAX settings as they were."""

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        refuse_if_forked()
        with enable_x64(True), jax.numpy_rank_promotion("allow"):
            return function(*args, **kwargs)

    return wrapped


def in_order(function: Callable[[Item], T], items: Iterable[Item], threads: int) -> Iterator[T]:
    """The results of a function in threads, with only a few items taken ahead of those wanted."""
    pool, waiting = ThreadPoolExecutor(threads), deque[Future[T]]()
    try:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def whole_number(value: object, name: str, least: int = 1, most: float = np.inf) -> int:
    """An option that must be an integer in a range."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise DataError(f"{name} must be a whole number, not {value!r}")
    if not least <= value <= most:
        bounds = f"at least {least}" if value < least else f"at most {most}"
        raise DataError(f"{name} must be {bounds}, not {value}")
    return int(value)


def checked_level(level: float) -> float:
    """A `level=` option."""
    if isinstance(level, str | None) or np.ndim(level) or not 0 < level < 1:
        raise DataError(f"the level must lie between 0 and 1, not {level!r}")
    return float(level)


def seed_key(seed: int, *labels: int) -> jax.Array:
    """A key that depends only on the seed and the labels."""
    words = np.random.SeedSequence(whole_number(seed, "the seed", 0), spawn_key=labels)
    return philox_key(words.generate_state(2))


def round_up(length: int, unit: int) -> int:
    """The next multiple of the unit."""
    return -(-length // unit) * unit


def padded_length(length: int) -> int:
    """The next of 36, 72, 128, 256, 512, 1024, 1536, 2048, 3072 and so on."""
    if length <= 72:
        return 36 if length <= 36 else 72
    power = 1 << (length - 1).bit_length()
    return power * 3 // 4 if power > 1024 and length <= power * 3 // 4 else power


def pad(values: ArrayLike, length: int, mode: str = "constant") -> NDArray[Any]:
    """Lengthen the first axis with zeros, or with its last value for mode "edge"."""
    values = np.asarray(values)
    # np.pad takes ten times as long, which shows in a fit of a millisecond.
    padded = np.empty((length, *values.shape[1:]), values.dtype)
    padded[: len(values)], padded[len(values) :] = values, values[-1] if mode == "edge" else 0
    return padded


@in_float64
def evaluate(
    kernel: Callable[..., jax.Array],
    points: ArrayLike,
    *parameters: object,
    block: int = 1024,
    ndim: int = 0,
) -> Floats:
    """A kernel at any number of points of `ndim` axes each, as NumPy, a block at a time."""
    points = np.asarray(points, float)
    batch, each = points.shape[: points.ndim - ndim], points.shape[points.ndim - ndim :]
    flat = points.reshape(-1, *each)
    size = block if len(flat) <= 16384 else 8192
    if not len(flat):
        return np.empty(batch)
    blocks = pad(flat, round_up(len(flat), size), "edge").reshape(-1, size, *each)
    values = np.concatenate([program(kernel)(part, *parameters) for part in blocks])
    return values[: len(flat)].reshape(batch)[()]


@in_float64
def elementwise(kernel: Callable[..., jax.Array], *arguments: ArrayLike, block: int) -> Floats:
    """A kernel of numbers that broadcast to any shape, as NumPy, a block at a time."""
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    if not (count := math.prod(shape)):
        return np.empty(shape)
    block *= 1 if count <= 16 * block else 16
    flat = np.empty((len(arguments), round_up(count, block)))
    for row, values in zip(flat, arguments, strict=True):
        row[:count].reshape(shape)[...] = values
    flat[:, count:] = flat[:, :1]
    parts = np.split(flat, flat.shape[1] // block, 1)
    return np.concatenate([program(kernel)(*part) for part in parts])[:count].reshape(shape)[()]
