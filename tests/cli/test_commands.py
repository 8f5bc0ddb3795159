import csv
import gzip
import os
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.image import imread
from scipy import stats
from support import arc, counted, python, rounded, strict_json, two_winds

import circjax
from circjax import plot
from circjax.cli import main
from circjax.plot._lfrm import residuals
from circjax.plot._report import figures_of

SAND_POINT, MAST = (str(circjax.datasets.path(name)) for name in ("sand_point", "mast"))
SMALL = ["--components", "1-2", "--orders", "2"]


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def run(capsys):
    def call(*arguments, status=0):
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
        captured = capsys.readouterr()
        assert code == status, captured.err
        return (
            captured.err
            if status
            else strict_json(captured.out)
            if "--json" in arguments
            else captured.out
        )

    return call


def test_help_does_not_load_jax():
    result = python("-X", "importtime", "-m", "circjax", "fit", "--help")
    assert (
        "--components" in result.stdout
        and " jax" not in result.stderr
        and "numpy" not in result.stderr
    )


def test_describe_counts_calms_and_reads_standard_input(run, tmp_path):
    rows = [(0, 0), (0, 0), (0, 0), (360, 40), (90, 20), (-9999, 30)]
    text = "".join(
        f"2016 01 01 {hour:02}   -44   -83 10256 {d:5} {s:5}     4 -9999 -9999\n"
        for hour, (d, s) in enumerate(rows)
    )
    (tmp_path / "station.gz").write_bytes(gzip.compress(text.encode()))
    found = run("describe", tmp_path / "station.gz", "--json", "--sectors", 4)
    assert [found["data"][key] for key in ("rows", "used", "calm", "missing")] == [6, 2, 3, 1]
    assert found["summary"]["mean_deg"] == pytest.approx(45) and found["sectors"] == pytest.approx(
        [0.5, 0.5, 0, 0]
    )
    assert "5.0° N" in python("-m", "circjax", "describe", "-", input="350\n20\n").stdout


@pytest.mark.smoke
def test_fit_prints_the_promised_keys_and_writes_its_files(run, tmp_path):
    found = run(
        "fit",
        SAND_POINT,
        *SMALL,
        "--json",
        "--save",
        tmp_path / "fit.json",
        "--csv",
        tmp_path / "fit.csv",
    )
    sizes = [(model["family"], model["size"]) for model in found["models"]]
    singles = [
        (name, None) for name in ("uniform", "von_mises", "wrapped_normal", "wrapped_cauchy")
    ]
    assert sizes == [*singles, ("mixture", 1), ("mixture", 2), ("nnts", 2)]
    assert all(
        {"loglik", "aic", "bic", "r2", "converged"} <= model.keys() for model in found["models"]
    )
    best = found["best"]
    assert best in found["models"] and best["loglik"] == pytest.approx(
        counted("sandpoint")[0]["mixture"][1], abs=0.01
    )
    assert np.degrees(circjax.load(tmp_path / "fit.json").locs) == pytest.approx(best["locs_deg"])
    rows = read_csv(tmp_path / "fit.csv")
    (row,) = (row for row in rows if row["best"] == "True")
    assert len(rows) == 7 and float(row["loglik"]) == best["loglik"]
    assert [float(row[f"loc_{i}_deg"]) for i in (1, 2)] == best["locs_deg"]
    assert [float(row[f"direction_{i}_deg"]) for i in (1, 2)] == pytest.approx([347, 165], abs=1)
    assert float(row["share_1"]) + float(row["share_2"]) == pytest.approx(1)


def test_fit_adds_a_bootstrap_on_request(run):
    found = run("fit", SAND_POINT, *SMALL, "--bootstrap", 50, "--json")
    assert found["bootstrap"]["name"].startswith("block bootstrap")
    assert found["bootstrap"]["rows"][0]["truth"] == found["best"]["weights"][0]
    assert found["prevailing"][0]["direction_deg"] == pytest.approx(340, abs=5)


def test_each_group_has_figures_under_a_safe_name(run, tmp_path):
    sites = ["../a $^$", "A"]
    theta = np.degrees(rounded(two_winds(np.random.default_rng(0), 400)))
    lines = [f"{angle:.0f},{sites[i % 2]}" for i, angle in enumerate(theta)]
    (tmp_path / "wind.csv").write_text("\n".join(["direction,site", *lines]))
    options = "--components", "none", "--orders", "none", "--csv", tmp_path / "out.csv"
    run("fit", tmp_path / "wind.csv", "--by", "site", "--figures", tmp_path / "figs", *options)
    roses = sorted(path.name for path in tmp_path.rglob("rose*"))
    assert roses == ["rose-a-2.png", "rose-a.png", "rose.png"]
    assert sum(row["best"] == "True" for row in read_csv(tmp_path / "out.csv")) == 3


