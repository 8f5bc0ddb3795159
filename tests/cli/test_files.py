"""Outputs are checked before the work, and covariates are read as they were written."""

import gc
import gzip
import os
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import strict_json

import circjax
from circjax.cli import main

RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def grid():
    directions = np.degrees(RNG.vonmises(1, 4, (200, 2, 2))).round(-1) % 360
    dims, coords = ("time", "lat", "lon"), {"lat": [1.0, 2.0], "lon": [3.0, 4.0]}
    xr.Dataset({"wind_direction": (dims, directions)}, coords).to_netcdf(
        "grid.nc", engine="h5netcdf"
    )
    return "grid.nc"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fit IN --report nowhere/r.html", "its folder is missing"),
        ("study kappa --csv nowhere/t.csv", "its folder is missing"),
        ("climate IN --export nowhere/c.tab", "its folder is missing"),
        ("fit IN --csv out.txt --save ./out.txt", "named for two outputs"),
        ("climate IN --export a.tab --export a.tab", "named for two outputs"),
        ("fit IN --csv table.xlsx", "would be CSV, not .xlsx"),
        ("fit IN --report r.pdf", "would be HTML, not .pdf"),
        ("posterior IN --save draws.json", "would be NetCDF, not .json"),
        ("grid IN --map m.html", "would be a picture, not .html"),
        ("cluster IN --labels IN", "is an input file"),
        ("lfrm IN IN --figures IN", "is an input file"),
        ("regress IN --on x --figures IN/plots", "cannot make the folder"),
        ("fit IN --save .", "it is a folder"),
    ],
)
def test_a_bad_output_is_refused_before_anything_is_read(command, cause, capsys, tmp_path):
    (tmp_path / "IN").write_text("not data")
    assert main(command.split()) == 2
    assert cause in capsys.readouterr().err and os.listdir() == ["IN"]


def test_a_map_has_the_format_of_its_ending(tmp_path):
    for name, start in [("m.pdf", b"%PDF"), ("m.svg", b"<?xml"), ("m.png", b"\x89PNG")]:
        assert main(["grid", grid(), "--components", "1", "--map", name]) == 0
        assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="open files cannot be listed here")
def test_files_are_closed(tmp_path):
    table = pd.DataFrame({"direction": [10, 20, 30]})
    table.to_excel("a.xlsx", index=False)
    table.to_parquet("a.parquet")
    (tmp_path / "a.gz").write_bytes(gzip.compress(table.to_csv(index=False).encode()))
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("a.csv", table.to_csv(index=False))
    np.savez("x.npz", x=RNG.normal(2, 1, (60, 3)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResourceWarning)
        kept = [circjax.read(f"a.{ending}") for ending in ("xlsx", "parquet", "gz", "zip")]
        kept += [circjax.fit_many(grid(), [1]), main(["cluster", "x.npz", "--components", "1"])]
        held = [os.path.realpath(f"/proc/self/fd/{fd}") for fd in os.listdir("/proc/self/fd")]
        gc.collect()
    assert not [path for path in held if path.startswith(str(tmp_path))]
    assert not [w for w in caught if w.category is ResourceWarning]


def regress(capsys, theta, cells, *options):
    table = pd.DataFrame({"direction": np.degrees(theta) % 360, "x": cells})
    table.to_csv("table.csv", index=False)
    assert main(["regress", "table.csv", *options, "--independent", "--json"]) == 0
    return strict_json(capsys.readouterr().out)


def test_thousands_in_a_covariate(capsys):
    x = np.r_[950, 1063, 2400, RNG.integers(500, 2500, 57)]
    theta = 2 * np.arctan(x / 3000) + RNG.vonmises(0, 200, 60)
    plain = regress(capsys, theta, x, "--on", "x")
    for mark in ", '":
        cells = [f"{v:,}".replace(",", mark) for v in x]
        assert regress(capsys, theta, cells, "--on", "x") == plain


@pytest.mark.parametrize("flags", [(), ("--factor", "x")])
def test_a_level_is_not_taken_for_a_missing_code(capsys, flags):
    group = np.arange(60) % 3
    theta = RNG.vonmises(0.5 * group, 50)
    found = regress(capsys, theta, np.array(["F", "M", "None"])[group], "--on", "x", *flags)
    expected = circjax.regress(theta, {"x": np.array(["F", "M", "None"])[group]}, independent=True)
    assert found["data"]["used"] == 60 and found["loglik"] == pytest.approx(expected.loglik)
    assert len(expected.coefficients) == 2
