import csv
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import REFERENCE, as_released, assert_same_row, strict_json

from circjax import DataError, FitWarning, plot, study


def simulate(key, cell):
    return cell["mu"] + jax.random.normal(key, (cell["n"],))


def estimate(x, cell):
    reach = 1.959964 / np.sqrt(cell["n"])
    interval = study.Interval(x.mean(), x.mean() - reach, x.mean() + reach)
    return {
        "mu": interval,
        "angle": jax.tree.map(lambda v: v % (2 * np.pi), interval),
        "ends": x[:2],
    }


def truth(cell):
    return {"mu": cell["mu"], "angle": cell["mu"]}


def run(grid=None, replicates=4000, estimator=estimate, **options):
    grid = grid or {"mu": [0.0, 1e9], "n": 16}
    return study.run(
        simulate, estimator, grid, replicates, truth=truth, angles=["angle"], **options
    )


def assert_same(first, second):
    for a, b in zip(first.rows, second.rows, strict=True):
        assert_same_row(a, b)


@pytest.mark.smoke
def test_figures_and_their_errors_match_theory():
    result = run(chunk_size=700)
    for mean, angle, first, _ in result.figures:
        for row in (mean, angle):
            assert abs(row["bias"]) < 4 * row["bias_se"]
            assert row["bias_se"] == pytest.approx(0.25 / np.sqrt(4000), rel=0.05)
            assert row["rmse"] == pytest.approx(0.25, abs=4 * row["rmse_se"])
            assert row["rmse_se"] == pytest.approx(0.25 / np.sqrt(8000), rel=0.1)
            assert row["coverage"] == pytest.approx(0.95, abs=4 * row["coverage_se"])
        assert angle["resultant"] == pytest.approx(np.exp(-1 / 32), abs=4 * angle["resultant_se"])
        assert first["quantity"] == "ends[0]" and np.isnan(first["bias"])


def test_a_replicate_depends_only_on_seed_cell_and_index():
    whole = run(keep=True)
    alone = run([{"n": 16, "mu": 1e9}], 100, keep=True, chunk_size=33)
    assert_allclose(alone.draws[0]["mu"], whole.draws[1]["mu"][:100], rtol=1e-15)
    assert run(seed=1).rows[0]["mean"] != whole.rows[0]["mean"]
    for options in ({"chunk_size": 700}, {"memory_mb": 0.2}):
        assert_same(run({"mu": 0.0, "n": 16}, **options), run({"mu": 0.0, "n": 16}))
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("replicates", [1001, 20_003])
def test_replicates_that_only_fill_up_a_batch_are_not_counted(replicates):
    result = run({"mu": 0.0, "n": 16}, replicates, keep=True)
    assert len(set(result.draws[0]["mu"])) == replicates
    assert_same(result, run({"mu": 0.0, "n": 16}, replicates, chunk_size=replicates))


def test_failures_are_counted_and_left_out():
    def fragile(x, _):
        return {"mu": jnp.where(x[0] > 1, jnp.nan, x[1]), "angle": x[1], "converged": x[1] < 0}

    with pytest.warns(FitWarning, match="failed"):
        row = run({"mu": 0.0, "n": 2}, estimator=fragile).rows[0]
    assert row["failed"] / 4000 == pytest.approx(1 - stats.norm.cdf(1) / 2, abs=0.03)
    assert row["mean"] == pytest.approx(-np.sqrt(2 / np.pi), abs=0.05)


def test_tables_and_plots(tmp_path):
    result = run({"mu": [0.0, 1.0], "n": 16, "label": "=1+1"})
    result.to_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [float(row["mean"]) for row in rows] == list(result.to_pandas()["mean"])
    assert rows[0]["label"] == "'=1+1"
    assert list(plot.study(result, "mu", "rmse").lines[0].get_ydata()) == [
        f[0]["rmse"] for f in result.figures
    ]


def test_the_json_file_holds_the_rows(tmp_path):
    result = run({"mu": 0.0, "n": 16})
    result.to_json(tmp_path / "table.json")
    found = strict_json((tmp_path / "table.json").read_text())
    assert found["replicates"] == 4000 and found["rows"][2]["bias"] is None
    assert [row["mean"] for row in found["rows"]] == list(result.to_pandas()["mean"])


def test_an_angle_is_shown_near_a_truth_given_as_a_dict():
    grid = {"mu": -0.1, "n": 16}
    result = study.run(simulate, estimate, grid, 4000, truth={"angle": 0.0}, angles=["angle"])
    assert result.rows[1]["mean"] == pytest.approx(2 * np.pi - 0.1, abs=0.02)
    line = next(line for line in str(result).splitlines() if line.startswith("angle"))
    drawn = plot.study(result, "angle", "mean").lines[0].get_ydata()[0]
    assert [float(line.split()[2]), drawn] == pytest.approx([-0.1, -0.1], abs=0.02)
    for bad, cause in [(0.0, "must be a dict"), ({"ends": [1, 2, 3]}, "'ends' has shape")]:
        with pytest.raises(DataError, match=cause):
            study.run(simulate, estimate, grid, 4000, truth=bad)


