import numpy as np
import pytest

from circjax._shared.errors import DataError, DataWarning
from circjax.io import read

pytestmark = pytest.mark.filterwarnings("error")


def table(*times, header="time"):
    return f"{header};direction\n" + "".join(f"{time};10\n" for time in times)


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-01-31T18:00:00.000000Z",
        "2024-01-31 18:00:00+08:00",
        "2024/1/31 18:00 UTC",
        "31/01/2024 18:00",
        "1/31/24 6:00 PM",
        "31.01.2024 18:00",
        "31-Jan-2024 18:00",
        "Wed, 31 January 2024 18:00:00 GMT",
        "Jan 31, 2024 6pm",
        "2024年1月31日 18:00",
        "2024013118",
        "2024013118.0",
        "2.024013118e9",
        "202401311800",
        "20240131T180000",
        "45322.75",
        "1706724000",
        "1706724000000",
    ],
)
def test_spellings(write, spelling):
    assert read(write(table(spelling))).times[0] == np.datetime64("2024-01-31T18:00")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date;Time", "2024-01-31;18:00"),
        ("Date;Time", "2024-01-31;1800"),
        ("Date;Hour", "20240131;18"),
        ("Year;Month;Day;Hour;Minute", "2024;1;31;18;0"),
        ("YYYY;MM;DD;Time", "2024;01;31;18:00"),
        ("YEAR;DOY;HR", "2024;31;1800"),
    ],
)
def test_times_in_several_columns(write, header, cells):
    assert read(write(table(cells, header=header))).times[0] == np.datetime64("2024-01-31T18:00")


def test_day_or_month_first_blocks_only_when_the_date_matters(write):
    path = write(table("01/02/2024", "02/02/2024"))
    with pytest.warns(DataWarning, match="--date-order"):
        assert read(path).times is None
    with pytest.raises(DataError, match="--date-order"):
        read(path, need_times=True)
    assert read(path, date_order="dmy").times[0] == np.datetime64("2024-02-01")
    assert read(path, date_order="mdy").times[0] == np.datetime64("2024-01-02")
    stated = write(table("01/02/2024", header="date (dd/mm/yyyy)"))
    assert read(stated).times[0] == np.datetime64("2024-02-01")


def test_absent_times_are_an_error_only_when_needed(write):
    path = write(table(1, 2))
    with pytest.warns(DataWarning, match="'time' was not used as the time; see --time-column"):
        assert read(path).times is None
    with pytest.raises(DataError, match="--time-column"):
        read(path, need_times=True)


def test_time_column_chooses_among_several(write):
    path = write(table("2024-01-01;2024-06-01", header="start;end"))
    assert read(path, time_column="end").times[0] == np.datetime64("2024-06-01")


def test_summer_time_is_put_on_standard_time(write):
    times = read(write(table("2024-10-27T02:00+02:00", "2024-10-27T02:00+01:00"))).times
    np.testing.assert_array_equal(times, np.array(["2024-10-27T01", "2024-10-27T02"], "M8[h]"))


def test_a_day_that_does_not_exist_is_reported_and_its_row_kept(write):
    with pytest.warns(DataWarning, match="line 3: '2023-02-29' cannot be read as a date"):
        record = read(write(table("2023-02-28", "2023-02-29", "2024-02-29")))
    assert list(np.isnat(record.times)) == [False, True, False]


def test_a_long_run_of_times_agrees_with_numpy(write):
    times = np.datetime64("1899-12-25T00:00") + np.arange(70_000) * np.timedelta64(1009, "m")
    lines = [f"{t.month}/{t.day}/{t.year} {t:%I:%M %p},{t.minute}" for t in times.tolist()]
    np.testing.assert_array_equal(read(write("date,dir\n" + "\n".join(lines))).times, times)


@pytest.mark.parametrize(("header", "cells"), [("date", "2024-03"), ("year;month", "2024;3")])
def test_monthly_rows_are_dated_by_their_first_day(write, header, cells):
    assert read(write(table(cells, header=header))).times[0] == np.datetime64("2024-03-01")
