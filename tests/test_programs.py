"""The folder of compiled programs."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache
from support import python

import circjax
from circjax._shared import cache, programs
from circjax._shared.compute import evaluate
from circjax.distributions import uniform

# Prints the programs that were compiled, and then a result.
SCRIPT = """
import logging, jax, numpy as np, circjax
jax.config.update("jax_log_compiles", True)
print(circjax.fit_nnts(np.random.default_rng(0).vonmises(0, 1, {rows}), 2).loglik)
"""


def run_script(folder, rows=100, **environment):
    own = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    result = python(
        "-c", SCRIPT.format(rows=rows), env=own | {"CIRCJAX_CACHE_DIR": str(folder)} | environment
    )
    assert result.returncode == 0, result.stderr
    return result.stderr.count("Finished XLA compilation"), result.stdout


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty store, with JAX's own cache off as it is by default."""
    monkeypatch.setenv("CIRCJAX_CACHE_DIR", str(tmp_path / "programs"))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    yield tmp_path / "programs"
    jax.config.update("jax_enable_compilation_cache", True)
    compilation_cache.reset_cache()


def compiles(kernel=uniform.cdf):
    """How many programs a process that had none in memory would compile for a kernel."""
    count, compile_ = [], programs.Compiled._compile
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(programs, "_in_memory", lambda *_: programs.Compiled())
        patch.setattr(programs.Compiled, "_compile", lambda *a: count.append(compile_(*a)))
        assert evaluate(kernel, np.pi) == 0.5
    return len(count)


@pytest.mark.smoke
def test_a_new_process_compiles_nothing_even_for_another_sample_size(folder):
    count, first = run_script(folder)
    assert count > 0 and stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert run_script(folder) == (0, first) and run_script(folder, 90)[0] == 0


@pytest.mark.slow
def test_a_program_from_the_cache_of_jax_is_not_stored(tmp_path):
    shared = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    results = [run_script(tmp_path / name, **shared)[1] for name in ("first", "second", "second")]
    assert len(set(results)) == 1
    assert len(list((tmp_path / "second").iterdir())) < len(list((tmp_path / "first").iterdir()))


def test_a_damaged_entry_is_mended(folder):
    assert [compiles(), compiles()] == [1, 0]
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()
    for damaged in (b"", whole[:-9], whole[:99] + b"?" * 9 + whole[108:]):
        entry.write_bytes(damaged)
        assert [compiles(), compiles()] == [1, 0]
    cache.write(folder, entry.stem, b"a good checksum on something else")
    assert [compiles(), compiles()] == [1, 0]


def test_nothing_that_others_can_write_is_loaded(folder):
    compiles()
    next(folder.iterdir()).chmod(0o666)
    assert [compiles(), compiles()] == [1, 0]
    folder.chmod(0o777)
    with pytest.warns(UserWarning, match="other users can write"):
        assert [compiles(), compiles()] == [1, 1]


def test_another_processor_has_its_own_entries(folder, monkeypatch):
    compiles()
    monkeypatch.setattr("circjax._shared.fingerprint._machine", lambda: "another machine")
    assert compiles() == 1 and len(list(folder.iterdir())) == 2


def test_a_users_own_code_is_never_stored(folder):
    family = circjax.Family(
        "flat", lambda t, a: 0 * t * a - np.log(2 * np.pi), {"a": "real"}, check=False
    )
    assert evaluate(lambda t: t / np.pi, np.pi) == 1
    assert evaluate(family.pdf, np.pi, 1.0) == pytest.approx(0.5 / np.pi)
    assert not folder.exists()


def test_kernels_write_nothing_and_the_folder_can_be_turned_off(folder, monkeypatch, tmp_path):
    assert circjax.special.bessel_ratio(np.ones(7)).shape == (7,)
    monkeypatch.setenv("CIRCJAX_CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert [compiles(), compiles()] == [1, 1] and not list(tmp_path.iterdir())
    assert not jax.config.jax_enable_x64


def test_the_folder_keeps_what_was_used_last_within_its_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 400)
    (tmp_path / "notes.txt").write_text("not ours" * 100)
    for age, name in enumerate("abc"):
        cache.write(tmp_path, name, bytes(100))
        os.utime(tmp_path / f"{name}.program", (age, age))
    cache.read(tmp_path, "a")
    cache.write(tmp_path, "d", bytes(100))
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["a", "c", "d", "notes"]


