"""Ordinary tables, as people save them."""

import datetime

import numpy as np
import openpyxl
import pytest

from circjax._shared.errors import DataError, DataWarning
from circjax.io import read

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "time,wind direction,wind speed,site\n"
BODY = (
    "2024-01-12 06:00,22.5,3.5,Zürich\n"
    "2024-01-13 06:00,270,1.5,Zürich\n"
    "2024-01-14 18:30,360,2.5,Zürich\n"
)
CLEAN = HEADER + BODY
DEGREES = [22.5, 270, 0]
TIMES = np.array(["2024-01-12T06:00", "2024-01-13T06:00", "2024-01-14T18:30"], "datetime64[ms]")


def quoted(text):
    return "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())


SAVED = {
    "clean": CLEAN,
    "no final line end": CLEAN[:-1],
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252 degree signs": CLEAN.replace("270", "270°").encode("cp1252"),
    "gbk": CLEAN.replace("wind direction,wind speed", "风向,风速").encode("gbk"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "blanks": "time dir speed site\n" + BODY.replace(",", "   "),
    "names with blanks": "time  wind direction  wind speed  site\n" + BODY.replace(",", " "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": quoted(CLEAN).replace(".", ","),
    "padded": CLEAN.replace(",", " , "),
    "trailing separators": HEADER + BODY.replace("\n", ",\n"),
    "capitals": CLEAN.upper(),
    "titles": "sep=,\nWind direction report,,,\nHeight,10,,\n\n" + CLEAN,
    "group row": ",Wind,Wind,\n" + CLEAN,
    "unit row": HEADER + "UTC,deg,m/s,\n" + BODY,
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "comments": "# direction, from north\n" + CLEAN.replace("h\n", "h\n# checked, twice\n"),
    "totals": CLEAN + "Total,652.5,7.5,\n",
    "footer": CLEAN + "\n3 rows exported\nSource: the airport,,,\n",
    "joined files": CLEAN.replace("2024-01-14", "\ufeff" + HEADER + "2024-01-14"),
    "compass points": CLEAN.replace("22.5", "nne").replace("270", "West").replace("360", "N"),
    "line break in a cell": CLEAN.replace("Zürich", '"Zürich,\nKloten"'),
    "stray quotes": CLEAN.replace("Zürich", '5" of snow', 2),
    "ditto marks": CLEAN.replace("Zürich", '"', 2),
    "newest first": HEADER + "".join(reversed(BODY.splitlines(keepends=True))),
    "row numbers from R": HEADER
    + "".join(f"{n},{r}\n" for n, r in enumerate(BODY.splitlines(), 1)),
    "last field left off": CLEAN.replace(",Zürich", ""),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_record(write, way):
    record = read(write(SAVED[way]))
    assert record.rows == 3
    np.testing.assert_allclose(np.degrees(record.angles), DEGREES)
    np.testing.assert_array_equal(record.speeds, [3.5, 1.5, 2.5])
    np.testing.assert_array_equal(record.times, TIMES)


def test_calm_is_not_north(write):
    record = read(write("direction,speed\n0,0\n0,0\n0,0\n360,4\n90,2\n"))
    assert (record.calm, record.used) == (3, 2)
    assert np.degrees(np.angle(np.exp(1j * record.angles).sum())) == pytest.approx(45)


def test_components_give_the_direction_the_wind_is_from(write):
    assert np.degrees(read(write("u,v\n3,-4\n")).angles) == pytest.approx([323.130102354156])
    path = write("u10,v10,u100,v100\n3,-4,1,0\n")
    assert np.degrees(read(path, "u100,v100").angles) == pytest.approx([270])
    with pytest.raises(DataError, match=r"several pairs.*--column"):
        read(path)


def test_no_usable_row_is_an_error_that_gives_the_accounts(write):
    with pytest.raises(DataError, match="3 rows: 0 used, 1 calm, 1 variable, 1 missing"):
        read(write("site,direction\nA,NA\nB,Calm\nC,VRB\n"))
    with pytest.raises(DataError, match="2 rows: 0 used, 2 missing"):
        read(write("time,direction\n2024-01-01,\n2024-01-02,\n"))


@pytest.mark.parametrize(
    "decoy",
    ["DirStd", "dir_sd", "Gust direction", "WD_max", "wdir_qc", "Direction flag", "wave direction"],
)
def test_a_decoy_is_never_the_direction(write, decoy):
    assert read(write(f"{decoy},WD_10min\n10,20\n")).column == "WD_10min"
    for text in (f"time,{decoy}\n2024-01-01,10\n", f"{decoy}\n10\n"):
        with pytest.raises(DataError, match=r"no direction.*--column"):
            read(write(text))


def test_columns_by_name_or_number(write):
    path = write("Dir 80 (°),Dir 40 (°),Spd 40,Spd 80\n10,20,4,8\n")
    with pytest.raises(DataError, match=r"'Dir 80 \(°\)', 'Dir 40 \(°\)'.*--column"):
        read(path)
    for column in ("DIR_40", " dir40 (°)", 2, "2"):
        record = read(path, column)
        assert (record.column, record.speeds[0], record.speed_unit) == ("Dir 40 (°)", 4, None)
    assert read(path, 2, speed_column="spd80").speeds[0] == 8
    with pytest.raises(DataError, match="'vane' is not among its columns"):
        read(path, "vane")


def test_a_number_is_preferred_to_the_same_compass_point(write):
    assert read(write("wind_dir_text,wind_dir\nNNE,20\n")).column == "wind_dir"


def test_radians_are_stated_or_asked_about(write):
    assert read(write("direction (rad)\n1.5\n")).angles == pytest.approx([1.5])
    assert read(write("direction_deg\n1.5\n")).angles == pytest.approx([np.radians(1.5)])
    path = write("direction\n1.5\n-3.1\n")
    assert read(path, units="radians").angles == pytest.approx([1.5, 2 * np.pi - 3.1])
    with pytest.raises(DataError, match="--units"):
        read(path)


def test_calm_threshold_is_in_metres_per_second(write):
    assert read(write("dir,speed (kt)\n10,1\n20,2\n30,\n"), calm_below=1).calm == 1
    with pytest.raises(DataError, match="--calm-below needs speeds"):
        read(write("dir\n10\n"), calm_below=1)


def test_labels_and_their_encoding(write):
    assert list(read(write(CLEAN), label_column="SITE").table.labels) == ["Zürich"] * 3
    path = write("dir,site\n10,Москва\n".encode("cp1251"))
    assert read(path, label_column="site", encoding="cp1251").table.labels[0] == "Москва"
    with pytest.warns(DataWarning, match="--encoding"):
        read(path, label_column="site")


@pytest.mark.parametrize(
    "last", ["2024-01-15 06:00,27", "2024-01-1", "2024-01-15 06:00,2x0,1,A", "2024-01-15,2,5,1,A"]
)
def test_a_bad_line_is_missing_and_reported_by_its_number(write, last):
    with pytest.warns(DataWarning, match="wind.csv: line 7: .*counted as missing") as caught:
        record = read(write("Title\n" + HEADER + "\n" + BODY + last))
    assert (record.used, record.missing) == (3, 1)
    assert record.warnings == tuple(str(warning.message) for warning in caught)


def test_many_bad_cells_are_an_error(write):
    with pytest.raises(DataError, match=r"4 of its 7 rows cannot be read \(lines 5, 6, 7, 8"):
        read(write(CLEAN + "2024-01-15 06:00,oops,1,A\n" * 4))


def test_a_long_file_keeps_its_values_and_line_numbers_across_blocks(write):
    degrees = np.random.default_rng(0).integers(0, 36_000, 100_000) / 100
    lines = [f'{value},"a,\nb"' for value in degrees]
    lines[-2] = "a cell longer than the others,c"
    with pytest.warns(DataWarning, match="line 199998: 'a cell longer than the others'"):
        record = read(write("direction,note\n" + "\n".join(lines)))
    np.testing.assert_allclose(np.degrees(record.angles), np.delete(degrees, -2))


def test_workbook_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    sheet = book.create_sheet("North")
    for row in (["Mast"], [], ["Time", "Direction"], [datetime.datetime(2024, 1, 2, 3), 22.5]):
        sheet.append(row)
    path = tmp_path / "wind.xlsx"
    book.save(path)
    record = read(path)
    assert (record.format, record.times[0]) == ("xlsx", np.datetime64("2024-01-02T03:00"))
    book.copy_worksheet(sheet)["B4"] = "SW"
    book.save(path)
    assert np.degrees(read(path, sheet="north").angles) == pytest.approx([22.5])
    assert np.degrees(read(path, sheet=3).angles) == pytest.approx([225])
    for sheet in (None, "South"):
        with pytest.raises(DataError, match="--sheet"):
            read(path, sheet=sheet)


def test_a_direction_towards_is_turned_round(write):
    with pytest.warns(DataWarning, match="turned by 180°"):
        assert np.degrees(read(write("wind_to_direction\n270\n")).angles) == pytest.approx([90])


def test_a_frequency_table_is_not_mistaken_silently(write):
    with pytest.warns(DataWarning, match="'count' was not used as weights"):
        assert read(write("direction,count\n10,5\n20,7\n")).used == 2


def test_columns_named_by_numbers(write):
    record = read(write("time,80,40\n2024-01-01,10,20\n2024-01-02,30,40\n"), "40")
    assert np.degrees(record.angles) == pytest.approx([20, 40])


def test_rows_without_a_number_at_either_end_are_still_rows(write):
    record = read(write("site,direction\nKota Bharu,\nKuantan,10\nKuala Terengganu,NA\nKuantan,\n"))
    assert (record.used, record.missing) == (1, 3)


def test_a_long_run_of_blank_rows_at_the_top_is_counted(write):
    assert read(write("site,direction\n" + "A,\n" * 400 + "A,10\n")).missing == 400


def test_text_right_under_the_rows_is_left_out_with_a_warning(write):
    with pytest.warns(DataWarning, match="line 5: 'end of report' was taken for a footer"):
        assert read(write(CLEAN + "end of report\n")).rows == 3
