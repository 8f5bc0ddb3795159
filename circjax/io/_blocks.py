"""Work on long arrays a cache-sized block at a time, on a few threads."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Block = TypeVar("Block")
Result = TypeVar("Result")

_ROWS = 1 << 16
_MOST_THREADS = 4


def row_blocks(size: int) -> list[slice]:
    return [slice(start, min(start + _ROWS, size)) for start in range(0, size, _ROWS)]


def map_blocks(work: Callable[[Block], Result], blocks: Sequence[Block]) -> Iterator[Result]:
    """The results in order. NumPy releases the interpreter's lock, so threads do overlap."""
    threads = min(_MOST_THREADS, os.cpu_count() or 1, len(blocks) // 2)
    if threads < 2:
        yield from map(work, blocks)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(work, blocks)


def for_blocks(work: Callable[[Block], None], blocks: Sequence[Block]) -> None:
    """`map_blocks` for work that writes its own part of a shared array."""
    list(map_blocks(work, blocks))
