"""Compiled programs for the analyses, kept in memory and between processes.

A stored executable saves tracing and lowering too, which JAX's own cache does not. The kernels use
plain `jax.jit`, and so write nothing.
"""

import contextlib
import gc
import math
import os
import pickle
import threading
from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from circjax._shared import cache
from circjax._shared.errors import DataError
from circjax._shared.field_order import in_fixed_order, restored
from circjax._shared.fingerprint import fingerprint, settings
from circjax._shared.forks import refuse_if_forked
from circjax._shared.philox import is_philox, philox_key
from circjax._shared.source import source_digest

Build = Callable[[], tuple[jax.stages.Lowered, object]]
"""() -> (a lowered function, anything else that tracing it found out)"""

_thread, _tracing = threading.local(), threading.RLock()
_cholesky = jax.jit(partial(jax.lax.linalg.cholesky, symmetrize_input=False))


def _note_cache_hit(event: str, **details: object) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _thread.from_cache_of_jax = True


jax.monitoring.register_event_listener(_note_cache_hit)


@contextlib.contextmanager
def _in_turn() -> Iterator[None]:
    """Tracing holds the GIL, so threads that trace in turn start to compile sooner."""
    # The wait is short, since a user's code that is being traced may itself wait for a thread.
    held = _tracing.acquire(timeout=1)
    try:
        yield
    finally:
        if held:
            _tracing.release()


class Compiled:
    """An executable, which the first thread that needs it loads or builds."""

    _executable: Any = None
    _rebuild: Callable[[], None] | None = None  # kept until a loaded executable has run once
    found: Any
    memory: tuple[int, int]  # the bytes of its working space and of its results, on each device
    calls_lapack: bool

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def prepare(self, description: Hashable, build: Build, devices: tuple[jax.Device, ...]) -> None:
        with self._lock:
            if self._executable is not None:
                return
            name = fingerprint(description, devices) if jax.process_count() == 1 else None
            home = cache.folder() if name else None
            self._rebuild = partial(self._compile, build, home, name)
            # Whatever goes wrong with the folder, compiling still gives the program.
            if name and home and (content := cache.read(home, name)):
                with contextlib.suppress(Exception):
                    return self._load(content, devices)
            self._rebuild()

    def _compile(self, build: Build, home: Path | None, name: str | None) -> None:
        # By default a GPU rounds the factors of a float32 product to 10 bits.
        with _in_turn(), jax.default_matmul_precision("highest"):
            lowered, self.found = build()
        _thread.from_cache_of_jax = False
        executable = lowered.compile()
        use = executable.memory_analysis()
        self.memory = (use.temp_size_in_bytes, use.output_size_in_bytes) if use else (0, 0)
        self.calls_lapack = "lapack" in (executable.as_text() or "lapack")
        self._executable, self._rebuild = executable, None
        # An executable that JAX loaded from its own cache serialises without its machine code.
        if name and home and not _thread.from_cache_of_jax and source_digest():
            with contextlib.suppress(Exception):
                parts = serialize_executable.serialize(executable)
                content = pickle.dumps((parts, self.found, self.memory, self.calls_lapack))
                cache.write(home, name, content)

    def _load(self, content: bytes, devices: tuple[jax.Device, ...]) -> None:
        (code, takes, gives), self.found, self.memory, self.calls_lapack = pickle.loads(content)
        if self.calls_lapack:
            # jaxlib finds its LAPACK routines while it lowers a call, and crashes without them.
            _cholesky.lower(np.eye(2, dtype=np.float32))
        self._executable = serialize_executable.deserialize_and_load(
            code, takes, gives, devices[0].client, devices
        )

    def run(self, *arguments: object) -> Any:
        """The results, on the devices. A stored executable that fails is compiled anew."""
        if self._rebuild is not None:
            with self._lock:
                if (rebuild := self._rebuild) is not None:
                    try:
                        results = jax.block_until_ready(self._executable(*arguments))
                    except Exception:
                        rebuild()
                    else:
                        self._rebuild = None
                        return results
        return self._executable(*arguments)


