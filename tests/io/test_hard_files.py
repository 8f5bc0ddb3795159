"""Kinds of file that are easy to misread. In a text, " / " separates lines."""

import warnings

import numpy as np
import pytest
from support import arc

from circjax import DataError, DataWarning, read

GHCNH = (
    "STATION|DATE|temperature|wind_direction|wind_direction_Measurement_Code|"
    "wind_direction_Quality_Code|wind_direction_Report_Type|wind_speed|wind_speed_Quality_Code / "
    "USW1|2025-09-01T00:51:00|20|80|N-Normal|5|FM15|4.1|5 / "
    "USW1|2025-09-01T01:51:00|20|999|C-Calm|9|FM15|0|5 / "
    "USW1|2025-09-01T02:51:00|20|999|V-Variable|9|FM15|1.5|5 / "
    "USW1|2025-09-01T03:51:00|20|100|V|5|FM15|2.1|5 / "
    "USW1|2025-09-01T04:51:00|20|270|N|3|FM15|2.1|5"
)
TOA5 = (
    '"TOA5","mast","CR1000" / "TIMESTAMP","WS","WD","WD_Std" / "TS","m/s","deg","deg" / '
    '"","Avg","WVc","Std" / "2020-01-01 00:00:00",4,90,5 / "2020-01-01 00:10:00","NAN",0,0'
)
OPEN_METEO = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation / "
    "52.5,13.4,38,0,GMT,GMT /  / time,wind_direction_10m (°) / 2024-01-01T00:00,80 / "
    "2024-01-01T01:00,100 /  / time,temperature_2m_max (°C) / 2024-01-01,7.5 / 2024-01-02,9.1"
)


def isd(*winds, reports=("FM-15",) * 9):
    rows = (f'"7","2023-01-02T0{i}:15:00","{reports[i]}","{w}"' for i, w in enumerate(winds))
    return " / ".join(['"STATION","DATE","REPORT_TYPE","WND"', *rows])


