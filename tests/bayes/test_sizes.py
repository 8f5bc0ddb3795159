"""The posterior on the number of components of angles, and on the NNTS order."""

import pickle

import importance
import numpy as np
import pytest
import telescoping
import xarray
from numpyro.distributions import LogNormal
from scipy import special, stats
from support import LAWS, TWO_PI, hourly_winds, reference, strict_json, two_winds

import circjax
from circjax import DataError, FitWarning, bayes, plot
from circjax.bayes._evidence import tempering
from circjax.cli import main

FORTY, SIZES = np.radians(reference("evidence")["degrees"]), range(1, 5)


@pytest.fixture(scope="module")
def forty():
    return bayes.components(FORTY, SIZES)


def test_the_answer_leads_with_the_modes_and_leaves_the_rest_for_later(forty):
    assert str(forty).startswith("The data supports 2 modes")
    assert "largest" not in str(forty) and not forty.shared_directions and forty.rival is None
    copy = pickle.loads(pickle.dumps(forty))
    assert callable(vars(copy)["components"]) and callable(vars(copy)["independent_size"])
    assert copy.independent_size == 2 and copy.to_dict() == forty.to_dict()
    assert copy.components[1]["loo"]["elpd"] == pytest.approx(forty.best.loo()["elpd"], abs=0.3)
    # The energy of a Gaussian in six coordinates has a variance of 3.
    assert forty.draws.sample_stats["energy"].values.var() == pytest.approx(3, abs=1.5)
    assert forty.best.max_rhat < 1.01 and 0 < forty.errors[2] < 0.015


def test_reweighting_gives_what_the_other_priors_would():
    # A second component needs a kappa that is far out in the prior's tail.
    theta = np.random.default_rng(0).vonmises(np.arange(40) % 2 * 0.22, 400)
    found, rng, logs = bayes.components(theta, SIZES), np.random.default_rng(0), []
    for centres, log_kappa in ([0.11], 4.2), ([0, 0.22], 5.8):
        # By importance sampling. The sizes' prior of 1/H! cancels the H! labellings.
        laws = stats.norm(centres, 0.025), stats.norm(log_kappa, 0.5)
        locs, z = (law.rvs((40_000, len(centres)), rng) for law in laws)
        weights = rng.dirichlet(np.ones(len(centres)), 40_000)
        densities = np.sum(weights * stats.vonmises.pdf(theta[:, None, None] - locs, np.exp(z)), -1)
        own = np.log(densities).sum(0) - np.sum(np.log(TWO_PI) + laws[0].logpdf(locs), 1)
        priors = stats.norm.logpdf(z, np.log(5), np.array([1.125, 1.5, 2])[:, None, None])
        logs.append(special.logsumexp(own + np.sum(priors - laws[1].logpdf(z), -1), 1))
    narrower, wider = (part["sizes"] for part in found.sensitivity.values())
    shares = [own[1] / (own[1] + own[2]) for own in (narrower, found.probabilities, wider)]
    assert shares == pytest.approx(special.softmax(logs, 0)[0], abs=0.05)
    assert narrower[1] > 0.9 > 0.2 > wider[1]


def test_one_heavy_tailed_mode_is_not_passed_off_as_groups():
    theta = stats.wrapcauchy.rvs(0.85, size=70, random_state=0) + 1
    found = bayes.components(theta, SIZES, precision=0.2)
    assert found.best.size == 2 and found.mode_probabilities[1] > 0.5
    assert found.shared_directions == [[0, 1]] and found.rival["family"] == "wrapped_cauchy"
    for words in "supports 1 mode", "0 and 1 share one direction", "One wrapped_cauchy component":
        assert words in str(found)


@pytest.mark.filterwarnings("ignore::circjax.FitWarning")
def test_the_largest_size_is_not_said_to_be_supported():
    theta = np.random.default_rng(0).vonmises(np.arange(40) % 5 * TWO_PI / 5, 300)
    text = str(found := bayes.components(theta, SIZES, precision=0.5))
    assert "the largest: 4 components" in text and "supports 4 components" not in text
    # The JSON has no finding, so its notes say so, and the print does not repeat them.
    assert "largest size" in " ".join(found.to_dict()["notes"]) and text.count("largest") == 1


