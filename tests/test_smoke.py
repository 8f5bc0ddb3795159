"""A user's first run fills the store of programs, and the next one loads them for other data."""

import os

import every_analysis
import pytest
from support import python

import circjax


def test_no_analysis_is_left_out():
    functions = {name for name in circjax.__all__ if name.islower()}
    assert functions <= {name for names in every_analysis.CHECKS for name in names}


@pytest.mark.slow
@pytest.mark.smoke
def test_every_analysis_twice_in_a_row(tmp_path):
    # A program from JAX's own cache is not stored.
    own = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    for rows in (400, 401):
        result = python(
            every_analysis.__file__, rows, env=own | {"CIRCJAX_CACHE_DIR": str(tmp_path)}
        )
        assert result.returncode == 0, result.stderr
        assert len(result.stdout.split()) == len(every_analysis.CHECKS)
        assert len(list(tmp_path.iterdir())) > 20
