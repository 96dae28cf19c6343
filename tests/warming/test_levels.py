"""The years of warming levels: the published ones, each form of input, and each way in."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xbias
from xbias import GlobalWarming, XbiasError, XbiasWarning
from xbias.cli.main import main

YEARS = np.arange(1850, 2101)
RATES = {"ssp126": 0.011, "ssp585": 0.041}


def ramp(rate, years=YEARS):
    """Flat until 2000, so the 20 years that start in y are rate * (y + 9.5 - 2000) warmer."""
    return 14 + rate * np.maximum(years - 2000, 0)


#: Under ssp585, the first start for which 0.041 * (y - 1990.5) exceeds 2.
AT_2K = (2040, 2059)


def long_table():
    rows = [
        pd.DataFrame(
            {"model": model, "scenario": scenario, "year": YEARS, "tas": ramp(rate * speed)}
        )
        for model, speed in (("MPI-ESM-LR", 1), ("Other", 2))
        for scenario, rate in RATES.items()
    ]
    return pd.concat(rows, ignore_index=True)


def test_the_published_years(data):
    warming = GlobalWarming(data / "warming/annual_global_tas.nc")
    published = pd.read_csv(data / "warming/cmip6_levels.csv", comment="#", skipinitialspace=True)
    with xr.open_dataset(data / "warming/annual_global_tas.nc") as held:
        runs = set(zip(*(held[n].values for n in ("source", "experiment", "member")), strict=True))
    offsets = []
    for run, rows in published.groupby(["model", "exp", "ensemble"]):
        if run in runs:
            names = dict(zip(("model", "experiment", "member"), zip(run), strict=True))
            found = warming._periods(rows.warming_level.tolist(), names)
            wanted = zip(rows.start_year, rows.end_year, strict=True)
            offsets += [np.subtract(*pair) for pair in zip(found, wanted, strict=True)]
    worst = np.abs(offsets).max(axis=1)
    assert (len(worst), (worst == 0).sum(), worst.max()) == (902, 882, 2)


@given(st.integers(0, 99), st.integers(1, 31), st.floats(0.5, 5))
def test_the_first_window_above_the_level(seed, window, level):
    tas = ramp(0.04) + np.random.default_rng(seed).normal(0, 0.15, YEARS.size)
    warming = tas - tas[:51].mean()
    starts = [at for at in range(252 - window) if warming[at : at + window].mean() > level]
    expected = (1850 + starts[0], 1849 + starts[0] + window) if starts else None
    assert GlobalWarming(pd.Series(tas, YEARS), window=window).period(level) == expected


def test_other_references():
    recent = pd.Series(ramp(0.041), YEARS).loc[1991:]
    assert GlobalWarming(recent, reference="1991:2000", reference_warming=1).period(3) == AT_2K
    assert GlobalWarming(recent - 14, reference=None).period(2) == AT_2K
    with pytest.raises(XbiasError, match=r"has 0 of the years 1850-1900.*Add the historical"):
        GlobalWarming(recent).period(2)
    with pytest.raises(XbiasError, match="starts at 14, so it is no warming"):
        GlobalWarming(recent, reference=None).period(2)
    with pytest.raises(XbiasError, match=r"cannot be told when .* first passes 0.5 K"):
        GlobalWarming(recent, reference="1991:2000", reference_warming=1).period(0.5)


def test_every_form_of_table(tmp_path):
    long = long_table()
    split = long.assign(
        scenario=long.scenario.where(long.year > 2000, "historical")
    ).drop_duplicates()
    wide = long.assign(run=long.model + "_" + long.scenario + "_r1i1p1f1")
    wide = wide.pivot(index="year", columns="run", values="tas")
    monthly = long.loc[long.index.repeat(12)]
    monthly["year"] = [f"{year}-{at % 12 + 1:02d}" for at, year in enumerate(monthly.year)]
    texts = [
        long.to_csv(index=False),
        "# Global means\n" + split.to_csv(index=False, sep=";", decimal=","),
        wide.to_csv(sep="\t"),
        monthly.rename(columns={"year": "date", "tas": "world"}).assign(land=0).to_csv(index=False),
    ]
    sources = [long, wide, long.set_index(["model", "scenario", "year"]).to_xarray()]
    for number, text in enumerate(texts):
        sources.append(tmp_path / f"{number}.csv")
        sources[-1].write_text(text, encoding="utf-8-sig")
    for source in sources:
        warming = GlobalWarming(source)
        assert warming.period(2, model="MPI-M-MPI-ESM-LR", experiment="SSP5-8.5") == AT_2K
        assert warming.period(2, model="mpi-esm-lr", experiment="ssp126") is None


def global_maps(first, last, experiment):
    """Monthly maps whose poles warm by far more than the mean, and whose cycle has no mean."""
    time = xr.date_range(f"{first}-01", f"{last}-12", freq="MS", calendar="360_day")
    lat = np.array([60.0, 0, -60])
    rise = ramp(RATES["ssp585"], time.year)[:, None] - 14
    values = 287 + rise * [3, -1, 3] + np.cos(np.pi * time.month / 6)[:, None]
    coords = {"time": time, "lat": lat, "lon": [0.0, 120, 240]}
    tas = xr.DataArray(np.repeat(values[..., None], 3, 2), coords, attrs={"units": "K"})
    attrs = {"source_id": "Mine", "experiment_id": experiment, "variant_label": "r1i1p1f1"}
    return xr.Dataset({"tas": tas}, attrs=attrs)


def test_the_models_own_global_files(tmp_path):
    global_maps(1850, 2014, "historical").to_netcdf(tmp_path / "tas_a.nc")
    future = global_maps(2015, 2100, "ssp585")
    future.isel(time=slice(311)).to_netcdf(tmp_path / "tas_b.nc")
    future.isel(time=slice(311, None)).to_netcdf(tmp_path / "tas_c.nc")
    warming = GlobalWarming(tmp_path / "tas_*.nc")
    assert warming.period(2) == warming.period(2, model="Mine", member="r1i1p1f1") == AT_2K
    with pytest.raises(XbiasError, match="no member 'r2i1p1f1' of Mine ssp585, only 'r1i1p1f1'"):
        warming.period(2, member="r2i1p1f1")
    with pytest.raises(XbiasError, match=r"covers 75.0% of the globe"):
        GlobalWarming(future.isel(lat=[0, 1]))


def test_what_cannot_be_told_is_refused():
    long, one = long_table(), pd.Series(ramp(0.041), YEARS)
    for source, run, words in [
        (long, {"model": "Other"}, "several experiments of Other"),
        (long, {"model": "Othre"}, "no model 'Othre'.*Did you mean 'Other'"),
        (long.drop(columns="scenario"), {"model": "Other"}, "several values for 2001"),
        (one.drop(2045), {}, "cannot be told.*without 2045"),
        (one.where(YEARS < 2015, one + 273.15), {}, "jumps by 273.2 in 2015"),
        (pd.DataFrame({"year": ["1850", "about 1851"], "tas": 1}), {}, "line 3.*is not a year"),
    ]:
        with pytest.raises(XbiasError, match=words):
            GlobalWarming(source).period(2, **run)
    assert GlobalWarming(one.drop(range(1901, 1950))).period(2) == AT_2K
    warming = GlobalWarming(one)
    warming.period(2, model="A")
    with pytest.warns(XbiasWarning, match="same temperatures serve 'A' and 'B'"):
        warming.period(2, model="B")


@pytest.fixture(scope="module")
def run():
    pr = xbias.example("station_model")[["pr"]].isel(station=[0])
    attrs = {"source_id": "RCA4", "driving_model_id": "MPI-M-MPI-ESM-LR", "experiment_id": "ssp585"}
    return pr.sel(time=slice("1991", "2080")).assign_attrs(attrs)


def test_indices_at_a_level_are_those_of_its_years(run):
    at = {"global_tas": GlobalWarming(long_table())}
    found, expected = xbias.indices(run, warming_level=2, **at), xbias.indices(run, period=AT_2K)
    xr.testing.assert_identical(found, expected)
    at["baseline"] = "1991:2010"
    with pytest.warns(XbiasWarning) as said:
        found = xbias.indices(run, warming_level=[2, 3.6, 5], **at)["pr/Rx1day_change"]
    assert "2079-2098, but the data has 10%" in str(said[1].message)
    assert "never reaches 5 K" in str(said[0].message)
    both = xbias.indices(run, period=[AT_2K, "2061:2080"], baseline="1991:2010")["pr/Rx1day_change"]
    single = xbias.indices(run, warming_level=2, **at)["pr/Rx1day_change"]
    yearly = xbias.indices(run.pr)["Rx1day"].squeeze()
    change = 100 * (yearly.loc[2040:2059].mean() / yearly.loc[1991:2010].mean() - 1)
    for each in (found.sel(warming_level=2), both.sel(period="2040-2059"), single):
        assert each.item() == pytest.approx(float(change), rel=1e-5)
    assert found[1:].isnull().all() and found.period.values.tolist() == ["2040-2059", "", ""]
    assert single.long_name.endswith("to 2040-2059 (2 K of warming)")


def test_options_that_do_not_go_together(run):
    table = long_table()
    for data, options, words in [
        (run, {"warming_level": 2}, "needs the model's global temperature"),
        (run, {"global_tas": table}, "goes with warming_level"),
        (run, {"warming_level": 2, "period": AT_2K, "global_tas": table}, "only one of them"),
        (run, {"warming_level": "2", "global_tas": table}, "must be a global warming in K"),
        (run, {"warming_level": 5, "global_tas": table}, "never reaches 5 K"),
        (run, {"warming_level": [1, 2], "global_tas": table}, "goes with baseline"),
        (
            run.expand_dims(member=2),
            {"warming_level": 2, "global_tas": table},
            "several runs along",
        ),
        (
            run.sel(time=slice("2045", None)),
            {"warming_level": 2, "global_tas": table},
            "Join its hist",
        ),
    ]:
        with pytest.raises(XbiasError, match=words):
            xbias.indices(data, **options)


def test_an_output_at_a_level_is_cut_from_the_whole_run(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ref, at = xbias.example("stations")[["pr"]].isel(station=[0]), {"global_tas": "gsat.csv"}
    long_table().to_csv("gsat.csv", index=False)
    expected = run.bc.scaling(ref).sel(time=slice("2040", "2059"))
    xr.testing.assert_equal(run.bc.scaling(ref, warming_level=2, **at), expected)
    fit = xbias.Scaling().fit(ref, run, train="1991:2005")
    xr.testing.assert_equal(fit.adjust(run, warming_level=2, **at), expected)

    # Joined files have the attributes of the historical one.
    xbias.write(ref, "ref.nc")
    xbias.write(
        run.sel(time=slice("2044")).assign_attrs(experiment_id="historical"), "pr_historical.nc"
    )
    xbias.write(run.sel(time=slice("2045", None)), "pr_ssp585.nc")
    level = "--global-tas gsat.csv --warming-level 2"
    for command in (
        f"adjust --ref ref.nc --sim pr_*.nc --method scaling {level} -o out.nc",
        f"indices pr_*.nc --baseline 1991:2010 {level} --warming-level 1 -o indices.nc",
    ):
        with pytest.raises(SystemExit, match="0"):
            main(command.split())
    with xbias.open("out.nc") as out, xr.open_dataset("indices.nc") as indices:
        np.testing.assert_allclose(out.pr.squeeze(), expected.pr.squeeze(), rtol=1e-6)
        assert indices.period.values.tolist() == ["2040-2059", "2015-2034"]


def test_an_ensemble_leaves_out_and_counts_the_runs_that_never_get_there(run, tmp_path):
    ref, raw = xbias.example("stations").pr.isel(station=[0]), run.pr.drop_attrs(deep=False)
    raw.attrs = run.pr.attrs
    corrected = raw.bc.scaling(ref)
    keys = [("MPI-ESM-LR", "ssp585"), ("MPI-ESM-LR", "ssp126")]
    inputs = ref, dict.fromkeys(keys, raw), dict.fromkeys(keys, corrected)
    with pytest.warns(XbiasWarning, match="ssp126 never reaches 2 K"):
        result = xbias.evaluate(*inputs, warming_level=2, global_tas=long_table())
    assert list(result.runs) == keys[:1]
    expected = xbias.evaluate(ref, raw, corrected, future=AT_2K).signal
    xr.testing.assert_equal(result.runs[keys[0]].signal, expected)
    result.report(tmp_path / "index.html")
    page = (tmp_path / "index.html").read_text()
    assert "1 of the 2 runs is left out" in page and "ssp126 never reaches 2 K" in page
    assert "at 2 K of global warming" in page and "mix them" not in page
