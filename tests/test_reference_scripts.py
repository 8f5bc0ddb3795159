"""Every reference file has a script, and a script's check tells a right file from a wrong one."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import REFERENCE, reference

SCRIPTS = Path(__file__).parents[1] / "tools" / "references"
CHEAP = "lfrm-study", "--check", "--effort", "0.005"


def regenerate(*words, scripts=SCRIPTS):
    command = [sys.executable, scripts / "regenerate.py", *words]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture
def copies(tmp_path):
    """The scripts, and the empty folder that they take for tests/reference."""
    folder = tmp_path / "tests" / "reference"
    folder.mkdir(parents=True)
    return shutil.copytree(SCRIPTS, tmp_path / "tools" / "references"), folder


def test_every_file_has_a_script_that_the_readme_names():
    scripts = dict(line.split(": ") for line in regenerate("--list").stdout.splitlines())
    paths = [*REFERENCE.glob("*"), *REFERENCE.glob("*/*")]
    stored = {path.relative_to(REFERENCE).as_posix() for path in paths}
    made = {file for files in scripts.values() for file in files.split()}
    assert made == stored - {"README.md", "formats", "releases"}
    readme = (REFERENCE / "README.md").read_text()
    assert [name for name in scripts if f"`{name}`" not in readme] == []


def test_the_cheapest_script_reproduces_its_file():
    done = regenerate(*CHEAP)
    assert done.returncode == 0 and "none of 80 values differ" in done.stdout


def test_the_station_files_are_read_again(station_files):
    done = regenerate("station-files", "--check")
    assert done.returncode == 0 and "none of" in done.stdout


def test_a_wrong_value_and_a_lost_one_fail_the_check(copies):
    (scripts, folder), wrong = copies, reference("lfrm-study")
    wrong["cells"][3]["mean"] += 0.2
    del wrong["cells"][5]["ermse"]
    (folder / "lfrm-study.json").write_text(json.dumps(wrong))
    done = regenerate(*CHEAP, scripts=scripts)
    assert done.returncode == 1 and "2 of 79 values differ" in done.stdout
    assert "cells/3/mean" in done.stdout and "cells/5/ermse" in done.stdout


def test_a_stored_sample_is_never_replaced(copies):
    scripts, folder = copies
    (folder / "formats" / "checkpoint-1").mkdir(parents=True)
    done = regenerate("formats/checkpoint-1", "--into", folder, scripts=scripts)
    assert done.returncode == 2 and "never replaced" in done.stderr
