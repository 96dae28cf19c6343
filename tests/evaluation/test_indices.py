import dask
import numpy as np
import pytest
import xarray as xr

import xbias
from tests.synthetic import rain, refuse_to_compute, series, temperature


@pytest.fixture(scope="module")
def germany(data):
    names = ["pr", "tasmin", "tasmax"]
    observed = xbias.open(data / "germany/obs_1979-2014.nc", var=names)
    return observed.sel(time=slice("1979", "1990")).compute()


@pytest.mark.filterwarnings("ignore")
def test_standard_indices_agree_with_xclim(germany):
    from xclim import indices as xclim

    pr, low, high = (germany[name].astype(float) for name in ("pr", "tasmin", "tasmax"))
    pr = (pr * 86_400).assign_attrs(units="mm/d", standard_name="lwe_precipitation_rate")
    expected = {
        "pr/CDD": xclim.maximum_consecutive_dry_days(pr, "1 mm/d"),
        "pr/CWD": xclim.maximum_consecutive_wet_days(pr, "1 mm/d"),
        "pr/SDII": xclim.daily_pr_intensity(pr, "1 mm/d"),
        "pr/Rx1day": xclim.max_1day_precipitation_amount(pr),
        "pr/Rx3day": xclim.max_n_day_precipitation_amount(pr, 3),
        "pr/WetDays": xclim.wetdays(pr, "0.1 mm/d"),
        "pr/DryDays": xclim.dry_days(pr, "0.1 mm/d"),
        "pr/TotalP": xclim.prcptot(pr, "0.1 mm/d"),
        "tasmax/TXx": xclim.tx_max(high) - 273.15,
        "tasmax/TX25": xclim.tx_days_above(high, "25 degC"),
        "tasmin/TNn": xclim.tn_min(low) - 273.15,
        "tasmin/FD": xclim.frost_days(low),
        "dtr/DTR": xclim.daily_temperature_range(low, high),
    }
    found = xbias.indices(germany)
    for name, wanted in expected.items():
        ours = found[name].transpose("year", "lat", "lon")
        np.testing.assert_allclose(ours, wanted.transpose("time", "lat", "lon"), 1e-6, err_msg=name)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_other_indices_follow_their_definitions(calendar):
    pr = rain(1991, 1996, seed=1, shape=(1, 2), calendar=calendar)
    found, x = xbias.indices(pr).isel(lat=0, lon=1), pr.isel(lat=0, lon=1)
    dry, heavy = x.values < 0.1, x.where(x > np.quantile(x, 0.95)).groupby("time.year")
    expected = {
        "mean": x.mean(),
        "annual": x.groupby("time.year").mean(),
        "monthly": x.groupby("time.month").mean(),
        "seasonal": x.groupby("time.season").mean().sel(season=found["season"].values),
        "P99.5": np.quantile(x, 0.995),
        "IQR": np.quantile(x, 0.75) - np.quantile(x, 0.25),
        "lag1": np.corrcoef(x[1:], x[:-1])[0, 1],
        "dry_to_dry": dry[1:][dry[:-1]].mean(),
        "wet_to_dry": dry[1:][~dry[:-1]].mean(),
        "D95": heavy.count(),
        "S95": heavy.sum(),
        "intensity": x.where(~dry).groupby("time.year").mean(),
    }
    for name, wanted in expected.items():
        np.testing.assert_allclose(found[name], wanted, 1e-10, err_msg=name)


@pytest.mark.parametrize("gap", ["nan", "fill", "no step"])
def test_a_missing_day_is_not_dry_and_ends_a_spell(gap):
    values = np.full(365, 2.0)
    values[100:121] = 0
    values[110] = -9999 if gap == "fill" else np.nan
    pr = series(values)
    found = xbias.indices(pr.dropna("time") if gap == "no step" else pr).squeeze()
    assert found["CDD"] == 10
    assert found["dry_spells"].sel(spell=10) == 1
    assert float(found["DryDays"]) == pytest.approx(20 * 365 / 364)
    assert found["dry_to_dry"] == 18 / 19


def test_three_day_totals_do_not_bridge_a_gap():
    values = np.zeros(365)
    values[[50, 51, 53]] = 10
    assert xbias.indices(series(values).drop_isel(time=52))["Rx3day"] == 20


def test_a_year_with_many_gaps_has_no_indices():
    pr = rain(1991, 1993, seed=1, shape=(1, 1))
    pr[400:440] = np.nan
    assert xbias.indices(pr)["Rx1day"].squeeze().isnull().values.tolist() == [False, True, False]


