"""Tracks, and their models against moveHMM's published values."""

import csv
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import circjax
from circjax._shared.angles import centre
from circjax.bayes._hmm import aligned
from circjax.cli import main

HOURS = np.datetime64("2020-01-01T00") + np.arange(6).astype("m8[h]")


@pytest.fixture(scope="module")
def haggis(station_files):
    return circjax.read_track(station_files / "models" / "haggis.csv")


@pytest.fixture(scope="module")
def fit(haggis):
    return circjax.fit_hmm(haggis)


def test_steps_and_turns_are_those_of_movehmm_in_any_frame(station_files):
    elk = pd.read_csv(station_files / "models" / "elk.csv")
    places = (elk.x + 1j * elk.y).to_numpy() * np.exp(2.1j)
    for sign in (1, -1):
        found = circjax.track(places.real, sign * places.imag, subjects=elk.track)
        np.testing.assert_allclose(found.steps, elk.step, atol=1e-9)
        np.testing.assert_allclose(
            np.exp(sign * 1j * found.turns), np.exp(1j * elk.angle), atol=1e-8
        )


def test_on_the_globe_an_octant_has_three_right_angles():
    found = circjax.track([135, -135, 0, 135], [0, 0, 90, 0], coordinates="lon-lat")
    np.testing.assert_allclose(found.steps[:3], 6371.0088 * np.pi / 2)
    np.testing.assert_allclose(found.angles, np.pi / 2)


def test_a_missed_fix_is_warned_of_and_gives_no_step():
    with pytest.warns(circjax.DataWarning, match="not evenly spaced"):
        found = circjax.track([0, 1, 2, 4, 5], [0] * 5, HOURS[[0, 1, 2, 4, 5]])
    np.testing.assert_array_equal(found.steps, [1, 1, np.nan, 1, np.nan])


def test_movebank_is_read_by_animal_and_time_without_its_outliers(tmp_path):
    rows = [(2, "true", 2, "b"), (0, "true", 0, "b"), (1, "false", 50, "b"), (1, "true", 1, "b")]
    rows += [(0, "true", 7, "a"), (1, "true", 9, "a")]
    text = "event-id,visible,timestamp,location-long,location-lat,tag-local-identifier,"
    text += "individual-local-identifier\n"
    text += "".join(
        f'9,{v},2020-01-01 0{h}:00:00.000,{x}.0,0.0,"t1","{a}"\n' for h, v, x, a in rows
    )
    (tmp_path / "m.csv").write_text(text)
    with pytest.warns(circjax.DataWarning, match="outliers: 1"):
        found = circjax.read_track(tmp_path / "m.csv")
    np.testing.assert_allclose(found.steps / 111.195, [np.nan, 1, 1, 2, np.nan], rtol=1e-5)
    (tmp_path / "m.csv").write_text(text.replace(",7.0,", ",seven,"))
    with pytest.raises(circjax.DataError, match="line 6: 'seven'"):
        circjax.read_track(tmp_path / "m.csv")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (([1] * 4, [2] * 4), "never move"),
        (([0, 1, 2], [0, 1, 0], HOURS[[0, 1, 1]], list("aaa")), "repeated for 'a'"),
        (([0, 1, 2], [0, 91, 0], None, None, "lon-lat"), "row 1"),
        (([0, 1, 2], [0, 1]), "x and y"),
    ],
)
def test_bad_positions_are_refused(given, message):
    with pytest.raises(circjax.DataError, match=message):
        circjax.track(*given)


def test_the_haggis(fit):
    assert fit.loglik == pytest.approx(-3462.487, abs=1e-3) and not fit.cautions
    found = [fit.parameters[name] for name in ("mean", "sd", "kappa")]
    found += [centre(fit.parameters["loc"]), np.diag(fit.transition)]
    expected = [0.9978, 5.01], [0.4952, 3.0447], [1.0358, 8.7682], [-3.1099, -0.3083]
    np.testing.assert_allclose(found, [*expected, [0.8503, 0.8810]], atol=3e-4)
    assert pickle.loads(pickle.dumps(fit)).to_dict() == fit.to_dict()
    # The haggis were simulated from such a model.
    for values in fit.residuals().values():
        assert stats.kstest(values[~np.isnan(values)], "norm").pvalue > 0.05


def test_the_elk_by_the_command(station_files, tmp_path, capsys):
    command = ["regimes", str(station_files / "models" / "elk.csv"), "--json"]
    outputs = ["--report", str(tmp_path / "r.html"), "--csv", str(tmp_path / "s.csv")]
    assert main([*command, *outputs]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["loglik"] == pytest.approx(-1892.974, abs=1e-3)
    np.testing.assert_allclose(found["parameters"]["sd"], [0.3990, 4.3938], atol=3e-4)
    assert (tmp_path / "r.html").read_text().count("<img") == 6
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert len(rows) == 735 and {r["state"] for r in rows if float(r["step"] or 0) > 5} == {"2"}
    assert main(command[:-1]) == 0
    assert capsys.readouterr().out.startswith("The track is described by 2 von Mises states")
    assert main([*command, "--covariates", "dist_water"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["loglik"] == pytest.approx(-1884.747, abs=1e-3)
    np.testing.assert_allclose(found["parameters"]["mean"], [0.3521, 3.3381], atol=3e-4)
    assert main([*command, "--states", "40"]) == 2
    assert "too few rows for 40 states" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::circjax.FitWarning")
def test_the_posterior_of_many_rows_is_near_the_fit_and_its_errors(haggis, fit):
    posterior = circjax.bayes.hmm(haggis, 2, chains=1, draws=200, warmup=100)
    for name, value in (fit.parameters | {"transition": fit.transition}).items():
        errors = fit.standard_errors[name]
        assert np.all(abs(getattr(posterior, name) - value) < 0.6 * errors), name
        np.testing.assert_allclose(posterior.summary[name]["sd"], errors, rtol=0.25)


def test_switched_labels_are_undone():
    order, matrix = np.array([2, 0, 1]), np.arange(9.0).reshape(3, 3)
    draws = {"kappa": order[None], "transition": matrix[order][:, order][None]}
    found = aligned(draws, np.eye(3)[:, order][None])
    assert found["kappa"].tolist() == [[0, 1, 2]] and (found["transition"] == matrix).all()
