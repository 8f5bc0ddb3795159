"""windkit, windIO and FLORIS each read the exports. They are in the extra `wind-tools`."""

from pathlib import Path

import numpy as np
import pytest
from climate.simulated import CHICAGO, MAST, VANES

import circjax

windkit, windio, floris = map(pytest.importorskip, ("windkit", "windIO", "floris"))
pytestmark = pytest.mark.filterwarnings("ignore::circjax.DataWarning")
STATIONS = [*CHICAGO, MAST, "isd_modesto_72492623258_2023.csv", "knmi_uurgeg_260_debilt.txt"]


@pytest.fixture(scope="module", params=["sand_point", "mast", *STATIONS])
def climate(request):
    name = request.param
    if name in STATIONS:
        path = request.getfixturevalue("station_files") / name
    else:
        path = circjax.datasets.path(name)
    record = circjax.read(path, VANES[0] if name.startswith("mast") else None)
    sectors = 16 if name == "mast" else 12
    # The exports hold the measured shares, so any model serves.
    return circjax.fit_climate(record, sectors, harmonics=0, direction=circjax.fit_nnts(record, 1))


def assert_same(climate, degrees, shares, mean_speed):
    np.testing.assert_allclose(np.radians(degrees), [s.centre for s in climate.sectors])
    np.testing.assert_allclose(np.ravel(shares), [s.share for s in climate.sectors], atol=2e-6)
    assert np.squeeze(mean_speed) == pytest.approx(climate.mean_speed, rel=0.01)


def test_windkit_reads_the_tab_and_fits_the_same_weibulls(climate, tmp_path):
    climate.export(tmp_path / "a.tab", latitude=55.3, longitude=-160.5, height=10)
    read = windkit.read_bwc(tmp_path / "a.tab")
    assert_same(climate, read.sector.values, read.wdfreq, windkit.mean_wind_speed(read).values)
    assert [read[k].item() for k in ("south_north", "west_east", "height")] == [55.3, -160.5, 10]
    fitted = windkit.weibull_fit(read)
    share, scale, shape = np.array([s[1:4] for s in climate.sectors]).T
    common = share > 0.02
    np.testing.assert_allclose(fitted.A.values.ravel()[common], scale[common], rtol=0.01)
    np.testing.assert_allclose(fitted.k.values.ravel()[common], shape[common], rtol=0.001)


def test_windio_accepts_the_yaml_and_windkit_understands_it(climate, tmp_path):
    climate.export(tmp_path / "a.yaml", height=10)
    content = windio.load_yaml(tmp_path / "a.yaml")
    windio.validate(content, "plant/energy_resource")
    resource = content["wind_resource"]
    shares, within = (np.array(resource[k]["data"]) for k in ("sector_probability", "probability"))
    assert_same(
        climate, resource["wind_direction"], shares, resource["wind_speed"] @ within @ shares
    )
    assert resource["probability"]["dims"] == ["wind_speed", "wind_direction"]
    # The validator checks only the structure, so another program's reading checks the meaning.
    read = windkit.read_bwc(tmp_path / "a.yaml", crs=4326, level="energy_resource")
    assert_same(climate, read.sector.values, read.wdfreq, windkit.mean_wind_speed(read).values)


@pytest.mark.filterwarnings("ignore:invalid value encountered in divide")  # at 0 m/s
def test_floris_reads_the_csv_and_finds_a_yield(climate, tmp_path):
    climate.export(tmp_path / "a.csv")
    rose = floris.WindRose.read_csv_long(
        tmp_path / "a.csv", ti_col_or_value=0.06, freq_col="freq_val"
    )
    shares = rose.freq_table
    assert_same(climate, rose.wind_directions, shares.sum(1), shares.sum(0) @ rose.wind_speeds)
    farm = floris.FlorisModel(Path(floris.__file__).with_name("default_inputs.yaml"))
    farm.set(wind_data=rose)
    farm.run()
    assert 0 < farm.get_farm_AEP() < np.inf
