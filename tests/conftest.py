import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def station_files() -> Path:
    """The folder of real station files, which are not part of the repository."""
    folder = os.environ.get("CIRCJAX_STATION_FILES")
    if not folder:
        pytest.skip("set CIRCJAX_STATION_FILES to the folder of real station files")
    return Path(folder)
