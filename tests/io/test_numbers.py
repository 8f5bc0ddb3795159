"""Files without a header."""

import numpy as np
import pytest

from circjax._shared.errors import DataError, DataWarning
from circjax.io import read

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "text",
    [
        "0\n360\n22.5\n-90\n",
        "0 360 22.5 -90",
        "0,360,22.5,270\n",
        "[0, 360, 22.5, 270]\n",
        "0, 360, 22.5,\n270\n",
        "0;360;22,5;270\n",
        "# site 4, 2024\n0 360 # north\n\n22.5\t270\n",
        "Wind direction at Kuantan\n0 360 22.5 270\n",
        "N\nN\nNNE\nW\n",
        "0°\n３６０\n2.25e1\n−90\n",
    ],
)
def test_bare_numbers_are_degrees(write, text):
    record = read(write(text))
    assert (record.format, record.rows) == ("numbers", 4)
    np.testing.assert_allclose(np.degrees(record.angles), [0, 0, 22.5, 270])


@pytest.mark.parametrize("text", ["350\nnan\n20\n", "NA\n350\n20\n", "350,,20", '350\n20\n""\n'])
def test_missing_values_are_counted_not_fitted(write, text):
    record = read(write(text))
    assert (record.used, record.missing) == (2, 1)
    assert np.degrees(np.angle(np.exp(1j * record.angles).sum())) == pytest.approx(5)


def test_one_number(write):
    assert np.degrees(read(write("99")).angles) == pytest.approx([99])


@pytest.mark.parametrize("code", [999, -999, -9999, 9999.9, -99, -1, 1e30])
def test_missing_codes_are_set_aside_with_a_warning(write, code):
    with pytest.warns(DataWarning, match="line 2: .* missing-value code"):
        assert read(write(f"350\n{code}\n20\n")).missing == 1


def test_signed_angles_are_not_codes(write):
    assert read(write("-99\n-1\n-170\n20\n")).used == 4


def test_angles_beyond_a_turn_are_wrapped_with_a_warning(write):
    with pytest.warns(DataWarning, match="line 1: .*full turn"):
        assert np.degrees(read(write("725\n20\n")).angles) == pytest.approx([5, 20])


def test_what_may_be_radians_is_read_as_degrees_with_a_warning(write):
    with pytest.warns(DataWarning, match="--units"):
        assert np.degrees(read(write("0.5\n6.1\n")).angles) == pytest.approx([0.5, 6.1])
    assert read(write("0.5\n6.1\n"), units="radians").angles == pytest.approx([0.5, 6.1])


@pytest.mark.parametrize("text", ["10\noops\n20\n", "10\n20 oops\n", "10\noops\n", "10\n1_0\n"])
def test_a_bad_entry_is_reported(write, text):
    with pytest.warns(DataWarning, match="line 2: .* cannot be read"):
        assert read(write(text)).missing == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        ("direction\n", "no rows"),
        ("nan\nNA\n", "0 used, 2 missing"),
        ("10\n-inf\n", "line 2: '-inf' is infinite"),
        ("10 20\n30 1e999 40\n", "line 2: '1e999' is infinite"),
        ("270 3.1\n280 2.0\n10 4.4\n", "2 columns and no header.*--column"),
        ("270,3\n280,2\n10,4\n", "two columns or a decimal comma"),
    ],
)
def test_errors(write, text, message):
    with pytest.raises(DataError, match=message):
        read(write(text))


def test_a_headerless_table_takes_column_numbers(write):
    record = read(write("3.1 270\n0 280\n4.4 10\n"), 2, speed_column=1)
    assert (record.column, record.used, record.calm) == ("field 2", 2, 1)
    record = read(write("2024-01-01 06:00,270\n2024-01-02 06:00,280\n"))
    assert (record.column, record.times[0]) == ("field 2", np.datetime64("2024-01-01T06:00"))


def test_a_list_wrapped_over_even_lines_is_read_whole(write):
    grid = np.random.default_rng(0).integers(0, 360, (12, 10))
    with pytest.warns(DataWarning, match="one list"):
        record = read(write("\n".join(" ".join(map(str, row)) for row in grid)))
    np.testing.assert_allclose(np.degrees(record.angles), grid.ravel())


def test_a_comma_in_a_file_of_one_number_a_line_is_a_decimal_sign(write):
    with pytest.warns(DataWarning, match="line 2: a comma was read as a decimal sign"):
        assert np.degrees(read(write("10\n22,5\n30\n")).angles) == pytest.approx([10, 22.5, 30])
