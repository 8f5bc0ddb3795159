"""What the processes of a `jax.distributed` job exchange. Each must make the same calls."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import jax
import numpy as np

from circjax._shared.compute import in_float64
from circjax._shared.errors import DataError

Tree = TypeVar("Tree")


@in_float64
def from_each(values: Tree) -> list[Tree]:
    """Every process's tree of arrays, in the processes' order. Their shapes must agree."""
    from jax.experimental import multihost_utils

    stacked = multihost_utils.process_allgather(jax.device_get(values))
    return [
        jax.tree.map(lambda v, index=index: np.asarray(v)[index], stacked)
        for index in range(jax.process_count())
    ]


@contextmanager
def failing_together() -> Iterator[None]:
    """Bad input in one process is an error in all, which would otherwise wait for it forever."""
    try:
        yield
    except DataError:
        from_each(np.int32(1))
        raise
    if any(failed := from_each(np.int32(0))):
        raise DataError(f"process {np.argmax(failed)} could not read its rows: see its own error")