@pytest.mark.slow
def test_the_posterior_command_reaches_the_reference_evidence(tmp_path, capsys):
    expected = reference("evidence")
    (tmp_path / "angles.txt").write_text("\n".join(map(str, expected["degrees"])))
    options = ["--components", "1-4", "--independent", "--json", "--save", str(tmp_path / "out.nc")]
    assert main(["posterior", str(tmp_path / "angles.txt"), *options]) == 0
    found = strict_json(capsys.readouterr().out)
    logs = [row["log_evidence"] for row in found["components"]]
    assert logs == pytest.approx(expected["log_evidence"], abs=0.2)
    assert all(0 < row["log_evidence_se"] < 0.07 for row in found["components"])
    assert [row["probability"] for row in found["components"]] == pytest.approx(
        special.softmax(logs - special.gammaln([2, 3, 4, 5]))
    )
    assert found["best"]["size"] == 2 and found["best"]["divergences"] == 0
    assert [part["prior"] for part in found["sensitivity"]] == ["narrower", "wider"]
    assert bayes.load(tmp_path / "out.nc").posterior["locs"].shape == (4, 1000, 2)


@pytest.mark.long
def test_the_evidence_of_a_light_needle_that_the_stand_in_would_hide():
    theta = importance.winds(5, 5000, [0.98, 0.02], [0, 60], [3, 1e6])
    found, fit = bayes.components(theta, [2], independent=True), circjax.fit_mixture(theta, 2)
    expected = importance.log_evidence(theta, fit)
    assert found.components[0]["log_evidence"] == pytest.approx(expected, abs=0.1)
    assert found.best.max_rhat < 1.02 and found.best.kappas[1] == pytest.approx(1e6, rel=0.6)


@pytest.mark.slow
def test_a_mode_that_tempering_misses_is_found_from_the_fit(monkeypatch):
    theta = importance.winds(5, 5000, [0.98, 0.02], [0, 60], [3, 1e6])
    weighed = tempering.weighed

    def blind(setup, *args):
        # A likelihood of no rows leaves the particles where the prior put them.
        empty = setup.problem.likelihood._replace(counts=0 * setup.problem.likelihood.counts)
        return weighed(setup._replace(problem=setup.problem._replace(likelihood=empty)), *args)

    monkeypatch.setattr(tempering, "weighed", blind)
    with pytest.warns(FitWarning, match="around its best fit"):
        found = bayes.components(theta, [2], independent=True, precision=1)
    expected = importance.log_evidence(theta, circjax.fit_mixture(theta, 2))
    assert found.components[0]["log_evidence"] == pytest.approx(expected, abs=0.1)


@pytest.mark.long
def test_the_evidence_of_many_rounded_rows_is_that_of_importance_sampling():
    theta = importance.winds(0, 100_000, [0.6, 0.4], [0, 180], [4, 2], step=10)
    (row,) = bayes.components(theta, [2], independent=True, precision=0.1).components
    expected = importance.log_evidence(theta, circjax.fit_mixture(theta, 2))
    assert row["log_evidence"] == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
def test_nnts_evidence_against_prior_draws():
    rng = np.random.default_rng(0)
    theta = two_winds(rng, 36, kappas=(2, 2))
    found = bayes.orders(theta, [1, 2], resolution=0, precision=0.1)
    for row in found.components:
        z = rng.normal(size=(300_000, 2 * row["size"] + 1))
        c = z[:, : row["size"] + 1] + 1j * np.c_[0 * z[:, 0], z[:, row["size"] + 1 :]]
        amplitude = (
            c
            @ np.exp(1j * np.outer(np.arange(row["size"] + 1), theta))
            / np.linalg.norm(z, axis=1)[:, None]
        )
        expected = special.logsumexp(np.log(np.abs(amplitude) ** 2 / TWO_PI).sum(1)) - np.log(
            len(z)
        )
        assert row["log_evidence"] == pytest.approx(expected, abs=0.15)


