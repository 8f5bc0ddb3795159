"""Subjects in files, and in everything that reshapes a record."""

import io
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import circjax
from circjax import DataError, DataWarning, Record, read
from circjax.analysis.data import ManySeries
from circjax.cli import main
from circjax.io.internal import read_vectors
from circjax.records import Rows, pair_by_time

DAYS = np.datetime64("2024-03-13", "ms") + np.arange(100) * np.timedelta64(1, "D")
VANES = {"mast": "Dir78mS", "berlin_hourly": "wind_direction_10m"}
BIRDS = pd.DataFrame({"bird": [3, 3, 12, 12], "heading": [10, 50, 200, 250]})


def text(header, *rows):
    return io.StringIO("\n".join([header, *rows, ""]))


def timed(degrees, days, subjects):
    return Record.from_angles(degrees, DAYS[days], units="degrees", subjects=subjects)


@pytest.mark.parametrize(
    ("cells", "names"),
    [
        (["3", "0", "-1"], [3, 0, -1]),
        (["3.0", "12.0", "3.0"], [3, 12, 3]),
        (["007", "7", "7"], ["007", "7", "7"]),
        (["1.1", "1.10", "2"], ["1.1", "1.10", "2"]),
        (["M", "None", '"a, ""b"" c"'], ["M", "None", 'a, "b" c']),
        (["1" * 20, "1" * 19 + "2", "3"], ["1" * 20, "1" * 19 + "2", "3"]),
    ],
)
def test_names_stay_as_written(cells, names):
    table = text("who,angle", *(f"{cell},{100 + i}" for i, cell in enumerate(cells)))
    assert read(table, subject_column="who").subjects.tolist() == names


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "nc"])
def test_binary_tables(tmp_path, kind):
    path = tmp_path / f"birds.{kind}"
    if kind == "nc":
        BIRDS.to_xarray().set_coords("bird").to_netcdf(path, engine="scipy")
    else:
        (BIRDS.to_excel if kind == "xlsx" else BIRDS.to_parquet)(path, index=False)
    assert read(path, subject_column="bird").subjects.tolist() == [3, 3, 12, 12]


def test_files_join_their_numbers_and_names():
    files = [text("id,angle", "7,100", ","), text("id,angle", "007,110", "7,120")]
    assert read(files, subject_column="id").subjects.tolist() == ["7", "007", "7"]


@pytest.mark.parametrize("name", ["vane", "speed", "n", "candidate"])
def test_the_subjects_column_has_no_other_role(name):
    record = read(text(f"{name},x", "20001,100", "20002,200"), subject_column=name)
    assert (record.column, record.speeds, record.times) == ("x", None, None)


def test_a_date_can_be_the_subject_and_the_time():
    record = read(text("date,dir", "2024-03-13,100", "2024-03-14,200"), subject_column="date")
    assert_array_equal(record.times, DAYS[:2])


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        ("100\n200\n", {}, "single column"),
        ("a,dir\n1,100\n", {}, "'id' is not among its columns"),
        ("id,dir\n1,100\n", {"column": "id"}, "both the subject and the direction"),
        ("id,dir\n1,100\n", {"weight_column": "id"}, "both the subject and the weight"),
        ("id,dir\n,100\n", {}, "1 row with an angle and no subject"),
        (f"id,dir\n{'a' * 200},100\n", {}, "under 128 bytes"),
    ],
)
def test_refusals(table, options, cause):
    with pytest.raises(DataError, match=cause):
        read(io.StringIO(table), subject_column="id", **options)


def test_a_row_without_a_subject_is_missing_and_belongs_to_nobody():
    with pytest.warns(DataWarning, match="lines 3, 4: 2 rows with an angle and no subject"):
        record = read(text("id,dir", "0,100", "NA,110", ",120", "0,", "1,200"), subject_column="id")
    assert (record.used, record.missing) == (2, 3)
    parts = circjax.split(record, "subject")
    assert {name: part.rows for name, part in parts.items()} == {"0": 2, "1": 1, "(other)": 2}
    with pytest.warns(DataWarning, match="left missing.*: 2"):
        assert circjax.impute(record).subjects.tolist() == [0, 0, 1]


