"""The real station files, read without circjax.

A row is calm if it has its format's calm code or a speed of 0. Otherwise it is variable if it has
the variable code, and otherwise missing if it has no direction.
"""

import csv
import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from recipe import Place, Recipe, Tolerance, station_files, write


class Layout(NamedTuple):
    format: str
    vanes: dict[str, str | None]
    """Each column of directions, with that of its speeds."""
    separator: str | None = ","
    header: int | None = 0
    """The line of the names, from 0. Without one, the columns are "field 1" and so on."""
    rows: slice = slice(1, None)
    calm: str | None = None
    variable: str | None = None
    missing: tuple[str, ...] = ()


ISD_LITE = Layout(
    "isd-lite", {"field 8": "field 9"}, None, None, slice(None), "0", None, ("-9999",)
)
NDBC = Layout("ndbc-stdmet", {"WDIR": "WSPD"}, None, rows=slice(2, None), missing=("999", "MM"))
MAST = {f"Dir{vane}mS": f"Spd{vane + 2}mN" for vane in (78, 58, 38)}
HEIGHTS = {f"wind_direction_{h}m (°)": f"wind_speed_{h}m (km/h)" for h in (10, 80, 120, 180)}
METEO = Layout("open-meteo", HEIGHTS, header=3, rows=slice(4, None))
LAYOUTS = {
    **{f"725300-94846-{year}.gz": ISD_LITE for year in (2016, 2017, 2018)},
    "isd_modesto_72492623258_2023.csv": Layout(
        "isd-csv", {"WND": "speed"}, calm="999C", variable="999V", missing=("9999", "999N")
    ),
    "lcd_atlanta_72219013874_2020.csv": Layout(
        "lcd", {"HourlyWindDirection": "HourlyWindSpeed"}, calm="0", variable="VRB", missing=("",)
    ),
    "ndbc_realtime2_44013.txt": NDBC._replace(format="ndbc-realtime2"),
    "ndbc_stdmet_42040_2006.txt": NDBC._replace(vanes={"WD": "WSPD"}, rows=slice(1, None)),
    "ndbc_stdmet_46097_201908.txt": NDBC,
    "asos_MSP.txt": Layout("iem-asos", {"drct": "sknt"}, calm="0.00", missing=("M",)),
    "tmy3_sandpoint_703165TY.csv.gz": Layout(
        "tmy3", {"Wdir (degrees)": "Wspd (m/s)"}, header=1, rows=slice(2, None), calm="0"
    ),
    "USA_IL_Chicago-OHare.Intl.AP.725300_TMY3.epw.gz": Layout(
        "epw", {"field 21": "field 22"}, header=None, rows=slice(8, None), missing=("999",)
    ),
    "dwd_produkt_ff_stunde_00125.txt": Layout(
        "dwd", {"D": "F"}, ";", calm="0", variable="990", missing=("-999",)
    ),
    "knmi_uurgeg_260_debilt.txt": Layout(
        "knmi", {"DD": "FF"}, header=31, rows=slice(33, None), calm="0", variable="990"
    ),
    "openmeteo_berlin_hourly.csv": METEO,
    "openmeteo_berlin_daily.csv": METEO._replace(vanes={"wind_direction_10m_dominant (°)": None}),
    "era5_bremen_u10v10.csv": Layout("era5-uv", {"u10,v10": "speed"}),
    "hko_daily_SC_PDIR_ALL.csv.gz": Layout(
        "hko", {"數值/Value": None}, header=2, rows=slice(3, -4), missing=("***",)
    ),
    "mast_campbell_toa5.csv.gz": Layout("toa5", MAST, header=1, rows=slice(4, None)),
    "mast_windographer.txt": Layout("windographer", MAST, "\t", 12, slice(13, None)),
}


def rows_of(file: str) -> Iterator[dict[str, str]]:
    layout, raw = LAYOUTS[file], (station_files() / file).read_bytes()
    lines = (gzip.decompress(raw) if file.endswith(".gz") else raw).decode().splitlines()
    split = csv.reader(lines, delimiter=layout.separator) if layout.separator else None
    table = [[cell.strip() for cell in row] for row in split or map(str.split, lines)]
    for cells in table[layout.rows]:
        numbered = [f"field {index + 1}" for index in range(len(cells))]
        names = numbered if layout.header is None else table[layout.header]
        row = dict(zip(names, cells, strict=False))
        if layout.format == "isd-csv":
            # 999 is no direction, and the type of the observation then says why.
            direction, _, kind, row["speed"], _ = row["WND"].split(",")
            row["WND"] = direction + kind * (direction == "999")
        elif layout.format == "era5-uv":
            wind = complex(-float(row["v10"]), -float(row["u10"]))
            row |= {"u10,v10": str(np.angle(wind, deg=True)), "speed": str(abs(wind))}
        yield row


def read(file: str, column: str | None = None) -> tuple[np.ndarray, dict[str, int]]:
    """The directions of a column, or of the first, in [0°, 360°), and the rows that have none."""
    layout, degrees, counts = LAYOUTS[file], [], {"calm": 0, "variable": 0, "missing": 0}
    column = column or next(iter(layout.vanes))
    for row in rows_of(file):
        direction, speed = row[column], row[layout.vanes[column]] if layout.vanes[column] else ""
        if direction == layout.calm or (speed and not speed.strip("0.")):
            counts["calm"] += 1
        elif direction == layout.variable:
            counts["variable"] += 1
        elif direction in layout.missing:
            counts["missing"] += 1
        else:
            degrees.append(float(direction) % 360)
    return np.array(degrees), counts


def resolution(degrees: np.ndarray) -> float:
    """From 100° up, since the mast keeps four significant digits."""
    large = degrees[degrees >= 100]
    return next((s for s in (10, 1, 0.1) if np.allclose(large / s, np.round(large / s), 0)), 0)


def readings(folder: Path, effort: float) -> Tolerance:
    found = []
    for file, layout in LAYOUTS.items():
        for column in layout.vanes:
            degrees, counts = read(file, column)
            mean = np.exp(1j * np.radians(degrees)).mean()
            found.append(
                {"file": file, "format": layout.format, "column": column}
                | {"several_vanes": len(layout.vanes) > 1}
                | {"rows": len(degrees) + sum(counts.values()), "used": len(degrees), **counts}
                | {"resolution_deg": resolution(degrees)}
                | {"mean_deg": round(np.angle(mean, deg=True) % 360, 6)}
                | {"resultant": round(abs(mean), 8)}
            )
    write(folder / "station-files.json", found)

    def last_digit(place: Place, value: float) -> float:
        return {"mean_deg": 1.5e-6, "resultant": 1.5e-8}.get(place[-1], 0)

    return last_digit


RECIPES = {"station-files": Recipe(("station-files.json",), readings)}