def test_groups_dates_calms_and_tests(run):
    found = run(
        "describe",
        SAND_POINT,
        "--season",
        "dark=11-2",
        "--calm-below",
        3,
        "--end",
        "2001-11",
        "--json",
    )
    assert [(g["name"], g["data"]["rows"] // 24) for g in found["groups"]] == [
        ("dark", 89),
        ("(other)", 245),
    ]
    assert found["data"]["calm"] > 1500
    tests = run("test", SAND_POINT, "--by", "monsoon", "--json")["tests"]
    assert tests[0]["p_value"] < 1e-4 and tests[-1]["name"] == "Watson-Williams test"


def test_each_file_as_a_station_is_read_once_and_checked_alone(run):
    pipes = []
    for degrees in ("10 20 30", "100 999 120"):
        lines = [f"2020-01-0{day},{d}\n" for day, d in enumerate(degrees.split(), 1)]
        reader, writer = os.pipe()
        os.write(writer, "".join(["date,direction\n", *lines]).encode())
        os.close(writer)
        pipes.append(reader)
    files = [f"/dev/fd/{pipe}" for pipe in pipes]
    found = run("describe", *files, "--by", "file", "--start", "2020-01-02", "--json")
    for pipe in pipes:
        os.close(pipe)
    assert [g["summary"]["mean_deg"] for g in found["groups"]] == pytest.approx([25, 120])
    assert [found["data"][key] for key in ("rows", "used", "missing")] == [4, 3, 1]
    code, dates = found["data"]["warnings"]  # and none about the times that the two share
    assert code.startswith(f"{pipes[1]}: line 3: 999") and "outside the dates" in dates


def test_lfrm_on_two_vanes_and_on_two_periods(run, tmp_path):
    x, y = circjax.datasets.mast()
    options = "--x-column", "Dir78mS", "--y-column", "Dir58mS", "--group-size", 6, "--json"
    found = run("lfrm", MAST, *options, "--csv", tmp_path / "out.csv", "--figures", tmp_path)
    rows = read_csv(tmp_path / "out.csv")
    assert [float(row["estimate"]) for row in rows] == [found[row["parameter"]] for row in rows]
    assert len(rows) == 3 and len(list(tmp_path.glob("*.png"))) == 2
    points = residuals(circjax.fit_lfrm(x, y, group_size=6)).lines[0]
    means = [stats.circmean(r.angles.reshape(-1, 6), axis=1) for r in (x, y)]
    left = means[1] - means[0] - np.radians(found["alpha_deg"])
    assert arc(np.radians(points.get_ydata()), left).max() < 1e-9
    assert found["groups"] == 672
    assert (
        arc(np.radians(found["alpha_deg"]), np.angle(np.exp(1j * (y.angles - x.angles)).sum()))
        < 0.01
    )
    assert "near-equal runs" in run(
        "lfrm", SAND_POINT, "--x-dates", "2001-01", "--y-dates", "2001-02/2001-03"
    )


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", ["describe"], "empty"),
        ("10\ninf\n", ["fit"], "infinite"),
        ("90\n" * 9, ["fit"], "identical"),
        ("10\n50\n200\n", ["fit", "--components", "5"], "cannot carry"),
        ("10\n50\n200\n", ["fit", "--components", "8-1"], "whole numbers"),
        ("10\n50\n200\n", ["fit", "--by", "month"], "time"),
        ("10\n50\n200\n", ["fit", "--report", "no/such/folder.html"], "cannot write"),
        ("10\n50\n200\n", ["fit", "--seed", "-1"], "seed"),
        ("10\n50\n200\n", ["test", "--seed", "-1"], "seed"),
        ("10\n50\n200\n", ["lfrm"], "the same"),
        ("dir\n10\n50\n", ["lfrm", "--x-column", "dir"], "the same"),
        ("dir1,dir2\n10,20\n", ["lfrm", "--x-column", "dir1"], "choose one with --y-column"),
        ("dir1,dir2\n10,20\n", ["lfrm", "--x-column", "1", "--y-column", "z"], "--y-column 'z'"),
        ("dir1,dir2\n10,20\n", ["lfrm", "--column", "z", "--y-column", "2"], "--column 'z'"),
        ("dir\n10\n50\n", ["fit", "--by", "seasons"], "--by takes season"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause(run, tmp_path, text, arguments, message):
    (tmp_path / "in.txt").write_text(text)
    assert message in run(arguments[0], tmp_path / "in.txt", *arguments[1:], status=2)


def test_a_vanishing_resolution_is_exact(run):
    exact, tiny = (run("describe", SAND_POINT, "--resolution", r, "--json") for r in (0, 1e-30))
    assert tiny == exact


def test_north_is_up_and_angles_run_clockwise():
    record = circjax.datasets.sand_point()
    fit = circjax.fit_nnts(record, 2)
    for ax in (plot.rose(record), plot.density(fit)):
        ax.figure.canvas.draw()
        top = ax.get_ylim()[1]
        north, east, south = ax.transData.transform([(0, top), (np.pi / 2, top), (np.pi, top)])
        assert north[1] > east[1] > south[1] and east[0] > north[0] + 1
    assert len(plot.rose(record).get_yticks()) >= 3
    curve = plot.density(fit).lines[0]
    assert np.trapezoid(curve.get_ydata(), np.degrees(curve.get_xdata())) == pytest.approx(1)
    assert sum(bar.get_height() for bar in plot.rose(record).patches) == pytest.approx(1)
    assert sum(
        bar.get_height() * bar.get_width() for bar in plot.histogram(fit).patches[:-1]
    ) == pytest.approx(1)
    plt.close("all")


def test_the_rose_of_a_report_counts_the_weights():
    theta, counts = np.radians([0, 90, 180, 270]), [10, 20, 30, 40]
    _, draw = figures_of(circjax.compare(theta, (), (), 0, weights=counts))["rose"]
    assert [bar.get_height() for bar in draw().patches[::4]] == pytest.approx([0.1, 0.2, 0.3, 0.4])
    plt.close("all")


def test_the_rose_of_a_group_has_the_speed_classes_of_the_whole():
    record = circjax.datasets.sand_point()
    whole, slow = (
        circjax.compare(r, (), ()) for r in (record, record.select(record.table.speeds < 3))
    )
    alone, within, expected = (
        figures_of(*pair)["rose"][1]().get_legend_handles_labels()[1]
        for pair in ([slow], [slow, whole], [whole])
    )
    assert within == expected != alone
    plt.close("all")


def test_the_report_in_a_browser(run, tmp_path):
    attack = "<script>document.title='run'</script>"
    theta = np.degrees(rounded(two_winds(np.random.default_rng(0), 1000)))
    lines = [
        f"{angle:.0f},{1 + i % 9},{attack if i % 2 else '=1+1'}" for i, angle in enumerate(theta)
    ]
    (tmp_path / "wind.csv").write_text("\n".join(["direction,speed,site", *lines]))
    page = tmp_path / "report.html"
    run(
        "fit",
        tmp_path / "wind.csv",
        *SMALL,
        "--by",
        "site",
        "--report",
        page,
        "--csv",
        tmp_path / "out.csv",
    )
    html = page.read_text()
    assert "<script" not in html and "http" not in html.split("base64")[0]
    assert (
        html.index("The wind blows mainly from")
        < html.index("The data")
        < html.index("Figures")
        < html.index("Models")
    )
    assert "\n'=1+1," in (tmp_path / "out.csv").read_text()

    browser = os.environ.get("CIRCJAX_BROWSER") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("no Chromium on PATH; CIRCJAX_BROWSER may name one")
    probe = (
        "<script>onload = () => document.body.id = 'shown-' + [...document.images].filter(i "
        "=> i.naturalWidth).length</script>"
    )
    page.write_text(html.replace("</body>", probe + "</body>"))
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run "
        "--disable-background-networking --disable-component-update --disable-sync"
    )
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        "--window-size=1100,1600",
    ]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    dom = subprocess.run(
        [*command, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert html.count("<img") == 14 and 'id="shown-14"' in dom
    assert "<title>Wind report: wind.csv</title>" in dom
    subprocess.run(
        [*command, f"--screenshot={tmp_path / 'page.png'}", page.as_uri()],
        capture_output=True,
        timeout=120,
    )
    assert imread(tmp_path / "page.png")[800:, :, :3].std() > 0.05
