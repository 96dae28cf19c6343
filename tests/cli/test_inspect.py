import numpy as np
import pytest

from tests.cf.samples import grid
from xbias.cli.main import main
from xbias.io import inspection


@pytest.fixture
def inspect(capsys):
    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as end:
            main(["inspect", *map(str, arguments)])
        assert end.value.code == code
        return "".join(capsys.readouterr())

    return run


def test_a_grid(inspect, data):
    text = inspect(data / "iberia" / "CORDEX_Iberia_pr.nc")
    for expected in (
        "1982-12-01 to 2002-02-28, 1,805 steps, daily, standard calendar",
        "19, with 5,225 day(s) absent",
        "rotated_latitude_longitude, 28 x 30 cells (rlat, rlon)",
        "12.1 MB",
        "pr: mm day-1, float64, preset precipitation (kind *, qdm)",
        "Suspect   nothing",
    ):
        assert expected in text


def test_stations(inspect, data):
    path = data / "norway" / "model_360day.csv"
    assert "'value' has no units" in inspect(path)
    text = inspect(path, "--var", "pr", "--units", "mm/day")
    assert "360_day" in text and "3: 'MOSS', 'GEIRANGER'" in text and "Suspect   nothing" in text


def test_what_is_suspect(inspect, data, tmp_path, monkeypatch):
    warm = grid(800).isel(time=np.r_[790:800, 0:10]) % 20 + 275.5
    rain = (warm - 275).where(warm > 276, -9999).assign_attrs(units="mm")
    odd = rain.assign_attrs(units="\x1b[2J")
    warm.assign_attrs(units="degC").to_dataset().assign(pr=rain, x1=odd).to_netcdf(
        tmp_path / "a.nc"
    )
    text = inspect(tmp_path / "a.nc")
    for expected in (
        "no time step in 2002",
        "not in date order",
        "mean of 285 degC",
        "'pr' has 20 undeclared fill value(s) (-9999)",
    ):
        assert expected in text
    assert "\x1b" not in text
    monkeypatch.setattr(inspection, "_VALUES_READ", 100)
    assert "in a sample of 100 values" in inspect(tmp_path / "a.nc")
    assert "The steps are hourly" in inspect(data / "forms" / "era5_hourly_accumulated.nc")


def test_an_unreadable_file_is_one_message(inspect, tmp_path):
    assert inspect(tmp_path / "a.nc", code=1).startswith("Error: There is no file")
