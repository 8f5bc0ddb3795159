"""Axes, times of day and weighted rows, from the summary to the saved fit."""

import pickle
import re

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats
from support import arc, reference, strict_json, two_winds

import circjax
from circjax import Record, describe, plot
from circjax.cli import main

BOOKS = reference("textbooks")
SMALL = {"components": [1, 2], "orders": [2]}


def test_textbook_values():
    axes = Record.from_angles(BOOKS["feldspar"]["degrees"], units="degrees", axial=True)
    assert np.degrees(describe(axes).mean) == pytest.approx(35.9, abs=0.05)
    assert circjax.rayleigh_test(axes).p_value == pytest.approx(0.15, abs=0.01)
    arrivals = describe(Record.from_angles(BOOKS["intensive_care"]["times"]))
    assert str(arrivals).startswith("The mean time is 17:15")
    birds = describe(np.radians(BOOKS["mallards"]["degrees"]), weights=BOOKS["mallards"]["counts"])
    assert (birds.n, round(np.degrees(birds.mean), 1)) == (714, 314.3)


def test_an_axial_fit_is_scipys_on_the_doubled_angles(tmp_path):
    theta = np.random.default_rng(0).vonmises(5.8, 3, 200) / 2 % np.pi
    fit = circjax.fit_family(Record.from_angles(theta, axial=True))
    kappa, loc, _ = stats.vonmises.fit(2 * theta, fscale=1)
    assert (fit.loc, fit.kappa) == pytest.approx((loc / 2 % np.pi, kappa), rel=1e-6)
    assert fit.loglik == pytest.approx(fit.logpdf(theta).sum())
    assert integrate.quad(fit.pdf, 0, 2)[0] == pytest.approx(fit.cdf(2.0))
    assert fit.cdf(np.pi) == pytest.approx(1) and fit.sample(100).max() < np.pi
    fit.save(tmp_path / "fit.json")
    for again in (circjax.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert str(again) == str(fit) and again.pdf(1.0) == fit.pdf(1.0)


def figures(record):
    found = circjax.compare(record, **SMALL)
    tests = circjax.rayleigh_test(record), circjax.watson_test(found.model("mixture", 2))
    numbers = [fit.loglik for fit in found.models] + [test.statistic for test in tests]
    return np.array(numbers), np.array([peak.direction for peak in found.prevailing])


def test_half_turns_shifts_of_the_clock_and_weights():
    rng = np.random.default_rng(1)
    degrees = np.degrees(two_winds(rng, 400)) // 10 * 10
    plain = figures(Record.from_angles(degrees, units="degrees"))
    assert len(plain[1]) == 2

    flipped = degrees / 2 + 180 * rng.integers(2, size=400)
    one, other = (
        figures(Record.from_angles(v, units="degrees", axial=True)) for v in (degrees / 2, flipped)
    )
    np.testing.assert_allclose(np.concatenate(one), np.concatenate(other), atol=1e-6)
    np.testing.assert_allclose(np.sort(one[1]), np.sort(plain[1] / 2), atol=1e-6)

    later = figures(Record.from_angles((degrees / 15 + 7) % 24, units="hours"))
    np.testing.assert_allclose(later[0], plain[0], atol=1e-5)
    assert arc(later[1], plain[1] + np.radians(105)).max() < 1e-6

    values, counts = np.unique(degrees, return_counts=True)
    weighted = figures(Record.from_angles(values, units="degrees", weights=counts))
    np.testing.assert_allclose(np.concatenate(weighted), np.concatenate(plain), atol=1e-6)


def test_a_weighted_rose_is_that_of_repeated_rows():
    theta, counts = np.array([0.1, 2.0, 4.0]), [3, 1, 2]
    roses = plot.rose(theta, weights=counts), plot.rose(theta.repeat(counts))
    np.testing.assert_allclose(*([bar.get_height() for bar in ax.patches] for ax in roses))


def table(kind):
    degrees = np.degrees(np.random.default_rng(0).vonmises(4.6, 4, 300)) // 10 % 36 * 10
    if kind == "clock":
        return "arrival", [f"{d // 15:02.0f}:{d % 15 * 4:02.0f}" for d in degrees], [], r"17:\d\d"
    if kind == "axes":
        return "orientation", degrees / 2, ["--axial"], r"1(29|30)\.\d°"
    rows = [f"{d},{n}" for d, n in zip(*np.unique(degrees, return_counts=True), strict=True)]
    return "bearing,birds", rows, ["--weight-column", "birds"], r"2(5[89]|6[01])\.\d"


@pytest.mark.parametrize("kind", ["clock", "axes", "counts"])
@pytest.mark.parametrize("command", ["fit", pytest.param("posterior", marks=pytest.mark.slow)])
def test_commands_speak_in_the_datas_own_terms(kind, command, tmp_path, capsys):
    header, rows, flags, answer = table(kind)
    (path := tmp_path / "data.csv").write_text("\n".join(map(str, [header, *rows])))
    page, saved, given = tmp_path / "page.html", tmp_path / "saved", [str(path), *flags]
    if command == "posterior":
        assert main(["posterior", *given, "--components", "1", "--save", str(saved)]) == 0
        answer = answer.rstrip("°")
        texts = [capsys.readouterr().out]
    else:
        outputs = ["--report", str(page), "--save", str(saved), "--bootstrap", "20"]
        outputs = outputs if kind == "axes" else outputs[:4]
        texts = []
        for line in (["describe"], ["fit", "--components", "1-2", "--orders", "2", *outputs]):
            assert main([*line, *given]) == 0
            texts.append(capsys.readouterr().out)
        texts += [re.sub('src="[^"]*"', "", page.read_text()), str(circjax.load(saved))]
        assert main(["test", *given, "--json"]) == 0
        assert strict_json(capsys.readouterr().out)["tests"][0]["p_value"] < 1e-50
    for text in texts:
        assert re.search(answer, text) and not re.search("(?i)wind|calm|vane", text), text


def test_a_grid_comes_out_as_netcdf_and_a_map(tmp_path, capsys):
    truth, dims = np.radians([[0, 60, 120], [180, 240, 300]]), ("time", "latitude", "longitude")
    theta = np.random.default_rng(0).vonmises(truth, 20, (200, 2, 3))
    u, v = -5 * np.sin(theta), -5 * np.cos(theta)
    u[:, 1, 2] = np.nan
    times = np.datetime64("2020-01-01T00", "ns") + np.arange(200) * np.timedelta64(1, "h")
    coords = {"time": times, "latitude": [51.0, 50], "longitude": [7.0, 8, 9]}
    source, output, image = (str(tmp_path / name) for name in ("in.nc", "out.nc", "map.png"))
    xr.Dataset({"u10": (dims, u), "v10": (dims, v)}, coords).to_netcdf(source, engine="h5netcdf")
    assert main(["grid", source, "--components", "1-2", "--output", output, "--map", image]) == 0
    assert "1 of 6 series could not be fitted" in capsys.readouterr().out
    found = xr.load_dataset(output, engine="h5netcdf")
    assert list(found.latitude) == [51, 50] and (tmp_path / "map.png").stat().st_size > 10_000
    errors = arc(np.radians(found.direction_deg.values), truth).ravel()
    assert errors[:5].max() < 0.06 and np.isnan(errors[5])