@pytest.mark.long
def test_serial_dependence_does_not_inflate_the_size():
    theta = hourly_winds(np.random.default_rng([0, 0]), LAWS[0])
    found = bayes.components(theta, [1, 2], precision=1)
    assert found.best.size == 1 and found.independent_size == 2
    assert (
        "BIC would choose 2" in found.full() and found.components[0]["loo"]["left_out"] == "blocks"
    )
    assert sum(
        bar.get_height() for bar in plot.component_probabilities(found).patches
    ) == pytest.approx(2)


@pytest.mark.long
def test_serial_dependence_does_not_hide_a_close_pair():
    found = bayes.components(hourly_winds(np.random.default_rng(0), LAWS[2]), [2, 3], precision=1)
    assert found.probabilities[3] > 0.99 and min(found.check.p_values.values()) > 0.05


def test_many_series_agree_with_gibbs_sampling_and_a_bad_one_is_marked():
    rng, calls = np.random.default_rng(0), []
    good = np.array([two_winds(rng, 40, kappas=(k, k)) for k in (0.7, 1.5, 3, 9)])
    series = {"a": good[0], "b": good[1], "still": np.ones(40), "c": good[2], "d": good[3]}
    series |= {"empty": np.full(40, np.nan), "short": good[0, :6]}
    with pytest.warns(FitWarning, match="2 of 7 series .* The first is still"):
        many = bayes.components_many(series, precision=0.015, progress=lambda *a: calls.append(a))
    expected = telescoping.probabilities(good.repeat(20, 0), 4, 2500, 0).reshape(4, 20, 4).mean(1)
    assert many.probabilities[[0, 1, 3, 4]] == pytest.approx(expected, abs=0.05)
    assert np.nanmax(many.errors) <= 0.015 and list(many.failed) == [2, 5]
    assert many.best_size[2] == 0 and np.isnan(many.probabilities[2]).all() and many.modes[4] == 2
    assert np.isnan(many.probabilities[6]).tolist() == [False, False, True, True]
    assert calls[-1][1:] == (7, 7) and len(many.to_pandas()) == 28
    assert pickle.loads(pickle.dumps(many)).to_dict()["names"] == list(series)


def test_many_dependent_rounded_series_are_not_given_spare_components():
    years = [hourly_winds(np.random.default_rng([k, 0]), LAWS[k]) for k in range(2)]
    many = bayes.components_many(years, [1, 2], precision=0.1)
    assert many.best_size.tolist() == [1, 2] and np.all(many.effective_rows < many.rows / 5)


def test_the_grid_command_maps_the_posterior(tmp_path, capsys):
    rng = np.random.default_rng(0)
    theta = rng.vonmises(np.arange(40) % 2 * np.array([0, 3.0])[:, None, None], 20, (2, 2, 40))
    degrees = np.degrees(rng.permuted(theta, axis=-1)) % 360
    degrees[0, 0] = np.nan
    coords = {
        "lat": [50.0, 51],
        "lon": [3.0, 4],
        "time": np.arange(40).astype("M8[D]").astype("M8[ns]"),
    }
    grid = xarray.Dataset(
        {"wind_from_direction": (list(coords), degrees, {"units": "degree"})}, coords
    )
    source, output, picture = (str(tmp_path / name) for name in ("in.nc", "out.nc", "map.png"))
    grid.to_netcdf(source, engine="h5netcdf")
    command = ["grid", source, "--posterior", "--independent"]
    assert main([*command, "--output", output, "--map", picture, "--json"]) == 0
    assert strict_json(capsys.readouterr().out)["best_size"] == [0, 1, 2, 2]
    with xarray.open_dataset(output) as saved:
        assert saved["probabilities"].dims == ("lat", "lon", "size")
    assert (tmp_path / "map.png").stat().st_size > 5000 and main([*command, "--background"]) == 2
    with pytest.warns(FitWarning):
        drawn = plot.size_map(bayes.components_many(grid, independent=True), "modes")
    assert drawn.collections[0].get_array().ravel().tolist() == [None, 1, 2, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": 0}, "must be positive"),
        ({"components": []}, "one size"),
        ({"prior": LogNormal()}, "MixturePrior"),
        ({"size_prior": [1, 2]}, "function of the size"),
    ],
)
def test_a_bad_option_for_many_series(options, message):
    with pytest.raises(DataError, match=message):
        bayes.components_many([FORTY], **options)
