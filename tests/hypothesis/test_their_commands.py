import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import TWO_PI, reference, strict_json

import circjax
from circjax.analysis.hypothesis import _choice
from circjax.cli import main

GROUPS = reference("hypothesis")["groups"]


def run(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    captured = capsys.readouterr()
    return strict_json(captured.out), captured.err


def refusals(groups):
    choices = _choice.tests_of_groups(groups, False, simulations=99)
    return {choice.name: choice.why for choice in choices if choice.result is None}


def test_only_the_tests_that_suit_the_groups_are_run():
    rng = np.random.default_rng(0)
    assert refusals(rng.vonmises(0, 5, (2, 20))) == {}
    ants = refusals(list(map(np.radians, GROUPS["B10"]["degrees"])))
    assert "3 groups" in ants.pop("Watson's two-sample U² test")
    assert "differ in concentration" in ants.pop("Watson-Williams test") and not ants
    even = refusals([rng.permutation(20) * TWO_PI / 20 + shift for shift in (0, 0.1)])
    assert list(even) == ["Fisher's test", "Watson-Williams test"]
    assert "3 rows in each" in refusals([[1, 1.2], [1.1, 1.3, 1.4, 0.9, 1.25]])["Levene's test"]


@pytest.mark.slow
def test_the_command_gives_the_results_and_the_reasons(capsys, tmp_path):
    first, second, third = GROUPS["B6"]["degrees"]
    parts = first, second + third
    rows = [f"{d},{name}" for name, part in zip("ab", parts, strict=True) for d in part]
    (path := tmp_path / "groups.csv").write_text("\n".join(["direction,set", *rows]))
    found, _ = run(capsys, "test", path, "--by", "set", "--direction", "NE", "--simulations", 99)
    tests = {test["name"]: test for test in found["tests"]}
    expected = circjax.watson_two_sample_test(*map(np.radians, parts), simulations=99)
    assert tests[expected.name]["p_value"] == expected.p_value
    cosines = np.cos(np.radians(np.concatenate(parts) - 45))
    assert tests["V-test"]["statistic"] == pytest.approx(cosines.mean())
    assert all(c["why"] and c["run"] <= (c["name"] in tests) for c in found["choices"])


@pytest.mark.slow
def test_json_ends_with_watson_williams_even_where_it_does_not_suit(capsys, tmp_path):
    sets = GROUPS["B10"]["degrees"]
    rows = [f"{d},{name}" for name, part in zip("abc", sets, strict=True) for d in part]
    (path := tmp_path / "ants.csv").write_text("\n".join(["direction,set", *rows]))
    found, _ = run(capsys, "test", path, "--by", "set", "--simulations", 99)
    last, choice = found["tests"][-1], found["choices"][-1]
    assert last["name"] == choice["name"] == "Watson-Williams test" and not choice["run"]
    assert last["notes"][-1] == f"Do not rely on it. {choice['why']}"


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    times = pd.date_range("2020-01-01", periods=100, freq="29h")
    x, other, site = rng.normal(size=100), rng.uniform(0, 360, 100), rng.choice([9, 10], 100)
    direction = np.degrees(rng.vonmises(2 * np.arctan(x / 2), 5)) % 360
    return pd.DataFrame({"time": times, "heading": direction, "x": x, "other": other, "site": site})


def test_regress_reads_each_kind_of_covariate(capsys, tmp_path, table):
    table.assign(x=table.x.where(table.index != 4, -9999)).to_csv(tmp_path / "a.csv", index=False)
    common = "regress", tmp_path / "a.csv", "--column", "heading", "--resolution", 0
    flags = ["--on", "x", "--on", "other", "--on", "site", "--angle", "other", "--factor", "site"]
    found, warnings = run(capsys, *common, *flags)
    assert "-9999 in x" in warnings and found["data"]["missing"] == 1
    known = table.drop(4).assign(other=np.radians(table.other))
    fit = circjax.regress(
        np.radians(known.heading), known.iloc[:, 2:], angles="other", factors="site"
    )
    assert found["names"] == ["x", "cos(other)", "sin(other)", "site[10]"]
    assert_allclose(found["intervals"], fit.intervals, rtol=1e-5)

    found, _ = run(capsys, *common, "--on", "season", "--on", "time-of-day")
    covariates = {"spring": table.time.dt.month > 2, "day": table.time.dt.hour * TWO_PI / 24}
    fit = circjax.regress(np.radians(table.heading), covariates, angles="day")
    assert found["names"][0] == "season[Mar-May]"
    assert_allclose(found["coefficients"], fit.coefficients, rtol=1e-5)


def test_regress_says_first_what_has_an_effect(capsys, tmp_path, table):
    table.to_csv(tmp_path / "a.csv", index=False)
    flags = ["--column", "heading", "--on", "x", "--resolution", "0"]
    assert main(["regress", str(tmp_path / "a.csv"), *flags]) == 0
    assert capsys.readouterr().out.startswith("An effect at the 5% level: x (p = ")


def test_regress_reads_a_pipe_and_writes_figures(capsys, tmp_path, table):
    reader, writer = os.pipe()
    os.write(writer, table[["heading", "x"]].to_csv(index=False).encode())
    os.close(writer)
    flags = ["--column", "heading", "--on", "x", "--resolution", "0", "--figures"]
    found, _ = run(capsys, "regress", f"/dev/fd/{reader}", *flags, tmp_path)
    os.close(reader)
    assert found["intervals"][0][0] < 0.5 < found["intervals"][0][1]
    assert {path.stem for path in tmp_path.iterdir()} == {
        f"residuals-{name}" for name in ("fitted", "row", "x")
    }


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "no covariate"),
        ("--on depth", "the covariate 'depth' is not among its columns"),
        ("--on x --factor site", "add --on site"),
        ("--on x --on twice", "twice is collinear with x"),
        ("--on same", "same is constant"),
        ("--on mixed", "such as 'high', are no numbers"),
        ("--on x --start 2020-01-01 --end 2020-01-02", "too few rows"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause(capsys, tmp_path, table, flags, cause):
    mixed = table.x.astype(object).where(table.x < 1, "high")
    table.assign(twice=2 * table.x, same=1, mixed=mixed).to_csv(tmp_path / "a.csv", index=False)
    assert main(["regress", str(tmp_path / "a.csv"), "--column", "heading", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
