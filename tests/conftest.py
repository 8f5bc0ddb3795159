import gc
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

# Compiling is most of the suite's time, so workers and commands share one fresh cache.
_FRESH = tempfile.mkdtemp(prefix="circjax-tests-")
os.environ.setdefault("CIRCJAX_CACHE_DIR", os.path.join(_FRESH, "programs"))
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.join(_FRESH, "jax"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
os.environ["MPLBACKEND"] = "Agg"
# JAX's caches make the heap large, and each full collection walks all of it.
gc.set_threshold(50_000, 20, 20)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("long"):
            item.add_marker("slow")


def pytest_unconfigure():
    shutil.rmtree(_FRESH, ignore_errors=True)


@pytest.fixture(autouse=True)
def room_for_programs():
    """Each compiled program holds memory maps, and Linux allows a process 65,530 of them."""
    maps = Path("/proc/self/maps")
    if "jax" in sys.modules and maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        from circjax._shared import programs

        programs.forget()
        sys.modules["jax"].clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def one_screen(monkeypatch):
    """Whatever result a test prints must fit a screen, and show in a notebook."""
    from support import assert_one_screen

    from circjax._shared import results

    def checked(result, *how, screen=results.screen):
        assert_one_screen(text := screen(result, *how))
        assert text._repr_html_().startswith("<")
        return text

    monkeypatch.setattr(results, "screen", checked)


@pytest.fixture(scope="session")
def station_files() -> Path:
    """The folder of real station files, which are not part of the repository."""
    folder = os.environ.get("CIRCJAX_STATION_FILES")
    if not folder:
        pytest.skip("set CIRCJAX_STATION_FILES to the folder of real station files")
    return Path(folder)


@pytest.fixture
def x64():
    from circjax._shared.compute import enable_x64

    with enable_x64(True):
        yield


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    """Each precision, under the JAX setting that a user of it would have."""
    import numpy as np

    from circjax._shared.compute import enable_x64

    with enable_x64(request.param == "float64"):
        yield getattr(np, request.param)
