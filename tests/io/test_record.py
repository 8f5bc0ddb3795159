import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest

from circjax import datasets
from circjax._shared.errors import DataError
from circjax.io import Record
from circjax.records._record import USED


def test_from_angles_wraps_and_accounts():
    given = np.array([-1e-20, 7.0, np.nan, 1.0])
    record = Record.from_angles(given, speeds=[1, 2, 3, 0])
    assert (record.rows, len(record), record.calm, record.missing) == (4, 2, 1, 1)
    np.testing.assert_allclose(record.angles, [0, 7 - 2 * np.pi])
    np.testing.assert_array_equal(record.speeds, [1, 2])
    assert given[1] == 7


def test_masked_angles_are_missing():
    assert Record.from_angles(np.ma.masked_equal([1.0, -999, 2.0], -999)).missing == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"angles": [0, np.inf]}, "index 1 is infinite"),
        ({"angles": [[0, 1]]}, "one-dimensional"),
        ({"angles": ["uphill"]}, "cannot be read"),
        ({"angles": [0, 1], "speeds": [1]}, "2 angles but 1 speeds"),
        ({"angles": [0, 1], "resolution": 10}, "--resolution"),
    ],
)
def test_from_angles_refuses(arguments, message):
    with pytest.raises(DataError, match=message):
        Record.from_angles(**arguments)


def test_select_and_replace_recompute_the_accounts():
    record = Record.from_angles([1, np.nan, 2], ["2024-01-01", "2024-01-02", "NaT"], None, 0.1)
    part = record.select([False, True, True])
    assert (part.rows, part.used, part.missing, part.resolution) == (2, 1, 1, 0.1)
    assert part.to_dict()["last_time"] == "2024-01-02T00:00:00"
    assert "0 rows" in str(record.select([False] * 3))
    table = part.table._replace(angles=np.array([3.0, 2.0]), status=np.full(2, USED, np.int8))
    np.testing.assert_array_equal(dataclasses.replace(part, table=table).angles, [3, 2])
    with pytest.raises(DataError, match="one boolean for each"):
        record.select([0, 1, 2])


def test_sand_point_has_the_accounts_of_its_tmy3_file():
    record = datasets.sand_point()
    data = json.loads(json.dumps(record.to_dict(), allow_nan=False))
    assert [data[key] for key in ("rows", "used", "calm", "missing")] == [8760, 8086, 674, 0]
    assert (data["resolution_deg"], data["source"], data["warnings"]) == (10, "sand_point.csv", [])
    mean = np.degrees(np.angle(np.exp(1j * record.angles).mean())) % 360
    assert mean == pytest.approx(348.782409, abs=1e-6)
    assert (np.diff(record.table.times) == np.timedelta64(1, "h")).all()


def test_mast_is_two_vanes_over_the_same_four_weeks():
    upper, lower = datasets.mast()
    assert (upper.column, lower.column, len(upper)) == ("Dir78mS", "Dir58mS", 28 * 144)
    np.testing.assert_array_equal(upper.times, lower.times)
    assert np.cos(upper.angles - lower.angles).mean() > 0.95
    with pytest.raises(DataError, match="sand_point or mast"):
        datasets.path("chicago")


def test_reading_loads_no_heavy_library():
    code = (
        "import sys, circjax.datasets; circjax.datasets.sand_point();"
        "print(sorted({'jax', 'pandas', 'openpyxl'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
