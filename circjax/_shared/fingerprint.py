"""Names for compiled programs, which change whenever the machine code could."""

import dataclasses
import hashlib
import importlib.util
import os
import platform
import re
import sys
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from types import MethodType
from typing import Any

import jax
import numpy as np

from circjax._shared.source import source_digest

# Code from anywhere else can change without a change of version.
_VERSIONED = "circjax", "jax", "jaxlib", "numpy", "numpyro", "builtins"
_COMPILERS = "XLA_", "TF_", "NVIDIA_", "LIBTPU_"  # the variables that compilers read
_last_settings: tuple[object, str] = None, ""


class _UnknownCode(Exception):
    pass


def _package(value: object) -> str:
    package = str(getattr(value, "__module__", None)).partition(".")[0]
    if package not in _VERSIONED:
        raise _UnknownCode
    return f"{package} {getattr(sys.modules[package], '__version__', '')}"


def _of_function(function: Any) -> object:
    inner = getattr(function, "__wrapped__", None)
    if inner is not None:
        return _package(function), _described(inner)
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
    return _package(function), place, _described([cells, function.__defaults__])


def _described(value: object) -> object:
    """Nested plain values that say what this is."""
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, type):
        return _package(value), value.__module__, value.__qualname__
    if isinstance(value, tuple | list):
        return _described(type(value)), [_described(item) for item in value]
    if isinstance(value, dict):
        return _described(list(value.items()))
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _described([value.node_data(), value.children()])
    if isinstance(value, jax.ShapeDtypeStruct):
        return value.shape, str(value.dtype)
    if isinstance(value, partial):
        return _described([value.func, value.args, value.keywords])
    if isinstance(value, MethodType):
        return _described([value.__self__, value.__func__])
    if hasattr(value, "__code__") or hasattr(value, "__wrapped__"):
        return _of_function(value)
    kind = _described(type(value))
    if dataclasses.is_dataclass(value):
        return kind, _described([getattr(value, f.name) for f in dataclasses.fields(value)])
    if type(value).__module__.startswith("numpyro."):
        return kind, _described(vars(value))
    if type(value).__module__.startswith("circjax."):
        # A built-in family pickles as its name, and a user's as bytes, which end up refused below.
        return kind, _described(value.__reduce__())
    raise _UnknownCode


def _processor() -> list[str]:
    """Code for one CPU can crash another, and a cluster's machines often share a home folder."""
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        first = ""
    found = re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE)
    return found or [platform.node(), platform.processor()]


def _installed(package: str) -> list[str]:
    """The folders that name a package's version. `importlib.metadata` takes 30 ms to load."""
    found = importlib.util.find_spec(package)
    home = Path(found.origin).parent.parent if found and found.origin else None
    return sorted(path.name for path in home.glob(f"{package}-*-info")) if home else []


@cache
def _machine() -> str:
    loaded = [sys.modules[name].__version__ for name in ("jax", "jaxlib", "numpy")]
    # These make constants and operations while a program is traced, but need not be loaded.
    versions = sys.version, loaded, list(map(_installed, ("scipy", "numpyro", "optax")))
    # XLA divides a sum among the cores that it may use.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    flags = sorted(item for item in os.environ.items() if item[0].startswith(_COMPILERS))
    return repr([versions, platform.machine(), _processor(), cores, flags])


def settings() -> str:
    """All of JAX's settings in this thread. A list of those that matter would go out of date."""
    global _last_settings
    # A program is traced at the highest precision, whatever its caller's is.
    values = jax.config.values | {"jax_default_matmul_precision": "highest"}
    now, (before, text) = (values, jax.sharding.get_abstract_mesh()), _last_settings
    # Writing them out takes as long as a small program runs.
    if now != before:
        _last_settings = now, (text := repr([sorted(values.items()), now[1]]))
    return text


def is_own_code(description: object) -> bool:
    """Whether all the code in a description is that of circjax and its libraries."""
    return _described_if_known(description) is not None


def _described_if_known(description: object) -> object:
    try:
        return _described(description)
    except Exception:
        return None


def fingerprint(description: object, devices: Iterable[jax.Device]) -> str | None:
    """The name of the program so described, or None if its code cannot be identified."""
    described = _described_if_known(description)
    if described is None or (source := source_digest()) is None:
        return None
    where = [(d.id, d.device_kind, d.client.platform_version) for d in devices]
    return hashlib.sha256(repr([described, where, source, _machine()]).encode()).hexdigest()
