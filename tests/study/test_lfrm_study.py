import os
import shutil
import signal
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
from scipy import special, stats
from support import (
    REFERENCE,
    as_released,
    assert_same_row,
    free_address,
    python,
    reference,
    strict_json,
)

from circjax import cli, study
from circjax._shared import programs
from circjax.study import _fitted_sampler

COMMAND = ["-m", "circjax", "study", "lfrm", "--kappas", "3,10", "--sizes", "50", "--json"]


@pytest.mark.smoke
def test_all_16_cells_agree_with_an_independent_implementation():
    before = programs._in_memory.cache_info().misses
    cells = study.lfrm_bias().cells
    assert programs._in_memory.cache_info().misses <= before + 2
    for cell, expected in zip(cells, reference("lfrm-study")["cells"], strict=True):
        assert (cell["kappa"], cell["n"], cell["failed"]) == (expected["kappa"], expected["n"], 0)
        spread = np.sqrt(-2 * np.log(expected["resultant"]))
        assert cell["alpha_distance"] < 4 * spread / np.sqrt(5000)
        assert 1 - cell["alpha_resultant"] == pytest.approx(1 - expected["resultant"], rel=0.09)
        for name in ("kappa", "nu"):
            assert cell[f"{name}_mean"] == pytest.approx(
                expected["mean"], abs=4.2 * cell[f"{name}_mean_se"]
            )
            assert cell[f"{name}_ermse"] == pytest.approx(
                expected["ermse"], abs=4.2 * cell[f"{name}_ermse_se"]
            )


def test_the_table_of_alpha_gives_both_units_and_the_monte_carlo_error():
    result = study.lfrm_bias([3], [50], alpha=np.radians(-10))
    title, header, row = result.full().split("\n\n")[1].splitlines()
    assert "-0.1745" in title and "-10°" in title and "MC error" in header
    mean, _, error, resultant = map(float, row.split()[3:7])
    assert mean == pytest.approx(-0.1745, abs=0.01) and result.cells[0]["alpha_mean"] > 6
    assert error == pytest.approx(np.sqrt(-2 * np.log(resultant) / 5000), abs=1e-4)


def test_the_fitted_sampler_is_far_below_monte_carlo_error(x64):
    levels = (np.arange(2**16) + 0.5) / 2**16
    for kappa in [1e-6, *np.geomspace(0.05, 40, 20), 1e4, 1e12]:
        tables = jax.numpy.stack([_fitted_sampler.table(k) for k in (1.0, kappa)])
        entries = np.asarray(_fitted_sampler.from_bits(np.arange(2**16), tables, 1))
        versine, sine = -entries.real, entries.imag
        assert np.allclose(sine**2, versine * (2 - versine), rtol=1e-6, atol=0)
        delta = np.sort(np.arctan2(sine, 1 - versine))
        assert np.abs(stats.vonmises.cdf(delta[::7], kappa) - levels[::7]).max() + 2**-17 < 2e-5
        gap = 1 - special.i1e(kappa) / special.i0e(kappa) if kappa < 1e6 else 0.5 / kappa
        assert np.mean(2 * np.sin(delta / 2) ** 2) == pytest.approx(gap, rel=1e-8)


@pytest.mark.long
def test_other_conditions_against_the_exact_sampler():
    options = {"nus": [20], "alpha": 0.0, "group_size": 7, "corrected": True}
    fitted, exact = (
        study.lfrm_bias([6], [60], 3000, sampler=s, **options) for s in ("fitted", "exact")
    )
    for a, b in zip(fitted.rows[1:], exact.rows[1:], strict=True):
        assert a["mean"] == pytest.approx(b["mean"], abs=5.6 * a["mean_se"])
    assert all(abs(row["bias"]) < 0.02 * row["truth"] for row in fitted.rows[3:])
    assert fitted.cells[0]["alpha_distance"] < 0.005
    # With X drawn for each row, its own spread is taken for error.
    drifting = study.lfrm_bias([1e4], [150], 3000, x_per="row", x_kappa=5, dtype="float32").cells[0]
    assert drifting["kappa_mean"] == pytest.approx(5.4, abs=0.2) and drifting["failed"] == 0


