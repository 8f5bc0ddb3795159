"""Summaries, the choice of size, standard errors and the command, for vectors."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score
from sphere_oracles import clusters
from support import free_address, reference, strict_json

import circjax
from circjax import DataError, plot
from circjax.analysis.ranking._sphere import _adjusted_rand
from circjax.cli import main
from circjax.io.internal import read_vectors

HOUSEHOLD = np.array(reference("textbooks")["household"]["rows"], float)
UNIT = HOUSEHOLD / np.linalg.norm(HOUSEHOLD, axis=1, keepdims=True)


def test_household_as_in_movmf(tmp_path):
    found = circjax.compare(HOUSEHOLD, range(1, 6))
    assert [round(fit.bic, 2) for fit in found.models[:3]] == [33.05, 2.15, -9.07]
    assert found.best.size == found.best_independent.size == 3
    assert str(pickle.loads(pickle.dumps(found))) == str(found) and "largest" not in str(found)
    assert "merely the largest tried" in str(circjax.compare(HOUSEHOLD, [1, 2]))
    found.best.save(tmp_path / "fit.json")
    assert str(circjax.load(tmp_path / "fit.json")) == str(found.best)


def test_many_dimensions_are_ranked_by_held_out_rows():
    x, labels = clusters(64, [60, 80, 70], [50, 40, 30])
    found = circjax.compare(x, range(1, 6))
    assert (found.ranked_by, found.best.size, found.most_stable.size) == ("cross_validation", 3, 3)
    assert found.stability["mixture 3"] > 0.95 > found.stability["mixture 5"]
    assert adjusted_rand_score(labels, found.best.predict(x)) == 1
    assert found.held_out["mixture 3"] < found.best.loglik / 120
    assert len(plot.clusters(found.best).collections[0].get_offsets()) == 120
    other = np.random.default_rng(0).integers(4, size=120) * (labels > 0)
    assert _adjusted_rand(labels, other, np.ones(120)) == pytest.approx(
        adjusted_rand_score(labels, other)
    )


def test_the_summary_is_fishers_and_scipys():
    found, (mean, kappa) = circjax.describe(HOUSEHOLD), stats.vonmises_fisher.fit(UNIT)
    assert_allclose(np.r_[found.mean, found.kappa], np.r_[mean, kappa], rtol=1e-9)
    r = np.linalg.norm(UNIT.sum(0))
    assert np.cos(found.alpha95) == pytest.approx(1 - (40 - r) / r * (20 ** (1 / 39) - 1))
    counts = np.arange(40) % 3
    weighted = circjax.describe(UNIT, weights=counts)
    repeated = circjax.describe(UNIT.repeat(counts, 0))
    assert (weighted.kappa, weighted.alpha95) == pytest.approx((repeated.kappa, repeated.alpha95))
    assert circjax.describe(UNIT[:, :2]).mean == pytest.approx(
        stats.circmean(np.arctan2(UNIT[:, 1], UNIT[:, 0]))
    )


@pytest.mark.parametrize(("dim", "kappa", "n"), [(3, 30, 6), (3, 1.5, 60), (20, 15, 30)])
def test_the_cone_covers(dim, kappa, n):
    draws = stats.vonmises_fisher(np.eye(dim)[0], kappa).rvs((500, n), random_state=0)
    covered = [np.arccos(d.mean[0]) < d.alpha95 for d in map(circjax.describe, draws)]
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize("length", [3.0, 5.0, 9.0])
def test_rayleighs_p_is_that_of_a_random_flight(length):
    n, k = 10, np.arange(6)
    # The exact density of the length of ten unit steps in 3 dimensions.
    r = np.linspace(length, n, 20_001)[:, None]
    terms = (-1.0) ** k * special.comb(n, k) * np.maximum(n - r - 2 * k, 0) ** (n - 2)
    exact = np.trapezoid(r[:, 0] * terms.sum(1), r[:, 0]) / 2 ** (n - 1) / special.factorial(n - 2)
    turns, height = np.arange(n) * 2 * np.pi / n, length / n
    x = np.c_[np.sqrt(1 - height**2) * np.c_[np.cos(turns), np.sin(turns)], np.full(n, height)]
    assert circjax.rayleigh_test(x).p_value == pytest.approx(exact, rel=0.06)


@pytest.mark.parametrize("concentration", ["free", "common"])
def test_standard_errors_are_those_of_a_numerical_hessian(concentration):
    fit = circjax.fit_mixture(UNIT, 2, concentration=concentration)
    turns = [np.linalg.svd(mean[None])[2][1:] for mean in fit.means]

    def loglik(step):
        means = fit.means + np.array([step[:2] @ turns[0], step[2:4] @ turns[1]])
        laws = map(
            stats.vonmises_fisher,
            means / np.linalg.norm(means, axis=1)[:, None],
            fit.kappas + step[5:],
        )
        return np.log(
            (fit.weights + step[4] * np.array([1, -1])) @ [law.pdf(UNIT) for law in laws]
        ).sum()

    steps = np.diag([1e-4] * 5 + [1e-2] * (1 + (concentration == "free")))
    hessian = [
        [loglik(a + b) - loglik(a - b) - loglik(b - a) + loglik(-a - b) for b in steps]
        for a in steps
    ]
    errors = np.sqrt(np.diag(steps @ np.linalg.inv(-np.array(hessian) / 4) @ steps))
    ours = fit.standard_errors
    assert_allclose(ours["weights"], errors[4], rtol=1e-3)
    assert_allclose(ours["kappas"], errors[5:] * np.ones(2), rtol=1e-3)
    assert_allclose(
        np.linalg.norm(ours["means"], axis=1), np.hypot(errors[:4:2], errors[1:4:2]), rtol=1e-3
    )


def test_every_kind_of_file_gives_the_same_vectors(tmp_path):
    table = pd.DataFrame(UNIT, columns=list("xyz"))
    around, up = np.degrees([np.arctan2(UNIT[:, 1], UNIT[:, 0]), np.arcsin(UNIT[:, 2])])
    np.save(tmp_path / "a.npy", UNIT)
    np.savez(tmp_path / "b.npz", labels=np.arange(40), x=UNIT)
    table.to_parquet(tmp_path / "c.parquet")
    pd.DataFrame({"id": range(40), "embedding": list(UNIT)}).to_parquet(tmp_path / "d.parquet")
    table.to_csv(tmp_path / "e.csv", sep=";", decimal=",")
    np.savetxt(tmp_path / "f.txt", UNIT)
    pd.DataFrame({"site": "a", "Inc": up, "Dec": around}).to_csv(tmp_path / "g.csv", index=False)
    pd.DataFrame({"longitude": around, "latitude": up}).to_csv(tmp_path / "h.csv", index=False)
    for path in tmp_path.iterdir():
        assert_allclose(read_vectors(str(path)).x, UNIT, atol=1e-12, err_msg=path.name)
    np.savetxt(tmp_path / "i.txt", np.c_[around, around, up])
    assert_allclose(read_vectors(str(tmp_path / "i.txt"), "2,3", "dec-inc").x, UNIT, atol=1e-12)


@pytest.mark.parametrize("text", ["site,Dip,Strike\nA,30,0\n", "dip_direction,dip\n90,30\n"])
def test_planes_in_a_file_become_their_poles(tmp_path, text):
    (tmp_path / "planes.csv").write_text(text)
    # The downward pole of a plane that dips east leans to the west.
    assert_allclose(
        read_vectors(str(tmp_path / "planes.csv")).x, [[0, -0.5, 0.75**0.5]], atol=1e-12
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z\n1,2,3\n0,0,0\n2,1,1", "row 1 is zero"),
        ("x,y,z\n1,2,3\n1,nan,0\n2,1,1", "row 1, on line 3.*'y'"),
        ("lat,lon\n10,20\n120,5", "row 1 has a latitude"),
        ("lat,lon,depth\n10,20,3\n12,5,4", "--coordinates lat-lon"),
    ],
)
def test_a_bad_row_is_named(text, message, tmp_path):
    (tmp_path / "x.csv").write_text(text + "\n")
    with pytest.raises(DataError, match=message):
        circjax.compare(read_vectors(str(tmp_path / "x.csv")).x, 1)


def test_the_command(tmp_path, capsys):
    np.save(source := tmp_path / "x.npy", HOUSEHOLD)
    labels, page, saved = (tmp_path / name for name in ("labels.csv", "page.html", "fit.json"))
    line = ["cluster", source, "--components", "1-4", "--labels", labels, "--report", page]
    assert main([*map(str, line), "--save", str(saved), "--json"]) == 0
    found, written = strict_json(capsys.readouterr().out), pd.read_csv(labels)
    assert (found["data"]["rows"], len(found["models"]), found["best"]["size"]) == (40, 4, 3)
    shares = circjax.load(saved).predict_proba(HOUSEHOLD)
    assert_allclose(written[["p_0", "p_1", "p_2"]], shares, rtol=1e-5)
    assert list(written.label) == list(shares.argmax(1)) and page.read_text().count("<img") == 4


def test_the_net_has_equal_areas():
    x = stats.uniform_direction(3).rvs(4000, random_state=0)
    points = np.concatenate(
        [c.get_offsets() for c in plot.stereonet(x).collections if hasattr(c, "get_sizes")]
    )
    assert len(points) == 4000 and stats.kstest(np.sum(points**2, 1), "uniform").pvalue > 0.01


PART = """
import sys, jax, numpy as np, circjax
folder, address, index = sys.argv[1], sys.argv[2], int(sys.argv[3])
jax.config.update("jax_num_cpu_devices", 2)
jax.distributed.initialize(address, 2, index, coordinator_bind_address=address)
rows = np.load(f"{folder}/x.npy", mmap_mode="r")[(slice(7001), slice(7001, None))[index]]
circjax.fit_mixture(rows, 3, distributed=True).save(f"{folder}/{index}.json")
"""


@pytest.mark.slow
def test_two_processes_of_two_devices_give_one_processs_fit(tmp_path):
    x = clusters(3, [10, 6, 20], [9000, 7000, 4000])[0]
    np.save(tmp_path / "x.npy", x)
    address = free_address()
    runs = [subprocess.Popen([sys.executable, "-c", PART, tmp_path, address, i]) for i in "01"]
    whole = circjax.fit_mixture(x, 3)
    assert [run.wait(300) for run in runs] == [0, 0]
    for index in "01":
        fit = circjax.load(tmp_path / f"{index}.json")
        assert fit.n == 20_000 and fit.loglik == pytest.approx(whole.loglik, abs=1e-6)
        for name, values in whole.parameters.items():
            assert_allclose(fit.parameters[name], values, rtol=1e-6)
            assert_allclose(fit.standard_errors[name], whole.standard_errors[name], rtol=1e-4)


@pytest.mark.long
def test_the_likelihood_ratio_test_finds_the_second_component():
    found = circjax.study.likelihood_ratio_test(HOUSEHOLD, 1, 39)
    assert found.statistic == pytest.approx(33.05 - 2.15 + 4 * np.log(40), abs=0.02)
    assert found.p_value == 1 / 40
    doubled = circjax.vectors(HOUSEHOLD, weights=np.full(40, 2))
    twice = circjax.study.likelihood_ratio_test(doubled, 1, 19)
    assert twice.statistic == pytest.approx(2 * found.statistic, abs=0.05)
