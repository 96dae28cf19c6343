import dask
import numpy as np
import pytest
import xarray as xr

import xbias
from tests.compliance import cf_errors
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


def warm_days(missing):
    """Three equal years of tasmax, of which the second lacks some days: {month: count}."""
    data = series(15 - 12 * np.cos(2 * np.pi * np.arange(1095) / 365), name="tasmax", units="degC")
    lacking = np.array([missing.get(month, 0) for month in data.time.dt.month.values])
    return data.where((data.time.dt.year != 1992) | (data.time.dt.day > lacking))


@pytest.mark.parametrize("dropped", [False, True])
@pytest.mark.parametrize(
    ("missing", "climdex", "tolerant"),
    [
        ({6: 3, 7: 3}, "year JJA", "year JJA"),
        ({7: 4}, "", "year JJA"),
        ({6: 3, 7: 3, 8: 1}, "year", "year JJA"),
        (dict.fromkeys(range(1, 6), 3), "year JJA", "year JJA"),
        (dict.fromkeys(range(1, 6), 3) | {10: 1}, "JJA", "year JJA"),
        ({7: 15}, "", "year"),
        ({7: 31}, "", ""),
    ],
)
def test_the_rules_for_missing_days(missing, climdex, tolerant, dropped):
    data = warm_days(missing).dropna("time") if dropped else warm_days(missing)
    for gaps, expected in (("climdex", climdex), ("tolerant", tolerant)):
        found = xbias.indices(data, by_season=True, gaps=gaps).sel(
            year=1992, season=["year", "JJA"]
        )
        for index in found.values():
            assert index.dropna("season")["season"].values.tolist() == expected.split()


@pytest.mark.parametrize("gaps", ["climdex", "tolerant"])
def test_a_year_of_monthly_data_needs_every_month(gaps):
    monthly = warm_days({7: 31}).resample(time="MS").mean(keep_attrs=True)
    assert xbias.indices(monthly, gaps=gaps)["annual"].isnull().values.tolist() == [0, 1, 0]


def test_a_storm_between_two_gaps_is_in_the_three_day_total():
    values = np.zeros(365)
    values[49:52] = np.nan, 80, np.nan
    assert xbias.indices(series(values))["Rx3day"] == 80


def test_gaps_that_bias_a_mean_or_a_change_are_announced():
    pr = rain(1991, 2000, seed=1, shape=(1, 2))
    with pytest.warns(xbias.XbiasWarning, match="'pr' is mostly missing in some calendar months"):
        xbias.indices(pr.where((pr.time.dt.month > 2) | (pr.lon > 7)))
    with pytest.warns(xbias.XbiasWarning, match="over a fifth of the years"):
        xbias.indices(pr.where(pr.time.dt.year > 1992), baseline="1991:1995", period="1996:2000")


@pytest.mark.parametrize(
    ("units", "methods", "value", "expected"),
    [
        ("mm", "time: sum", 90, 2.959),
        ("kg m-2", "area: mean time: sum", 90, 2.959),
        ("mm/month", "", 90, 2.959),
        ("mm", "time: sum within days time: mean over days", 3, 3),
        ("m", "time: mean", 0.003, 3),
    ],
)
def test_monthly_amounts_become_daily_rates(units, methods, value, expected):
    pr = series(np.full(730, value), units=units).resample(time="MS").mean(keep_attrs=True)
    found = xbias.indices(pr.assign_attrs(cell_methods=methods))["annual"]
    np.testing.assert_allclose(found, expected, atol=0.003)
    assert found.units == "mm/day"


def test_monthly_amounts_of_unknown_span_are_not_called_rates():
    pr = series(np.full(730, 9.0), units="cm").resample(time="MS").mean(keep_attrs=True)
    with pytest.warns(xbias.XbiasWarning, match="'cm/month' or 'cm/day'"):
        found = xbias.indices(pr)
    assert (float(found["mean"]), found["mean"].units) == (pytest.approx(90), "mm")


def test_a_change_in_per_cent_says_of_what():
    hurs = series(np.repeat([50, 60], 365), name="hurs", units="%")
    change = xbias.indices(hurs, baseline="1991:1991", period="1992:1992")["mean_change"]
    assert change == 10 and change.long_name.endswith("in percentage points")


def test_spells_that_span_years_count_where_they_end():
    pr = series(np.full(365 * 5, 5.0))
    pr.loc["1991-11":"1992-03"] = pr.loc["1993-12":"1995-01"] = 0
    found = xbias.indices(pr, spells_span_years=True)
    np.testing.assert_array_equal(found["CDD"], [0, 151, 0, np.nan, 427])
    np.testing.assert_array_equal(found["CWD"], [304, 0, 609, 0, 334])
    assert xbias.indices(pr)["CDD"].values.tolist() == [61, 90, 31, 365, 31]
    part = xbias.indices(pr, period="1992:1993", by_season=True, spells_span_years=True)["CDD"]
    assert part.sel(season=["year", "DJF", "MAM"]).values.tolist() == [[151, 0], [90, 0], [31, 0]]


@pytest.mark.filterwarnings("ignore")
def test_spells_that_span_years_agree_with_the_run_lengths_of_xclim(germany):
    from xclim.indices.run_length import rle

    pr = germany["pr"].astype(float) * 86_400
    found = xbias.indices(germany["pr"], spells_span_years=True)
    for name, holds in (("CDD", pr < 1), ("CWD", pr >= 1)):
        expected = rle(holds, index="last").groupby("time.year").max()
        np.testing.assert_array_equal(found[name], expected.transpose(*found[name].dims))
    assert (found["CDD"] != xbias.indices(germany["pr"])["CDD"]).any()


def test_a_file_of_stations_has_a_time_or_is_no_time_series(tmp_path):
    found = xbias.indices(xbias.example("stations").tasmin.sel(time=slice("1981", "1983")))
    path = xbias.write(found[["FD"]], tmp_path / "yearly.nc")
    with xr.open_dataset(path) as stored:
        assert stored.featureType == "timeSeries"
        assert stored["FD"].time.dt.strftime("%F").values[-1] == "1983-01-01"
    assert cf_errors(path) == []
    with xr.open_dataset(xbias.write(found[["IQR"]], tmp_path / "undated.nc")) as stored:
        assert "featureType" not in stored.attrs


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