def test_progress_goes_to_standard_error_and_tells_of_resuming(tmp_path, capsys):
    grid = {"mu": 0.0, "n": 16}
    run(grid, progress=False)
    assert capsys.readouterr() == ("", "")
    run(grid, chunk_size=700, checkpoint=tmp_path, progress=True)
    out, err = capsys.readouterr()
    assert not out and err.endswith("study: 4,000 of 4,000\n") and "resumed" not in err
    next(tmp_path.glob("chunk-0-0-*")).unlink()
    run(grid, chunk_size=700, checkpoint=tmp_path, progress=True)
    assert capsys.readouterr().err.startswith("study, resumed from 3,300: 3,300 of 4,000")
    with pytest.raises(DataError, match="progress must be"):
        run(grid, progress="yes")


def test_a_torn_checkpoint_loses_one_chunk(tmp_path):
    first = run(chunk_size=700, checkpoint=tmp_path)
    torn = sorted(tmp_path.glob("chunk-0-*"))[2]
    torn.write_bytes(torn.read_bytes()[:99])
    (tmp_path / "study.json").write_text('{"form')
    seen = []
    with pytest.warns(UserWarning, match="damaged"):
        again = run(
            chunk_size=700, checkpoint=tmp_path, progress=lambda _, done, total: seen.append(done)
        )
    assert seen == [7300, 8000] and again.to_dict() == first.to_dict()


def test_a_checkpoint_of_another_study_is_refused(tmp_path):
    run(checkpoint=tmp_path)
    for options, reason in [
        ({"seed": 1}, "seed"),
        ({"replicates": 10}, "replicates"),
        ({"grid": {"mu": 2.0, "n": 16}}, "grid"),
        ({"estimator": lambda x, cell: estimate(x[::2], cell)}, "other numbers"),
    ]:
        with pytest.raises(DataError, match=reason):
            run(checkpoint=tmp_path, **options)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.smoke
def test_a_stored_checkpoint_still_resumes(tmp_path, version):
    shutil.copytree(REFERENCE / "formats" / f"checkpoint-{version}", tmp_path / "old")
    seen, grid = [], {"mu": 0.0, "n": 16}
    for _ in range(2):
        resumed = run(
            grid, checkpoint=tmp_path / "old", progress=lambda _, done, total: seen.append(done)
        )
    assert seen == [700, 4000, 4000]
    for rows in zip(resumed.rows, run(grid).rows, strict=True):
        assert_same_row(*(map(as_released, rows) if version == 1 else rows))
    assert np.isnan(resumed.rows[0]["power"]) == (version == 1)


def test_power_and_the_ratio_of_standard_errors_match_theory():
    def too_sure(x, cell):
        return estimate(x, cell) | {"spread": x[0], "spread_se": 0.5}

    rows = run({"mu": 0.5, "n": 16}, estimator=too_sure, null={"angle": 0.5}).rows
    power = stats.norm.cdf(2 - 1.959964) + stats.norm.cdf(-2 - 1.959964)
    for row, expected in zip(rows, (power, 0.05), strict=False):
        assert row["power"] == pytest.approx(expected, abs=4 * row["power_se"])
        assert row["se_ratio"] == pytest.approx(1, abs=4 * row["se_ratio_se"])
        assert row["se_ratio_se"] == pytest.approx(8000**-0.5, rel=0.1)
    assert rows[4]["se_ratio"] == pytest.approx(0.5, rel=0.04) and np.isnan(rows[4]["power"])


def test_a_study_runs_until_it_is_precise(tmp_path):
    grid, precision = {"mu": 0.0, "n": [16, 64]}, {"mu": 0.005}
    result = run(grid, 10**6, precision=precision, checkpoint=tmp_path)
    for (row, *_), needed in zip(result.figures, (2500, 625), strict=True):
        assert row["mean_se"] <= 0.005 and 0.9 * needed < row["replicates"] < 1.4 * needed
    assert "768 to " in str(result)
    sorted(tmp_path.glob("chunk-0-*"))[1].unlink()
    assert_same(result, run(grid, 10**6, precision=precision, checkpoint=tmp_path))
    with pytest.warns(FitWarning, match="did not reach the precision"):
        assert run(grid, 300, precision=0.005).rows[0]["replicates"] == 300
    with pytest.raises(DataError, match="precision names"):
        run(grid, 300, precision={"nu": 1})


@pytest.mark.parametrize(
    "options", [{"replicates": 0}, {"dtype": "int8"}, {"memory_mb": 1e-9}, {"grid": {"mu": []}}]
)
def test_bad_settings(options):
    with pytest.raises(DataError):
        run(**options)