@pytest.fixture
def quietly(write):
    def call(text, *column, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return read(write(text.replace(" / ", "\n") + "\n"), *column, **options)

    return call


def mean_vector(record):
    fold = 1 + record.axial
    vector = np.average(np.exp(1j * fold * record.angles), weights=record.weights)
    return np.angle(vector) / fold, abs(vector)


# The text, options, mean in degrees, and counts of used, calm, variable and missing rows.
MEANS = {
    "counts": ("angle,n / 0,50 / 90,1 / 180,1 / 270,1", {"weight_column": "n"}, 0, "4000"),
    "axes": ("orientation / 5 / 175 / 10 / 170", {"axial": True}, 0, "4000"),
    "clock": ("time / 23:00 / 01:00 / 00:30 / 23:30", {}, 0, "4000"),
    "am and pm": ("id,arrival / a,11:00 PM / b,1:00 am / c,12:30a / d,11:30p", {}, 0, "4000"),
    "hours": ("hour / 23 / 23.5 / 0.5 / 1", {}, 0, "4000"),
    "tens": ("WD / 36 / 2 / 34 / 29", {"units": "tens"}, 343.7, "4000"),
    "turns": ("phase / 0.2 / 0.3", {"units": "turns"}, 90, "2000"),
    "overruled": (
        "Wind Direction,WindDirDegrees / Variable,0 / East,90 / North,0 / Calm,0", {}, 45, "2110"
    ),
    "WSPM": ("wd,WSPM / N,0 / E,2.1 / E,3.0", {}, 90, "2100"),
    "Japanese": ("風向,風速 / 北西,2 / 静穏,0.1 / 西,3", {}, 292.5, "2100"),
    "Chinese": ("风向,风速 / 西北风,2 / 静风,0.1 / 西风,3", {}, 292.5, "2100"),
    "German": ("Windrichtung / NO / O / SO", {}, 90, "3000"),
    "Spanish": ("Dirección del viento / NO / O / SO", {}, 270, "3000"),
    "sentences": (
        'T;DD / 1;"Wind blowing from the north-west" / 2;"Calm, no wind"', {}, 315, "1100"
    ),
    "own words": ("wd / up / right / cv", {"words": "up=0,right=90,cv=calm"}, 45, "2100"),
    "heights": ("Direction,Speed / degrees,m/s / 80,80 / 260,4.5 / 270,5.1", {}, 265, "2000"),
    "rule": ("Direction Speed / --------- ----- / 260 4.5 / 270 5.1", {}, 265, "2000"),
    "comment": (
        "# rakes with no letter for their direction / #Strike Dip / 045 61S / 036 59S",
        {"column": 1}, 40.5, "2000",
    ),
    "long comment": (
        "# If rakes have no letter indicating direction, they indicate / # an azimuth. / "
        "#Strike Dip Rake / 045 61S 80E / 036 59S 80W", {}, 40.5, "2000",
    ),
    "type V": (isd("110,1,V,0051,1", "999,9,V,0010,1"), {}, 110, "1010"),
    "wrong speed": (isd("100,1,N,0000,3"), {}, 100, "1000"),
    "logger": (TOA5, {}, 90, "1001"),
    "two tables": (OPEN_METEO, {}, 90, "2000"),
    "GHCNh": (GHCNH, {}, 90, "2111"),
    "row names": ('"","x" / "1",80 / "2",100 / "3",90', {}, 90, "3000"),
    "counters": ("WD_FILTER_NR,WD,WS / 36000,80,2 / 36000,100,3", {}, 90, "2000"),
}  # fmt: skip


@pytest.mark.parametrize("kind", MEANS)
def test_the_mean_and_the_accounts(quietly, kind):
    text, options, mean, counts = MEANS[kind]
    record = quietly(text, **options)
    assert f"{record.used}{record.calm}{record.variable}{record.missing}" == counts
    assert np.degrees(arc(mean_vector(record)[0], np.radians(mean))) < 0.05


def test_resultants_speeds_and_zones(quietly):
    for kind, resultant in {"counts": 0.925, "axes": 0.962}.items():
        found = mean_vector(quietly(MEANS[kind][0], **MEANS[kind][1]))[1]
        assert found == pytest.approx(resultant, abs=5e-4)
    assert np.isnan(quietly(MEANS["wrong speed"][0]).speeds[0])
    record = quietly(GHCNH)
    assert (record.format, record.speed_unit, record.utc) == ("ghcnh", "m/s", True)
    assert list(record.speeds) == [4.1, 2.1] and "UTC" in str(record)
    assert "no speed was found" in str(quietly("wd,x / N,0 / E,2.1"))


@pytest.mark.parametrize(
    ("text", "times"),
    [
        (
            "Data;Hora UTC;wdir / 2024/01/01;0000 UTC;10 / 2024/01/01;0600 UTC;100",
            ["2024-01-01T00:00", "2024-01-01T06:00"],
        ),
        ("Date,Time,wdir / 2024-01-01,12:30a,100", ["2024-01-01T00:30"]),
        (
            "TIMESTAMP_START,H,WD / 201101010000,-12.5,200 / 201101010030,40.2,210",
            ["2011-01-01T00:00", "2011-01-01T00:30"],
        ),
        ("Date/Time,Wind Direction / 13 01 2018 00:00,260", ["2018-01-13T00:00"]),
        (
            "Year,DOY,MST,wdir / 2018,32,59,100 / 2018,32,100,110 / 2018,32,101,120",
            ["2018-02-01T00:59", "2018-02-01T01:00", "2018-02-01T01:01"],
        ),
    ],
)
def test_times(quietly, text, times):
    np.testing.assert_array_equal(quietly(text).times, np.array(times, "M8[ms]"))


def listed(name, values):
    return " / ".join([name, *map(str, values)])


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        (MEANS["counts"][0], "--weight-column"),
        (listed("angle", range(0, 180, 3)), "--axial"),
        (listed("angle", [*range(24)] * 2), "--units hours"),
        (listed("WD", [*range(1, 37)] * 2), "--units tens"),
        ("wd / NO / O / SO", "--words"),
        ("angle,speed_max_ok,velocity,when / 100,1,2,12:30 / 110,1,2,12:40", "--time-column"),
        (OPEN_METEO, "another table"),
        ("id,direction / 1,10 / 2,20 / 3,40 / , / month,total / 1,31 / 2,28", "another table"),
    ],
)
def test_a_doubt_names_its_flag(quietly, text, flag):
    assert flag in " ".join(quietly(text).warnings)


def test_a_refusal_names_the_flag_that_works(quietly):
    text = listed("wd,ws", ["cv,1", "NE,2", "cv,1", "cv,1", "cv,2", "NE,1"])
    with pytest.raises(DataError, match="--words"):
        quietly(text)
    assert quietly(text, words={"cv": "calm"}).calm == 4
    with pytest.raises(DataError, match="--units turns"):
        quietly(MEANS["turns"][0])
    with pytest.raises(DataError, match="line 3: the weight '-1'"):
        quietly("angle,n / 10,1 / 20,-1", weight_column="n")
    for mark in ".,":
        with pytest.raises(DataError, match="thousands or decimals"):
            quietly(f"angle;n / 10;950 / 20;2{mark}087", weight_column="n")
    assert list(quietly("angle;n / 10;0,5 / 20;2 087", weight_column="n").weights) == [0.5, 2087]


def test_special_reports_are_counted_and_can_be_left_out(quietly):
    text = isd(*(f"{d},1,N,0051,1" for d in (100, 200, 120)), reports=("FM-15", "FM-16", "FM-15"))
    assert "1 FM-16" in quietly(text).warnings[0] and "--routine" in quietly(text).warnings[0]
    np.testing.assert_allclose(np.degrees(quietly(text, routine=True).angles), [100, 120])
