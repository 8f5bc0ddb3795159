"""What a new user is likely to try must work, or else say what to do."""

import csv
import io

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import circjax
from circjax import DataError, DataWarning, FitWarning, plot, study
from circjax.cli import main

PLANES = pd.DataFrame({"Strike": [30, 35, 28, 40, 25], "Dip": [40, 45, 38, 50, 42]})


def near_north(key, cell):
    return cell["loc"] + 0.3 * jax.random.normal(key, (20,))


def wrapped_mean(theta, cell):
    return {"loc": theta.mean() % (2 * jnp.pi)}


def poles(*arguments):
    return circjax.vectors(*arguments).in_memory()[0]


@pytest.mark.filterwarnings("error::circjax.FitWarning")
def test_an_estimate_that_wraps_is_noticed_unless_it_is_declared_an_angle():
    with pytest.warns(FitWarning, match=r"a whole turn from the truth.*angles=\['loc'\]"):
        study.run(near_north, wrapped_mean, {"loc": 0.02}, 100)
    declared = study.run(near_north, wrapped_mean, {"loc": 0.02}, 100, angles=["loc"])
    assert abs(declared.rows[0]["bias"]) < 0.03
    assert abs(study.run(near_north, wrapped_mean, {"loc": 3.0}, 100).rows[0]["bias"]) < 0.03


def test_a_method_of_the_wrong_form_is_told_the_right_one():
    for method in (lambda theta: {}), study.on_host(lambda theta: {}):
        with pytest.raises(DataError, match="the method 'mine' must take two arguments"):
            study.run(near_north, {"mine": method}, {"loc": 1.0})
    with pytest.warns(FitWarning, match="takes the data and the cell, and returns a dict"):
        study.run(near_north, study.on_host(stats.circmean), {"loc": 1.0}, 4)


def test_the_columns_of_a_table_of_planes_are_found_by_name():
    expected = poles(PLANES.to_numpy(), "strike-dip")
    wider = PLANES[["Dip", "Strike"]].assign(set="J1", depth=12.5)
    assert_allclose(poles(wider, "strike-dip"), expected)
    assert_allclose(poles(pytest.importorskip("polars").from_pandas(wider), "strike-dip"), expected)
    other_end = wider.assign(Strike=PLANES.Strike + 180, Q="SE")
    with pytest.warns(DataWarning, match="'Q' was taken as the side"):
        assert_allclose(poles(other_end, "strike-dip"), expected, atol=1e-12)
    tiny = PLANES.assign(Strike=1e-5)  # which would print with an exponent
    assert_allclose(poles(tiny, "strike-dip"), poles(tiny.to_numpy(), "strike-dip"))
    with pytest.raises(DataError, match="strike-dip several times"):
        poles(
            pd.concat([PLANES.add_prefix(name) for name in ("bed ", "joint ")], axis=1),
            "strike-dip",
        )


def test_planes_that_are_misread_are_warned_of():
    with pytest.warns(DataWarning, match="name dipdirection-dip, but were taken as strike-dip"):
        circjax.vectors(PLANES.rename(columns={"Strike": "dip_direction"}), "strike-dip")
    with pytest.warns(DataWarning, match="look like radians"):
        circjax.vectors(np.radians(PLANES), "strike-dip")
    with pytest.warns(DataWarning, match=r"use circjax.vectors\(x, 'strike-dip'\)"):
        circjax.describe(PLANES)
    with pytest.warns(DataWarning, match="'Strike' was read alone.*circjax.vectors"):
        circjax.read(io.StringIO(PLANES.to_csv(index=False)))


def test_the_reader_of_tracks_refuses_a_table_in_memory():
    with pytest.raises(DataError, match=r"not DataFrame.*track"):
        circjax.read_track(PLANES)


def test_the_states_of_a_track_are_written_beside_its_positions(tmp_path):
    xy = np.random.default_rng(0).normal(size=(60, 2)).cumsum(0).round(3)
    source, out = tmp_path / "walk.csv", tmp_path / "states.csv"
    pd.DataFrame(xy, columns=["x", "y"]).to_csv(source, index=False)
    assert main(["regimes", str(source), "--csv", str(out)]) == 0
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert_allclose([[float(row["x"]), float(row["y"])] for row in rows], xy)


def test_a_posterior_of_one_size_says_so_and_is_drawn_as_its_hint_says():
    angles = np.random.default_rng(0).vonmises(1.0, 4.0, 60)
    posterior = circjax.bayes.components(angles, 1)
    assert "Only size 1 was tried" in str(posterior).splitlines()[0]
    with pytest.raises(DataError, match=r"plot.predictive_check\(posterior\)"):
        plot.density(posterior)
    assert all(plot.predictive_check(own).has_data() for own in (posterior, posterior.best))