def _spare_maps() -> float:
    """How many more memory maps Linux allows this process. It has 65,530 by default."""
    try:
        most = int(Path("/proc/sys/vm/max_map_count").read_text())
        return most - Path("/proc/self/maps").read_bytes().count(b"\n")
    except (OSError, ValueError):
        return math.inf


_lock = threading.Lock()
_room = math.nan  # the spare maps when no program was in memory


@lru_cache(maxsize=256)
def _in_memory(description: Hashable, devices: Hashable) -> Compiled:
    """A program holds hundreds or thousands of maps, so all go once half of the room is used."""
    global _room
    if _spare_maps() < _room / 2:
        forget()
        gc.collect()
    if not _in_memory.cache_info().currsize:
        _room = _spare_maps()
    return Compiled()


def forget() -> None:
    """Drop the programs that are in memory."""
    _in_memory.cache_clear()


def compiled(description: Hashable, build: Build, devices: tuple[jax.Device, ...]) -> Compiled:
    """The program that `build` makes for these devices. `description` holds all that decides it."""
    refuse_if_forked()
    description = description, settings()
    with _lock:
        entry = _in_memory(description, devices)
    entry.prepare(description, build, devices)
    return entry


def compiles_loops() -> bool:
    """Whether the mixture search and Newton's loops are compiled whole, or run in NumPy.

    On a CPU they take seconds longer to compile than they save in a call. An accelerator would
    wait for NumPy at every step.
    """
    choice = os.environ.get("CIRCJAX_COMPILE_LOOPS", "")
    if choice not in ("", "0", "1"):
        raise DataError(f"CIRCJAX_COMPILE_LOOPS must be 0 or 1, not {choice!r}")
    return choice == "1" if choice else jax.default_backend() != "cpu"


def _kind(leaf: Any) -> object:
    if type(leaf) in (bool, int, float, complex):
        return type(leaf)
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)


def _call(
    function: Callable[..., object], static: tuple[int, ...], everywhere: bool, *arguments: object
) -> object:
    fixed = tuple(arguments[place] for place in static)
    traced = [value for place, value in enumerate(arguments) if place not in static]
    leaves, tree = jax.tree.flatten(in_fixed_order(traced))
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return function(*arguments)
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return jax.device_get(function(*arguments))
    # A stored program cannot name a kind of key, so keys go in as their words.
    keys = tuple(place for place, leaf in enumerate(leaves) if is_philox(leaf))
    for place in keys:
        leaves[place] = jax.random.key_data(leaves[place])

    def flat(*values: jax.Array) -> object:
        own = [philox_key(v) if i in keys else v for i, v in enumerate(values)]
        given = restored(jax.tree.unflatten(tree, own))
        for place, value in zip(static, fixed, strict=True):
            given.insert(place, value)
        return function(*given)

    flat.__name__ = getattr(function, "__name__", "program")
    device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
    device = jax.local_devices(backend=device)[0] if isinstance(device, str) else device
    description = function, static, fixed, tree, keys, tuple(map(_kind, leaves))
    devices = tuple(jax.local_devices()) if everywhere else (device,)
    entry = compiled(description, lambda: (jax.jit(flat).lower(*leaves), None), devices)
    # A stored executable's arrays have a layout that JAX 0.12 cannot match with any other's.
    return jax.tree.map(np.asarray, entry.run(*leaves))


def program(
    function: Callable[..., object], *static: int, everywhere: bool = False
) -> Callable[..., Any]:
    """Like `jax.jit`, for positional arguments, of which those at the places `static` are fixed.

    The results are NumPy arrays. `everywhere` says that the function shards its work over all of
    this process's devices.
    """
    return partial(_call, function, static, everywhere)