def test_readers_never_see_a_torn_entry_while_processes_write(tmp_path):
    code = (
        "import sys, pathlib; from circjax._shared import cache\n"
        "for _ in range(100):\n"
        "    cache.write(pathlib.Path(sys.argv[1]), 'a', sys.argv[2].encode() * 10**6)"
    )
    cache.write(tmp_path, "a", b"x" * 10**6)
    writers = [subprocess.Popen([sys.executable, "-c", code, tmp_path, letter]) for letter in "xy"]
    while any(writer.poll() is None for writer in writers):
        assert cache.read(tmp_path, "a") in (b"x" * 10**6, b"y" * 10**6)
    assert [path.name for path in tmp_path.iterdir()] == ["a.program"]


def test_a_prior_keeps_its_loc_and_scale_in_processes_that_order_them_otherwise(folder):
    code = (
        "import jax, numpy as np, numpyro.distributions as d\n"
        "from circjax._shared.programs import program\n"
        "law = d.Normal(np.float32(3), np.float32(2))\n"
        "print(jax.tree.leaves(law)[0], program(d.Normal.cdf)(law, np.float32(3)))"
    )
    lines = [
        python("-c", code, env=os.environ | {"PYTHONHASHSEED": seed}).stdout.split()
        for seed in "12"
    ]
    assert {line[1] for line in lines} == {"0.5"} and len(list(folder.iterdir())) == 1


def test_a_stored_program_that_fails_to_run_is_compiled_again(folder, monkeypatch):
    def broken(*_):
        raise TypeError("layouts differ")

    compiles()
    monkeypatch.setattr(programs.serialize_executable, "deserialize_and_load", lambda *_: broken)
    assert compiles() == 1


@pytest.mark.smoke
def test_every_setting_of_jax_is_in_the_key(folder):
    assert [compiles(), compiles()] == [1, 0]
    with jax.threefry_partitionable(False):
        assert compiles() == 1


@pytest.mark.smoke
def test_a_study_follows_the_way_that_jax_draws_normals(folder):
    # Each JAX has its own settings. The newest can choose how it draws normal numbers.
    name = "jax_random_normal_mode"
    if name not in jax.config.values:
        pytest.skip("this JAX has one way to draw normal numbers")
    code = (
        "import jax; from circjax._shared.programs import program\n"
        "from circjax._shared.compute import seed_key\n"
        "print(program(jax.random.normal)(seed_key(0)), jax.random.normal(seed_key(0)))"
    )
    modes = "low", "highest"
    lines = [python("-c", code, env=os.environ | {name.upper(): m}).stdout.split() for m in modes]
    assert all(stored == fresh for stored, fresh in lines) and lines[0] != lines[1]


def test_nothing_is_stored_once_the_source_has_changed_under_a_process(folder, tmp_path):
    shutil.copytree(Path(circjax.__file__).parent, tmp_path / "circjax")
    code = """
import os, pathlib, circjax
from circjax._shared.compute import evaluate
from circjax.distributions import uniform
with pathlib.Path(uniform.__file__).open("a") as file:
    file.write("# upgraded")
print(evaluate(uniform.cdf, 0.0), os.path.exists(os.environ["CIRCJAX_CACHE_DIR"]))
"""
    assert python("-c", code, cwd=tmp_path).stdout.split() == ["0.0", "False"]


@pytest.mark.smoke
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_worker_gives_a_result_or_says_to_spawn():
    code = """
import multiprocessing, circjax
def fit():
    return round(circjax.fit_family([0.1, 0.2, 0.3], resolution=0).loc, 6)
def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(fit).get(120)
        except RuntimeError as error:
            return "spawn" in str(error)
print(in_a_fork(), fit(), in_a_fork())
"""
    assert python("-c", code).stdout.split() == ["0.2", "0.2", "True"]
