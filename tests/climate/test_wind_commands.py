"""From a file to the report and the exports, which are read back here without any wind tool."""

import re

import numpy as np
import pandas as pd
import pytest
from climate import simulated
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import REFERENCE, strict_json

import circjax
from circjax import plot
from circjax.cli import main

SAND_POINT, MAST = (str(circjax.datasets.path(name)) for name in ("sand_point", "mast"))


def assert_tab_holds(path, shares, mean_speed):
    table = np.loadtxt(path, skiprows=4)
    lines = path.read_text().splitlines()
    percent, edges = np.array(lines[3].split(), float), np.r_[0, table[:, 0]]
    assert lines[2] == f"{len(shares)} 1.0 0.0" and len(table) <= 50
    np.testing.assert_allclose(percent / 100, shares, atol=1e-6)
    np.testing.assert_allclose(table[:, 1:].sum(0), 1000, atol=0.05)
    middles = (edges[1:] + edges[:-1]) / 2
    assert middles @ table[:, 1:] @ percent / 1e5 == pytest.approx(mean_speed, rel=0.01)


@pytest.mark.slow
def test_one_command_gives_a_report_and_a_tab(tmp_path, capsys):
    tab, page, saved = (tmp_path / name for name in ("a.tab", "a.html", "a.json"))
    site = ["--latitude", "55.3", "--longitude", "-160.5", "--height", "10"]
    outputs = ["--export", str(tab), "--report", str(page), "--save", str(saved)]
    assert main(["climate", SAND_POINT]) == 0
    assert "power density" in capsys.readouterr().out.splitlines()[0]
    assert main(["climate", SAND_POINT, "--json", *site, *outputs]) == 0
    found, rows = strict_json(capsys.readouterr().out), pd.read_csv(SAND_POINT)
    speeds = rows["speed (m/s)"] * (rows["direction (degrees)"] != "calm")
    power = 1.225 / 2 * np.mean(speeds**3)
    assert (found["mean_speed"], found["power_density"]) == pytest.approx((speeds.mean(), power))
    assert [s["centre_deg"] for s in found["sectors"]] == list(range(0, 360, 30))
    assert_tab_holds(tab, [s["share"] for s in found["sectors"]], speeds.mean())
    assert tab.read_text().splitlines()[1] == "55.3 -160.5 10.0"
    assert page.read_text().count("<img") == 6 and f"{power:.0f} W/m²" in page.read_text()
    drawn = circjax.load(saved).sample(200_000, calms=True)[1]
    assert 1.225 / 2 * np.mean(drawn**3) == pytest.approx(power, rel=0.03)


@pytest.mark.parametrize(("scale", "calms"), [(1, 0.0), (0.4, 0.4), (3, 0.1)])
def test_exports_keep_the_mean_at_still_and_stormy_sites(tmp_path, scale, calms):
    rng = np.random.default_rng(0)
    record = simulated.winds(rng, knots=True)
    speeds = scale * record.table.speeds * (rng.random(record.rows) >= calms)
    record = simulated.in_metres(record.table.angles, speeds)
    found = circjax.fit_climate(record, 16, harmonics=0, direction=circjax.fit_nnts(record, 6))
    shares = [s.share for s in found.sectors]
    for name in ("a.tab", "a.csv", "a.yaml"):
        found.export(tmp_path / name)
    assert_tab_holds(tmp_path / "a.tab", shares, speeds.mean())

    long = pd.read_csv(tmp_path / "a.csv")
    np.testing.assert_allclose(long.groupby("wind_directions").freq_val.sum(), shares, atol=1e-7)
    assert long.freq_val @ long.wind_speeds == pytest.approx(speeds.mean(), rel=0.005)
    multiples = long.wind_speeds.unique() / long.wind_speeds[1]
    np.testing.assert_allclose(multiples, np.arange(len(multiples)))

    lists = re.findall(r"\[[\d., ]+\]", (tmp_path / "a.yaml").read_text())
    _, middles, sectors, *within = (np.array(strict_json(text)) for text in lists)
    assert middles @ within @ sectors == pytest.approx(speeds.mean(), rel=0.01)


def test_the_energy_rose_draws_the_shares_and_the_report_says_where(tmp_path):
    saved = circjax.load(REFERENCE / "formats" / "climate-1.json")
    ax = plot.energy_rose(saved, ax=Figure().add_subplot(projection="polar"))
    heights = [[bar.get_height() for bar in bars] for bars in ax.containers]
    np.testing.assert_allclose(np.transpose(heights), [(s[1], s[6]) for s in saved.sectors])
    circjax.report(saved, tmp_path / "a.html")
    record = circjax.datasets.sand_point()
    energy = np.bincount(((np.degrees(record.angles) + 45) // 90 % 4).astype(int), record.speeds**3)
    assert f"most energy is {90 * energy.argmax()}.0°" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "--speed-unit"),
        (["--export", "a.wws"], "end its name in .tab"),
        (["--export", "a.tab", "--latitude", "95"], "latitude"),
        (["--export", "station.csv"], "would be overwritten"),
        (["--air-density", "0"], "air density"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, monkeypatch, capsys, options, cause):
    monkeypatch.chdir(tmp_path)
    table = pd.read_csv(SAND_POINT, nrows=200).rename(columns={"speed (m/s)": "speed"})
    table.to_csv("station.csv", index=False)
    assert main(["climate", "station.csv", *options]) == 2
    assert cause in capsys.readouterr().err and not list(tmp_path.glob("a.*"))


def test_lfrm_prints_and_draws_a_slip(tmp_path, capsys):
    table, path = pd.read_csv(MAST), tmp_path / "mast.csv"
    table["Dir58mS"] = ((table.Dir58mS + 10 * (table.time >= "2016-02-12")) % 360).round(1)
    table.to_csv(path, index=False)
    columns = ["--x-column", "Dir78mS", "--y-column", "Dir58mS"]
    options = ["--changes", "--json", "--figures", str(tmp_path)]
    assert main(["lfrm", str(path), *columns, *options]) == 0
    (found,) = strict_json(capsys.readouterr().out)["changes"]
    assert abs(pd.Timestamp(found["time"]) - pd.Timestamp("2016-02-12")) < pd.Timedelta(days=2)
    assert found["earliest"] <= "2016-02-12T00:00:00" <= found["latest"]
    assert found["step_deg"] == pytest.approx(10, abs=2)
    assert imread(tmp_path / "changes.png").std() > 0
