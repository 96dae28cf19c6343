import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbias
from tests.compliance import cf_errors
from tests.synthetic import rain
from xbias.cli.main import main
from xbias.compute import computing
from xbias.correction.execute import operands


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """A coast in yearly files of daily maps, to be cut into tiles of a few cells."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(computing, "_SHARE_IN_MEMORY", 0)
    monkeypatch.setattr(operands, "_LARGEST_TASK_BYTES", 0)
    monkeypatch.setattr(operands, "_USUAL_TASK_BYTES", 150_000)
    pr = rain(1991, 1994, seed=1, shape=(3, 5)).astype("f4")
    pr[:, :2, :2] = pr[:, 2, 2:] = np.nan
    for year, part in pr.groupby("time.year"):
        part.to_netcdf(f"pr_{year}.nc", encoding={"pr": {"chunksizes": (1, 3, 5)}})

    def run(words):
        with pytest.raises(SystemExit) as stop:
            main(f"indices {words}".split())
        return stop.value.code, " ".join(" ".join(capsys.readouterr()).split())

    run.expected = xbias.indices(pr, by_season=True, baseline="1991:1992", period="1993:1994")
    return run


@pytest.mark.parametrize("name", ["out.nc", "out.zarr", "out.csv"])
def test_tiles_give_the_indices_of_the_whole(command, tmp_path, name):
    code, said = command(f"pr_*.nc -o {name} --baseline 1991:1992 --period 1993:1994")
    assert code == 0, said
    assert {each.name for each in tmp_path.iterdir() if "pr_" not in each.name} == {name}
    if name == "out.csv":
        rows = pd.read_csv(name).set_index(["name", "season", "lat", "lon"])["value"]
        found = rows["pr_Rx1day_change"].to_xarray().reindex_like(command.expected)
        np.testing.assert_allclose(found, command.expected["Rx1day_change"], 1e-6)
        return
    with xr.open_dataset(name) as found:
        for index, values in command.expected.items():
            xr.testing.assert_equal(found[f"pr_{index}"], values)
    assert name != "out.nc" or cf_errors(tmp_path / name) == []


def test_the_rules_for_gaps_and_spells_are_passed_on(command):
    pr = rain(1991, 1992, seed=1, shape=(1, 1))
    pr[10:20], pr[340:400] = np.nan, 0
    pr.to_netcdf("gappy.nc")
    code, said = command("gappy.nc -o out.nc --gaps tolerant --spells-span-years")
    assert code == 0, said
    first, second = xr.load_dataset("out.nc")["pr_CDD"].sel(season="year").values.ravel()
    assert first < 25 and second >= 60


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-o out.nc --baseline 1991:1992", "needs period"),
        ("-o out.nc --baseline 1961:1990 --period 1993:1994", "lies outside"),
        ("-o pr_1991.nc --overwrite", "would change the input"),
        ("-o out.nc --memory 100MB", "too little"),
        ("-o out.nc --units m/s", "units"),
        ("-o out.nc --gaps none", "not one of 'climdex'"),
    ],
)
def test_bad_requests_write_nothing(command, tmp_path, words, message):
    code, said = command(f"pr_*.nc {words}")
    assert code == 1 and message in said
    assert len(list(tmp_path.iterdir())) == 4