def test_a_slip_in_a_name_is_noticed():
    with pytest.warns(DataWarning, match="'Ada' and 'ada.' are nearly the same"):
        read(text("id,dir", "Ada,100", "ada.,110"), subject_column="id")


def test_the_last_subject_is_no_footer():
    rows = [f"{name},{i % 360}" for name in ("Ada", "Max") for i in range(400)]
    assert read(text("dog,dir", *rows), subject_column="dog").used == 800


def test_checks_are_made_within_subjects():
    # Each subject is earlier than the last, shares a day with it, and reads the same.
    rows = [f"{who},{DAYS[50 - who + k]},100" for who in range(40) for k in (0, 1)]
    assert read(text("id,time,dir", *rows), subject_column="id").subjects[0] == 0
    singles = read(text("id,time,dir", *rows[::2]), subject_column="id")
    assert singles.subjects.tolist() == list(range(40))
    rows = [f"{w},{DAYS[k]},{100 if w == 'b' else 7 * k}" for k in range(50) for w in "ab"]
    with pytest.warns(DataWarning) as caught:
        read(text("id,time,dir", *rows, rows[0]), subject_column="id")
    stuck, repeated = (str(warning.message) for warning in caught)
    assert "stuck" in stuck and "subject b" in stuck
    assert "duplicate times: 1 " in repeated and "subject a" in repeated


def test_a_column_of_subjects_that_was_not_named():
    rows = [f"{i},{i // 3},{100 + i}" for i in range(12)]
    with pytest.warns(DataWarning, match="'Participant ID' .* 4 subjects.*--subject-column"):
        read(text("id,Participant ID,angle", *rows))
    with pytest.warns(DataWarning, match="'bird' .* 2 subjects"):
        read([text("x,bird,angle", *rows[:3]), text("x,bird,angle", *rows[3:6])])
    read(text("id,x,angle", *rows))
    read(text("x,id,angle", *rows[:3]))
    read(text("x,id,angle", *rows), label_column="id")


def test_no_station_file_seems_to_have_subjects(station_files):
    for path in station_files.iterdir():
        if path.suffix in (".csv", ".gz", ".txt") and "LICENSE" not in path.name:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                record = read(path, next((c for k, c in VANES.items() if k in path.name), None))
            assert "subject" not in "".join(record.warnings), path.name


def test_impute_takes_no_donor_from_another_subject():
    record = timed([100, 200, np.nan, np.nan, 210], [0, 0, 1, 1, 2], list("ababb"))
    assert_allclose(np.degrees(circjax.impute(record).angles), [100, 200, 100, 200, 210])


def test_parts_keep_their_subjects():
    record = timed([100, 200, 110, 210], [0, 0, 30, 30], list("abab"))
    assert circjax.between(record, "2024-04").subjects.tolist() == ["a", "b"]
    assert circjax.split(record, "month")["Mar"].subjects.tolist() == ["a", "b"]
    with pytest.raises(DataError, match="no subjects"):
        circjax.split(Record.from_angles([1.0]), "subject")


def test_resample_averages_each_subject_apart():
    degrees, days = [100, 200, 120, 220, 140, 300], [1, 1, 2, 2, 3, 9]
    record = timed(degrees, days, [5, 2, 5, 2, 5, 9])
    means = circjax.resample(record, "2d", coverage=0)
    for name in ("2", "5"):
        part = circjax.split(record, "subject")[name]
        alone = circjax.resample(Record.from_angles(part.angles, part.times), "2d", coverage=0)
        assert_allclose(means.angles[means.subjects == int(name)], alone.angles)
    assert means.subjects[-1] == 9 and np.degrees(means.angles[-1]) == pytest.approx(300)
    with pytest.raises(DataError, match="of one subject at two times"):
        circjax.resample(timed([100, 200], [0, 1], [1, 2]), "2d")


