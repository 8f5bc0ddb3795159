"""Two series with times go together by instant."""

import numpy as np
import pandas as pd
import pytest
from support import LAWS, arc, hourly_winds

import circjax
from circjax import DataError, Record

RNG = np.random.default_rng(0)
TIMES = pd.date_range("2020-03-01", periods=2000, freq="h", tz="UTC")
WIND = hourly_winds(RNG, LAWS[1], len(TIMES), step=0)
FIRST, SECOND = (WIND + RNG.vonmises(turn, 400, len(WIND)) for turn in (0, 0.2))
BY_ROW = circjax.correlation(FIRST, SECOND, simulations=19).statistic


def from_file(path, theta, times):
    pd.DataFrame({"time": times, "direction": np.degrees(theta) % 360}).to_csv(path, index=False)
    return circjax.read(path)


@pytest.mark.parametrize("zones", [("Etc/GMT-1", "Etc/GMT-2"), ("UTC", "Europe/Berlin")])
@pytest.mark.parametrize("held", ["record", "series", "file"])
def test_records_on_different_clocks(zones, held, tmp_path):
    hold = {
        "record": Record.from_angles,
        "series": pd.Series,
        "file": lambda *columns: from_file(tmp_path / "vane.csv", *columns),
    }[held]
    x, y = (hold(v, TIMES.tz_convert(z)) for v, z in zip((FIRST, SECOND), zones, strict=True))
    assert circjax.correlation(x, y, simulations=19).statistic == pytest.approx(BY_ROW)
    fit = circjax.fit_lfrm(x, y)
    assert fit.alpha == pytest.approx(circjax.fit_lfrm(FIRST, SECOND).alpha)
    assert not fit.changes().steps


def test_records_that_start_apart():
    x, y = pd.Series(FIRST, TIMES)[:-300], pd.Series(SECOND, TIMES)[100:]
    shared = FIRST[100:-300], SECOND[100:-300]
    expected = circjax.correlation(*shared, simulations=19).statistic
    for pair in ((x, y), (Record.from_angles(x), Record.from_angles(y[::-1]))):
        found = circjax.correlation(*pair, simulations=19)
        assert found.statistic == pytest.approx(expected) and "1,600 of 1,700" in str(found)
    hours = pd.Series(np.arange(len(TIMES)) % 24.0, TIMES)
    found = circjax.linear_correlation(y, hours, simulations=19).statistic
    plain = circjax.linear_correlation(y.values, hours.values[100:], simulations=19)
    assert found == pytest.approx(plain.statistic)
    fit = circjax.regress(Record.from_angles(y), {"hour": hours}, offset=Record.from_angles(x))
    assert arc(fit.loc, 0.2) < 0.02 and fit.kappa == pytest.approx(200, rel=0.15)
    with pytest.raises(DataError, match="matched by time"):
        circjax.correlation(x[:50], y)