def test_a_checkpoint_of_the_study_in_format_1_still_resumes(tmp_path):
    shutil.copytree(REFERENCE / "formats" / "checkpoint-1-lfrm", tmp_path / "old")
    seen = []
    resumed = study.lfrm_bias(
        [3, 10], [50], checkpoint=tmp_path / "old", progress=lambda _, done, __: seen.append(done)
    )
    assert seen == [5000, 10_000]
    for first, second in zip(resumed.rows, study.lfrm_bias([3, 10], [50]).rows, strict=True):
        assert_same_row(*map(as_released, (first, second)))


def assert_same_table(output, replicates=5000):
    expected = study.lfrm_bias([3, 10], [50], replicates, chunk_size=5000).to_dict()["rows"]
    for a, b in zip(strict_json(output)["rows"], expected, strict=True):
        assert_same_row(a, b)


def test_four_devices_and_odd_chunks_give_the_same_table():
    flags = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    result = python(*COMMAND, "--chunk-size", 1111, env=flags)
    assert strict_json(result.stdout)["device"] == "4 × cpu"
    assert_same_table(result.stdout)


def start(*arguments):
    return subprocess.Popen(
        [sys.executable, *COMMAND, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A suite that was started in the background would pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def two_processes(*options):
    address = free_address()
    return [
        start(*options, "--coordinator", address, "--processes", 2, "--process-id", i)
        for i in (0, 1)
    ]


@pytest.mark.slow
def test_a_distributed_study_ends_on_sigterm_and_resumes_alone(tmp_path):
    options = ["--replicates", 300_000, "--chunk-size", 5000, "--checkpoint", tmp_path]
    processes = two_processes(*options)
    try:
        while len(list(tmp_path.glob("chunk-*.json"))) < 2 and processes[0].poll() is None:
            time.sleep(0.005)
        for process in processes:
            process.terminate()
        for process in processes:
            process.communicate(timeout=20)
    finally:
        for process in processes:
            process.kill()
    assert processes[0].returncode == -signal.SIGTERM
    assert len(list(tmp_path.glob("chunk-*.json"))) < 120
    resumed = python(*COMMAND, *options)
    assert "damaged" not in resumed.stderr
    assert_same_table(resumed.stdout, 300_000)


def test_two_processes_give_the_same_table(tmp_path):
    processes = two_processes("--checkpoint", tmp_path)
    try:
        (first, errors), (second, _) = (process.communicate(timeout=300) for process in processes)
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0], errors
    assert second == "" and strict_json(first)["device"] == "2 × cpu"
    assert_same_table(first)


def test_a_study_resumes_after_ctrl_c_and_after_a_kill(tmp_path):
    options = ["--replicates", 300_000, "--chunk-size", 5000, "--checkpoint", tmp_path]
    for stop, status in [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)]:
        process, before = start(*options), len(list(tmp_path.glob("chunk-*.json")))
        while len(list(tmp_path.glob("chunk-*.json"))) < before + 2 and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(stop)
        errors = process.communicate(timeout=60)[1]
        assert process.returncode == status and "Traceback" not in errors
    assert len(list(tmp_path.glob("chunk-*.json"))) < 120
    assert_same_table(python(*COMMAND, *options).stdout, 300_000)


def test_the_command_writes_the_table_for_a_paper(tmp_path):
    files = [tmp_path / "table.md", tmp_path / "table.tex"]
    assert cli.main([*COMMAND[2:], f"--markdown={files[0]}", f"--latex={files[1]}"]) == 0
    bias = study.lfrm_bias([3, 10], [50]).rows[1]["bias"]
    assert all(f"{bias:.3f} (0.0" in file.read_text() for file in files)
    assert cli.main([*COMMAND[2:], f"--latex={files[0]}"]) == 2
