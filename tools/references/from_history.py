"""What an earlier commit offered and stored, from that commit's own code."""

import io
import math
import os
import platform
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from importlib.metadata import version
from pathlib import Path

from recipe import ROOT, Place, Recipe, Tolerance, Unavailable, within

RELEASES = ("e63a5d7", "f7b1b4e")
# Each function of first_samples.py, with the commit that runs it and the files that it writes.
FIRST_SAMPLES = {
    "fit-1": ("fb45a5e", "fit-1-mixture.json", "fit-1-nnts.json", "fit-1-sphere.json"),
    "fit-2": ("650f6a6", "fit-2-mixture.json"),
    "fit-3": ("808a99d", "fit-3-watson.json"),
    "climate-1": ("088f4e9", "climate-1.json"),
    "hmm-1": ("fa3f019", "hmm-1.json", "hmm-1-expected.json"),
    "posterior-1": ("c5226c7", "posterior-1.nc"),
    "checkpoint-1": ("ad8a754", "checkpoint-1"),
    "checkpoint-1-lfrm": ("5aa4cb1", "checkpoint-1-lfrm"),
    "checkpoint-2": ("1df090e", "checkpoint-2"),
    "checkpoint-3": ("b4aaaeb", "checkpoint-3"),
}
SAME = within(1e-5, 1e-8)  # as in tests/test_saved_files.py


def tolerance(place: Place, value: float) -> float:
    """A chain magnifies the last bit of a sum, so its draws and their figures are not compared."""
    if place[0] == "formats/fit-3-watson.json":  # the rows behind it are not known
        return math.inf if isinstance(value, float) else 0
    sampled = any(str(part).endswith(".nc") for part in place)
    drawn = isinstance(value, float) or {"data", "warnings", "divergences"} & set(place)
    given = {"coords", "observed_data", "dependence"} & set(place)
    return math.inf if sampled and drawn and not given else SAME(place, value)


def run_at(commit: str, script: str, *arguments: str | Path) -> None:
    """Run one of today's scripts, with the package and the tests of a commit on its path."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise Unavailable(f"needs a clone that has {commit}: {archive.stderr.decode().strip()}")
    with tempfile.TemporaryDirectory() as checkout:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(checkout, filter="data")
        settings = {
            "PYTHONPATH": os.pathsep.join([checkout, f"{checkout}/tests"]),
            "CIRCJAX_CACHE_DIR": f"{checkout}/programs",
        }
        if platform.machine() == "x86_64":
            # f7b1b4e asks for 512-bit vectors, with which JAX 0.10.2 compiles wrong code.
            settings["XLA_FLAGS"] = "--xla_cpu_max_isa=AVX2"
        command = [sys.executable, ROOT / script, *arguments]
        subprocess.run(command, cwd=checkout, env=os.environ | settings, check=True)


def surface(commit: str, folder: Path, effort: float) -> Tolerance:
    run_at(commit, "tests/surface.py", folder / "releases" / f"{commit}.json")
    return within(0)


def samples(commit: str, folder: Path, effort: float) -> Tolerance:
    if not version("arviz").startswith("0."):
        raise Unavailable("needs ArviZ 0.23, which Python 3.11 gets")
    run_at(commit, "tools/write_saved_samples.py", folder / "formats" / commit)
    return tolerance


def first_sample(commit: str, name: str, folder: Path, effort: float) -> Tolerance:
    run_at(commit, "tools/references/first_samples.py", name.replace("-", "_"), folder / "formats")
    return tolerance


RECIPES = {
    "mixture-study-1": Recipe(
        ("mixture-study-1.json", "formats/checkpoint-1-mixture"),
        partial(first_sample, "e63a5d7", "mixture-study-1"),
        True,
    )
}
for name, (commit, *files) in FIRST_SAMPLES.items():
    stored = tuple(f"formats/{file}" for file in files)
    RECIPES[f"formats/{name}"] = Recipe(stored, partial(first_sample, commit, name), True)
for commit in RELEASES:
    RECIPES[f"formats/{commit}"] = Recipe((f"formats/{commit}",), partial(samples, commit), True)
    listing = f"releases/{commit}"
    RECIPES[listing] = Recipe((f"{listing}.json",), partial(surface, commit), True)