def test_rows_pair_by_subject_and_time():
    first = timed([100] * 4, [0, 0, 1, 1], [1, 2, 1, 2])
    second = timed([100] * 4, [0, 0, 1, 1], ["2", "1", "x", "2"])
    pairing = pair_by_time(first, second)
    assert pairing.partners.tolist() == [1, 0, -1, 3] and not pairing.by_row
    assert pair_by_time(first, first).by_row
    assert pair_by_time(first, timed([100, 100], [1, 0], None)).partners.tolist() == [1, 1, 0, 0]
    untimed = [Record.from_angles([1.0, 2.0], subjects=names) for names in ([1, 2], [2, 1])]
    with pytest.raises(DataError, match="row 0 is of subject 1 in one record and 2"):
        circjax.correlation(*untimed)


def test_a_record_pickled_before_there_were_subjects():
    class Earlier:
        def __reduce__(self):
            return Rows, tuple(Record.from_angles([1.0, np.nan]).table[:8])

    record = pickle.loads(pickle.dumps(Record(Earlier())))
    assert record.subjects is None and circjax.impute(record).to_dict()["subjects"] is None


def test_fit_many_takes_subjects_as_series():
    record = Record.from_angles(
        [0.1, 0.2] * 2, DAYS[:4], None, 0.1, axial=True, weights=[1, 2, 3, 4], subjects=[7, 3] * 2
    )
    three, _ = ManySeries.of(record, "time").block(0, 2)
    assert (three.axial, three.resolution, three.weights.tolist()) == (True, 0.1, [2, 4])
    assert_array_equal(three.times, DAYS[[1, 3]])
    # Neither has any spread, so nothing is compiled.
    with pytest.warns(circjax.FitWarning, match="The first is 3"):
        many = circjax.fit_many(record, [1], resolution=0)
    assert many.names == many.to_pandas()["subject"].tolist() == [3, 7]
    with pytest.raises(DataError, match="series 7 was not fitted"):
        many.fit("7")
    with pytest.raises(DataError, match="subjects, and this one has none"):
        circjax.fit_many(Record.from_angles([1.0, 2.0]))


def test_vectors_from_files(tmp_path):
    x, sites = np.eye(3)[[0, 1, 2, 0]], [4, 4, 6, 6]
    table = pd.DataFrame(x, columns=list("xyz")).assign(site=sites)
    table.to_csv(tmp_path / "v.csv", index=False)
    table.to_parquet(tmp_path / "v.parquet")
    np.savez(tmp_path / "v.npz", x=x, site=sites)
    for name in ("v.csv", "v.parquet", "v.npz"):
        found = read_vectors(str(tmp_path / name), subject_column="site")
        assert_array_equal(found.x, x)
        assert found.subjects.tolist() == sites
    with pytest.warns(DataWarning, match="--subject-column"):
        read_vectors(str(tmp_path / "v.csv"), "x,y,z")
    with pytest.raises(DataError, match="row 1 has no subject"):
        read_vectors(text("id,x,y,z", "a,1,0,0", ",0,1,0"), subject_column="id")
    np.save(tmp_path / "v.npy", x)
    with pytest.raises(DataError, match="holds only vectors"):
        read_vectors(str(tmp_path / "v.npy"), subject_column="site")


@pytest.mark.parametrize(
    "command", ["describe", "fit", "posterior", "test", "regress", "lfrm", "climate", "cluster"]
)
def test_every_command_that_reads_a_table_has_the_option(command, write, capsys):
    path = write("a,dir,speed,b\n1,100,2,3\n")
    more = {"regress": ["--on", "a"], "lfrm": ["--y-column", "b"]}.get(command, [])
    assert main([command, str(path), "--subject-column", "id", *more]) == 2
    assert "--subject-column 'id' is not among" in capsys.readouterr().err


def test_groups_by_subject(write, capsys):
    path = write(BIRDS.to_csv(index=False))
    main(["describe", str(path), "--subject-column", "bird", "--by", "subject", "--json"])
    found = json.loads(capsys.readouterr().out)
    assert found["data"]["subjects"] == 2
    assert [group["name"] for group in found["groups"]] == ["3", "12"]
