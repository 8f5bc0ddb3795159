"""Each station format in a few made-up rows that hold all of its codes."""

import numpy as np
import pytest

from circjax._shared.errors import DataError, DataWarning
from circjax.io import read

pytestmark = pytest.mark.filterwarnings("error")


def rows(template, *values):
    return "".join(template.format(*row, n=n) + "\n" for n, row in enumerate(values, 1))


def epw(*values, minute=60):
    head = "LOCATION,Town,,,TMY3,1,41.9,-87.9,-6,201\nGROUND TEMPERATURES,0\n"
    row = f"1999,1,2,{{n}},{minute},?9?9" + ",999" * 14 + ",{},{}" + ",999" * 13
    return head + "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31\n" + rows(row, *values)


NDBC_ROWS = (99, 4.0), (0, 2.0), (120, 0.0), (999, 99.0)
DWD_ROWS = (4.0, 360), (1.5, 0), (1.3, 990), (-999, -999)

# name: text, format, the status of each row, the used directions, the first speed and time
CASES = {
    "isd-lite": (
        rows(
            "2016 01 02 0{n}   -44   -83 10256 {:5} {:5}     4 -9999 -9999",
            *((360, 40), (0, 15), (-9999, 20), (-9999, 0), (90, -9999)),
        ),
        *("isd-lite", "ucmcu", [0, 90], 4, "2016-01-02T01:00"),
    ),
    "isd-csv": (
        '"STATION","DATE","NAME","WND"\n'
        + rows(
            '"724","2023-01-02T0{n}:15:00","TOWN, CA US","{}"',
            *(["260,5,N,0040,5"], ["999,9,C,0000,5"], ["999,9,V,0015,5"], ["999,9,9,9999,9"]),
        ),
        *("isd-csv", "ucvm", [260], 4, "2023-01-02T01:15"),
    ),
    "lcd": (
        "STATION,DATE,BackupDirection,DailyPeakWindDirection,HourlyWindDirection,HourlyWindSpeed\n"
        + rows(
            "72219013874,2020-01-02T0{n}:52:00,NW,300,{},{}",
            *(("280s", "10s"), ("000", 0), ("VRB", 3), ("", "")),
        ),
        *("lcd", "ucvm", [280], 4.4704, "2020-01-02T01:52"),
    ),
    "lcd, metric": (
        "STATION,DATE,HourlyWindDirection,HourlyWindSpeed\nUSW00013874,2024-01-02T01:52:00,20,4\n",
        *("lcd", "u", [20], 4, "2024-01-02T01:52"),
    ),
    "ndbc, newest first": (
        "#YY  MM DD hh mm WDIR WSPD MWD PTDY\n#yr  mo dy hr mn degT m/s degT hPa\n"
        "2022 06 05 13 20  MM  MM 100 MM\n2022 06 05 13 10  MM 0.0 100 MM\n"
        "2022 06 05 13 00 280 4.0  MM +1.6\n",
        *("ndbc-realtime2", "ucm", [280], 4, "2022-06-05T13:00"),
    ),
    "ndbc, two-digit years": (
        "YY MM DD hh WD   WSPD GST  MWD\n" + rows("96 01 02 0{n} {} {} 99.0 163", *NDBC_ROWS),
        *("ndbc-stdmet", "uucm", [99, 0], 4, "1996-01-02T01:00"),
    ),
    "ndbc, a column added in mid-year": (
        "YYYY MM DD hh WD WSPD VIS TIDE\n"
        + rows("2000 01 02 0{n} {} {} 99.0", *NDBC_ROWS)
        + "2000 08 01 00 10 1.0 99.0 99.00\n",
        *("ndbc-stdmet", "uucmu", [99, 0, 10], 4, "2000-01-02T01:00"),
    ),
    "asos": (
        "#DEBUG: Format Typ    -> comma\n#DEBUG: Entries Found -> -1\n"
        "station,valid,drct,sknt,peak_wind_drct\n"
        + rows("MSP,2010-10-23 0{n}:53,{},{},M", ("150.00", 9), ("0.00", "M"), ("M", 4)),
        *("iem-asos", "ucm", [150], 4.63, "2010-10-23T01:53"),
    ),
    "tmy3": (
        '703165,"SAND POINT",AK,-9.0,55.3,-160.5,7\n'
        "Date (MM/DD/YYYY),Time (HH:MM),Wdir (degrees),Wdir source,Wspd (m/s)\n"
        "01/02/1997,24:00,360,E,4\n01/03/1997,01:00,0,E,2\n01/03/1997,02:00,-9900,?,-9900\n",
        *("tmy3", "ucm", [0], 4, "1997-01-03T00:00"),
    ),
    "epw": (
        epw((270, 4), (0, 0), (0, 2), (999, 999)),
        *("epw", "ucum", [270, 0], 4, "1999-01-02T01:00"),
    ),
    "epw, minute 0": (epw((270, 4), minute=0), "epw", "u", [270], 4, "1999-01-02T01:00"),
    "dwd": (
        "STATIONS_ID;MESS_DATUM;QN_3;   F;   D;eor\r\n"
        + rows("   125;202112020{n};   10;{:6};{:4};eor\r", *DWD_ROWS),
        *("dwd", "ucvm", [0], 4, "2021-12-02T01:00"),
    ),
    "dwd, ten minutes": (
        "STATIONS_ID;MESS_DATUM;  QN;FF_10;DD_10;eor\n"
        + rows("   125;2021120200{n}0;    3;{:6};{:4};eor", *DWD_ROWS),
        *("dwd", "uuvm", [0, 0], 4, "2021-12-02T00:10"),
    ),
    "dwd, 32 points": (
        "STATIONS_ID;MESS_DATUM;QN_4;DK_TER;FK_TER;eor\n96;2021120206;1;24;3;eor\n",
        *("dwd", "u", [270], 3, "2021-12-02T06:00"),
    ),
    "knmi": (
        "DD        = Windrichting (360=noord, 90=oost, 0=windstil); Mean wind direction\n\n"
        "# STN,YYYYMMDD,   HH,   DD,   FH,   FF,    U\n\n"
        + rows(
            "  260,20000102,{n:5},{:5},    0,{:5},   96", (200, 40), (0, 10), (990, 10), ("", "")
        ),
        *("knmi", "ucvm", [200], 4, "2000-01-02T01:00"),
    ),
    "open-meteo": (
        "latitude,longitude,elevation,utc_offset_seconds\n52.5,13.4,38.0,0\n\n"
        "time,wind_gusts_10m (km/h),wind_speed_10m (km/h),wind_direction_10m (°)\n"
        + rows("2024-11-14T0{n}:00,30,{},{}", (14.4, 216), (0, 90), ("NaN", "NaN")),
        *("open-meteo", "ucm", [216], 4, "2024-11-14T01:00"),
    ),
    "era5": (
        "valid_time,u10,v10,t2m,latitude\n"
        + rows("2024-01-01 0{n}:00:00,{},{},280.8,53.0", (3, -4), (0, 0), ("", "")),
        *("era5-uv", "ucm", [323.130102354156], 5, "2024-01-01T01:00"),
    ),
    "hko": (
        "\ufeff盛行風向 (度) - 沙洲\nPrevailing Wind Direction (°) - Sha Chau\n"
        "年/Year,月/Month,日/Day,數值/Value,數據完整性/data Completeness\n"
        + rows("1997,12,{n},{},{}", ("010", "C"), ("***", ""), (350, "#"))
        + "\n*** 沒有數據/unavailable\n# 數據不完整/data incomplete\nC 數據完整/data Complete\n",
        *("hko", "umu", [10, 350], None, "1997-12-01T00:00"),
    ),
    "toa5": (
        '"TOA5","site","CR1000"\n"TIMESTAMP","RECORD","WS_ms_S_WVT","WindDir_D1_WVT",'
        '"WindDir_SD1_WVT"\n"TS","RN","meters/second","Deg","Deg"\n"","","WVc","WVc","WVc"\n'
        + rows('"2016-01-09 0{n}:00:00",{n},{},{},6.1', (4, 114.2), (2, '"NAN"')),
        *("toa5", "um", [114.2], 4, "2016-01-09T01:00"),
    ),
    "windographer": (
        "Created 10-05-2019 14:36 by Windographer 4.1.14\n\nLatitude = N 0.000000\n\n"
        "Date/Time\tSpd40m\tSpd80m\tSpd80mMax\tDir78m\tDir78mStd\n"
        + rows("2016-01-09 0{n}:00\t0\t{}\t9\t{}\t6.1", (4, 114.2), (3, "")),
        *("windographer", "um", [114.2], 4, "2016-01-09T01:00"),
    ),
    "tens of degrees": (
        "Date/Time (LST),Wind Dir (10s deg),Wind Dir Flag,Wind Spd (km/h)\n"
        + rows("2016-01-09 0{n}:00,{},,{}", (27, 14.4), (0, 2), (36, 5)),
        *("csv", "ucu", [270, 0], 4, "2016-01-09T01:00"),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_codes_units_and_times(write, case):
    text, format, statuses, degrees, speed, time = CASES[case]
    record = read(write(text))
    assert record.format == format
    assert "".join("ucvm"[status] for status in record.table.status) == statuses
    np.testing.assert_allclose(np.degrees(record.angles), degrees, atol=1e-10)
    assert record.speeds is None if speed is None else record.speeds[0] == pytest.approx(speed)
    assert record.times[0] == np.datetime64(time)


def test_a_missing_speed_is_not_a_gale(write):
    record = read(write("YY MM DD hh WD WSPD\n96 01 02 00 99 99.0\n"))
    assert record.used == 1 and np.isnan(record.speeds[0])


def test_a_station_value_out_of_range_is_reported(write):
    with pytest.warns(DataWarning, match="line 5: '400' is out of range"):
        assert read(write(epw((270, 4), (400, 4)))).missing == 1


def test_an_isd_direction_marked_erroneous_is_not_used(write):
    text = 'DATE,WND\n2023-01-02,"260,5,N,0040,5"\n2023-01-03,"100,7,N,0040,5"\n'
    with pytest.warns(DataWarning, match="line 3: .* erroneous"):
        assert read(write(text)).missing == 1


def test_another_hko_element_is_not_a_direction(write):
    text = "Mean Temperature\n年/Year,月/Month,日/Day,數值/Value,數據完整性/data Completeness\n"
    with pytest.raises(DataError, match="does not name a wind direction"):
        read(write(text + "1997,12,1,21,C\n"))


def test_zero_can_be_overridden(write):
    path = write(CASES["dwd"][0])
    assert (read(path).used, read(path, zero="north").used) == (1, 2)
