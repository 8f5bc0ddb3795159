import os
from pathlib import Path

import jax
import numpy as np
import pytest


@pytest.fixture(scope="session")
def station_files() -> Path:
    """The folder of real station files, which are not part of the repository."""
    folder = os.environ.get("CIRCJAX_STATION_FILES")
    if not folder:
        pytest.skip("set CIRCJAX_STATION_FILES to the folder of real station files")
    return Path(folder)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=[np.float32, np.float64])
def dtype(request):
    """Each precision, under the JAX setting that a user of it would have."""
    with jax.enable_x64(request.param == np.float64):
        yield request.param
