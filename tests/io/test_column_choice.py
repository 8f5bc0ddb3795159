"""A column that is asked for, and that holds something else."""

import io

import pytest

import circjax
from circjax import DataWarning

pytestmark = pytest.mark.filterwarnings("error::circjax.DataWarning")


def table(name, top=360):
    rows = [f"{i * 37 % 360},{i * 7 % top}" for i in range(120)]
    return io.StringIO("\n".join([f"direction,{name}", *rows]))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Spd80mN", "a speed"),
        ("gust (m/s)", "a speed"),
        ("Dir78mSStd", "a spread"),
        ("wd_sd", "a spread"),
        ("direction flag", "a quality flag"),
        ("air temperature", "another quantity"),
        ("T2m", "may not be a direction"),
    ],
)
def test_other_content_is_read_with_a_warning(name, message):
    with pytest.warns(DataWarning, match=message):
        assert circjax.read(table(name, 50), name).rows == 120


@pytest.mark.parametrize("name", ["gust_dir", "GustDirection", "wave direction", "terrain", "x"])
def test_other_directions_are_read_in_silence(name):
    assert circjax.read(table(name), name).warnings == ()


def test_a_direction_as_a_speed_or_a_component():
    with pytest.warns(DataWarning, match="read as a component"):
        circjax.read(table("speed"), "speed,direction")
    with pytest.warns(DataWarning, match="read as a speed"):
        circjax.read(table("x"), "x", speed_column="direction")