def test_a_winter_is_one_year_and_spells_stop_at_its_end():
    pr = series(np.zeros(365 * 3)).sel(time=slice("1991-12", "1993-02"))
    found = xbias.indices(pr.isel(time=pr["time.season"] == "DJF"))
    assert found["year"].values.tolist() == [1992, 1993]
    assert found["CDD"].values.tolist() == [90, 90]
    assert found["seasonal"].notnull().values.tolist() == [True, False, False, False]


def test_thresholds_survive_a_change_of_units():
    high = series(np.full(365, np.float32(298.15)), name="tasmax", units="K").astype("f4")
    assert xbias.indices(high)["TX25"] == 0
    assert xbias.indices(high.copy(data=high.values - 25).rename("tasmin"))["FD"] == 0
    flux = series(np.full(365, 1 / 86_400), units="kg m-2 s-1").astype("f4")
    assert xbias.indices(flux)["CWD"] == 365


def test_lazy_input_gives_the_same_without_computing():
    tas = temperature(1991, 1994, seed=1)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = xbias.indices(tas.chunk(time=400, lon=2), period=("1992", "1993"))
    xr.testing.assert_allclose(lazy, xbias.indices(tas.sel(time=slice("1992", "1993"))))


def test_monthly_data_has_no_daily_indices():
    found = xbias.indices(rain(1991, 1994, seed=1).resample(time="MS").mean(keep_attrs=True))
    assert "CDD" not in found
    assert found["annual"].notnull().all()


def test_each_season_has_its_yearly_indices_and_their_change():
    pr = rain(1991, 2000, seed=1, shape=(1, 2))
    found = xbias.indices(pr, by_season=True, baseline="1992:1994", period="1998:2000")
    winters = pr.where(pr["time.season"] == "DJF").resample(time="YS-DEC").max()[1:-1]
    np.testing.assert_allclose(found["Rx1day"].sel(season="DJF")[1:], winters, 1e-6)
    assert found["Rx1day"].sel(season="DJF", year=1991).isnull().all()
    expected = 100 * (winters[-3:].mean("time") / winters[:3].mean("time") - 1)
    np.testing.assert_allclose(found["Rx1day_change"].sel(season="DJF"), expected, 1e-5)
    plain = xbias.indices(pr)["CDD"].transpose("year", ...)
    np.testing.assert_allclose(found["CDD"].sel(season="year"), plain)
    assert [found[f"{name}_change"].units for name in ("Rx1day", "CDD")] == ["%", "days"]
    base = pr.sel(time=slice("1992", "1994")).quantile(0.9, "time")
    np.testing.assert_allclose(
        found["D90"].sel(season="year"), (pr > base).groupby("time.year").sum()
    )


def test_a_change_needs_two_periods_within_the_data():
    pr = rain(1991, 1993, seed=1, shape=(1, 1))
    with pytest.raises(xbias.XbiasError, match="baseline needs period"):
        xbias.indices(pr, baseline="1991:1992")
    with pytest.raises(xbias.XbiasError, match="baseline='1961:1990' lies outside"):
        xbias.indices(pr, baseline="1961:1990", period="1992:1993")
    with pytest.warns(xbias.XbiasWarning, match="only 1 of the 30 years"):
        xbias.indices(pr, baseline="1962:1991", period="1992:1993")


def test_the_indices_of_a_dataset_are_written_in_every_format(tmp_path):
    import pandas as pd

    both = xr.merge([rain(1991, 1992, seed=1), temperature(1991, 1992, seed=2)])
    source = xbias.write(both, tmp_path / "daily.nc")
    with xbias.open(source) as opened:
        tree = xbias.indices(opened)
        for name in ("a.nc", "a.zarr"):
            with xr.open_dataset(xbias.write(tree, tmp_path / name)) as stored:
                np.testing.assert_array_equal(stored["pr_P99_5"], tree["pr/P99.5"])
                assert stored["tas_IQR"].units_metadata == "temperature: difference"
        rows = pd.read_csv(xbias.write(tree, tmp_path / "a.csv")).set_index("name").loc["pr_Rx1day"]
        assert set(rows["units"]) == {"mm"}
        table = rows.set_index(["lat", "lon", "year"])["value"].to_xarray()
        np.testing.assert_allclose(table, tree["pr/Rx1day"])
        with pytest.raises(xbias.XbiasError, match="would change the input"):
            xbias.write(tree, source, overwrite=True)


def test_names_of_stations_stay_text_in_a_table_of_indices(tmp_path):
    pr = rain(1991, 1991, seed=1, shape=(1, 2)).isel(lat=0, drop=True).rename(lon="station")
    found = xbias.indices(pr.assign_coords(station=["=1+1", "a,b"]))[["WetDays"]]
    head, first, second = xbias.write(found, tmp_path / "a.csv").read_text().splitlines()
    assert head == "name,station,year,value,units"
    assert first.startswith("WetDays,'=1+1,1991,") and second.startswith('WetDays,"a,b",1991,')
