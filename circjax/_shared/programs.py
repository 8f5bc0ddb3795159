"""Compiled programs for the analyses, kept in memory and between processes.

A stored executable saves tracing and lowering too, which JAX's own cache does not. The kernels use
plain `jax.jit`, and so write nothing.
"""

import contextlib
import pickle
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
from jax.experimental import serialize_executable

from circjax._shared import cache
from circjax._shared.field_order import in_fixed_order, restored
from circjax._shared.fingerprint import fingerprint
from circjax._shared.philox import is_philox, philox_key

# The settings of JAX that change what is compiled.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_disable_most_optimizations",
)
_ON_ONE_CORE = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
Build = Callable[[], tuple[Any, Any]]
"""() -> (a lowered function, anything else that tracing it found out)"""

_thread = threading.local()


def _note_cache_hit(event: str, **details: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _thread.from_cache_of_jax = True


jax.monitoring.register_event_listener(_note_cache_hit)


class Compiled:
    """An executable, which the first thread that needs it loads or builds."""

    run: Any = None
    found: Any
    memory: tuple[int, int]  # the bytes of its working space and of its results, on each device
    calls_lapack: bool
    # An executable that JAX loaded from its own cache serialises without its machine code.
    storable: bool

    def __init__(self) -> None:
        self.lock = threading.Lock()

    def compile(self, build: Build, options: dict[str, Any] | None) -> None:
        lowered, self.found = build()
        _thread.from_cache_of_jax = False
        run = lowered.compile(options)
        use, self.storable = run.memory_analysis(), not _thread.from_cache_of_jax
        self.memory = (use.temp_size_in_bytes, use.output_size_in_bytes) if use else (0, 0)
        self.calls_lapack, self.run = "lapack" in (run.as_text() or "lapack"), run

    def dumps(self) -> bytes:
        parts = serialize_executable.serialize(self.run)
        return pickle.dumps((parts, self.found, self.memory, self.calls_lapack))

    def load(self, content: bytes, devices: Sequence[Any]) -> None:
        parts, self.found, self.memory, self.calls_lapack = pickle.loads(content)
        if self.calls_lapack:
            # jaxlib finds its LAPACK routines while it lowers a call, and crashes without them.
            from jaxlib.cpu import _lapack

            _lapack.initialize()
        code, takes, gives = parts
        self.run = serialize_executable.deserialize_and_load(
            code, takes, gives, devices[0].client, devices
        )


# Each program holds memory maps, of which a process may have only so many.
@lru_cache(maxsize=256)
def _in_memory(description: Hashable, devices: Hashable) -> Compiled:
    return Compiled()


_lock = threading.Lock()


def forget() -> None:
    """Drop the programs that are in memory."""
    _in_memory.cache_clear()


def compiled(
    description: Hashable, build: Build, devices: tuple[Any, ...], one_core: bool = False
) -> Compiled:
    """The program that `build` makes for these devices. `description` holds all that decides it."""
    description = description, tuple(getattr(jax.config, name, None) for name in _SETTINGS)
    with _lock:
        entry = _in_memory(description, devices)
    with entry.lock:
        if entry.run is not None:
            return entry
        name = fingerprint(description, devices) if jax.process_count() == 1 else None
        home = cache.folder() if name else None
        # Whatever goes wrong with the folder, compiling still gives the program.
        if name and home and (content := cache.read(home, name)):
            with contextlib.suppress(Exception):
                entry.load(content, devices)
        if entry.run is None:
            options = _ON_ONE_CORE if one_core else None
            entry.compile(build, options if devices[0].platform == "cpu" else None)
            if name and home and entry.storable:
                with contextlib.suppress(Exception):
                    cache.write(home, name, entry.dumps())
    return entry


def _kind(leaf: Any) -> Any:
    if type(leaf) in (bool, int, float, complex):
        return type(leaf)
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)


def _call(
    function: Callable[..., Any],
    static: tuple[int, ...],
    everywhere: bool,
    one_core: bool,
    *arguments: Any,
) -> Any:
    fixed = tuple(arguments[place] for place in static)
    traced = [value for place, value in enumerate(arguments) if place not in static]
    leaves, tree = jax.tree.flatten(in_fixed_order(traced))
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves) or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return function(*arguments)
    # A stored program cannot name a kind of key, so keys go in as their words.
    keys = tuple(place for place, leaf in enumerate(leaves) if is_philox(leaf))
    for place in keys:
        leaves[place] = jax.random.key_data(leaves[place])

    def flat(*values: Any) -> Any:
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
    return compiled(
        description, lambda: (jax.jit(flat).lower(*leaves), None), devices, one_core
    ).run(*leaves)


def program(
    function: Callable[..., Any], *static: int, everywhere: bool = False, one_core: bool = False
) -> Callable[..., Any]:
    """Like `jax.jit`, for positional arguments, of which those at the places `static` are fixed.

    `everywhere` says that the function shards its work over all of this process's devices.
    `one_core` says that calls run side by side, and would only lose by sharing out their work.
    """
    return partial(_call, function, static, everywhere, one_core)
