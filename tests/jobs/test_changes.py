"""Jobs at warming levels, and their table of changes by region."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import xbias
from tests.jobs.jobs import read, run, write_job
from xbias import XbiasError
from xbias.evaluation import evaluating
from xbias.evaluation.ensemble.change_table import OF_THE_CELLS, OF_THE_MEAN, across_runs
from xbias.evaluation.verdict import Verdict
from xbias.jobs import changes

NAMES = ["=cmd|<script>", "../Lower, river"]
BOXES = [shapely.box(170.3, -43.7, 170.9, -43.1), shapely.box(171, -43, 171.6, -42.4)]
#: In K a year from 1990. With a window of four years, 1 K is reached in the years below.
RATES = {"A": 0.1, "B": 0.07}
AT_1K = {"A": (1999, 2002), "B": (2003, 2006)}
KEYS = {
    "hist": "{model}_historical.nc",
    "sim": "{model}_{experiment}.nc",
    "experiments": ["ssp585"],
    "output": "out/{model}_{experiment}.nc",
    "method": "eqm",
    "group": "none",
}
TABLE = {"indices": True, "indices_baseline": "1986:1995", "regions": "regions.geojson"}
LEVELS = 'global_tas = { source = "gsat.csv", window = 4 }\n'


def write_regions(folder, names=NAMES, boxes=BOXES):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": box.__geo_interface__}
        for name, box in zip(names, boxes, strict=True)
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    (folder / "regions.geojson").write_text(text)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    ref = xbias.example("grid")[["pr"]].sel(time=slice("1985", "1995"))
    xbias.write(ref.isel(lat=slice(1, 7), lon=slice(1, 7)), folder / "ref.nc")
    model, years = xbias.example("grid_model")[["pr"]], np.arange(1850, 2011)
    for shift, name in enumerate(RATES):
        own = model.roll(time=365 * 20 * shift)
        xbias.write(own.sel(time=slice("1985", "1995")), folder / f"{name}_historical.nc")
        xbias.write(own.sel(time=slice("1996", "2010")), folder / f"{name}_ssp585.nc")
    table = {name: 14 + rate * np.maximum(years - 1990, 0) for name, rate in RATES.items()}
    pd.DataFrame({"year": years, **table}).to_csv(folder / "gsat.csv", index=False)
    write_regions(folder)
    return folder


@pytest.fixture
def folder(inputs, tmp_path):
    return shutil.copytree(inputs, tmp_path / "job")


def job_in(folder, first="", **keys):
    path = write_job(folder, {"pr": {}}, **KEYS | keys)
    path.write_text(first + path.read_text())
    return path


def test_the_table_at_levels(folder, monkeypatch):
    job = job_in(folder, LEVELS, **TABLE, indices_warming_level=[1, 1.5])
    summary = run(job)
    assert summary.never_reached == [
        {"model": "B", "experiment": "ssp585", "member": None, "warming_level": 1.5}
    ]
    table = pd.read_csv(summary.changes)
    assert table.region.unique().tolist() == [f"'{NAMES[0]}", NAMES[1]]
    counts = table.query("`index` == 'mean'")[["warming_level", "models", "runs_left_out"]]
    assert counts.drop_duplicates().values.tolist() == [[1, 2, 0], [1.5, 1, 1]]

    # From the daily files, with xarray alone. A winter starts in December.
    expected = {OF_THE_MEAN: [], OF_THE_CELLS: []}
    for model, (first, last) in AT_1K.items():
        pr = read(*(folder / f"out/{model}_{each}.nc" for each in ("historical", "ssp585"))).pr
        winters = pr.sel(time=pr.time.dt.season == "DJF")
        winters.coords["year"] = winters.time.dt.year + (winters.time.dt.month == 12)
        for averaging, own in expected.items():
            before, after = (lambda x: x), (lambda x: xbias.region_means(x, {"it": BOXES[1]}))
            before, after = (after, before) if averaging == OF_THE_MEAN else (before, after)
            wettest = after(before(winters).groupby("year").max()).squeeze()
            own.append(100 * (wettest.loc[first:last].mean() / wettest.loc[1986:1995].mean() - 1))
    rows = table.query("`index` == 'Rx1day' and season == 'DJF' and warming_level == 1")
    for averaging, own in expected.items():
        found = rows[(rows.region == NAMES[1]) & (rows.averaging == averaging)]
        wanted = [np.mean(own), min(own), max(own)]
        np.testing.assert_allclose(
            found[["median", "minimum", "maximum"]].iloc[0], wanted, atol=2e-3
        )
    assert abs(expected[OF_THE_MEAN][0] - expected[OF_THE_CELLS][0]) > 0.02

    page = (folder / "out/job.index.html").read_text()
    assert "<script>" not in page and "=cmd|&lt;script&gt;" in page
    assert "B ssp585 never reaches 1.5 K." in page and "1 model; 1 run left out" in page

    before = (folder / "out/job.changes.csv").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(changes, "means_of", None)
        assert run(job).never_reached == summary.never_reached
    assert (folder / "out/job.changes.csv").read_bytes() == before
    write_regions(folder, NAMES, BOXES[::-1])
    again = run(job)
    assert {each.status for each in again.outcomes} == {"up to date"}
    swapped = pd.read_csv(again.changes)
    np.testing.assert_allclose(
        swapped["median"][swapped.region != NAMES[1]], table["median"][table.region == NAMES[1]]
    )


def test_the_table_by_period_counts_a_run_that_failed(folder):
    (folder / "B_ssp585.nc").write_bytes(b"CDF")
    periods = ["1996:2000", "2001:2010"]
    keys = {"sim": [KEYS["hist"], KEYS["sim"]], "output": "out/{model}_{years}.zarr"}
    summary = run(
        job_in(folder, **TABLE, **keys, years_per_file=15, indices_period=periods), ok=False
    )
    assert len(summary.outcomes) == 2
    table = pd.read_csv(summary.changes).query("`index` == 'mean' and season == 'year'")
    assert table.period.unique().tolist() == ["1996-2000", "2001-2010"]
    assert set(zip(table.runs, table.runs_left_out, strict=True)) == {(1, 1)}
    means = xbias.region_means(read(folder / "out/A_[12]*.zarr").pr, {"it": BOXES[0]})
    change = means.loc["2001":"2010"].mean() / means.loc["1986":"1995"].mean()
    both = table[(table.period == "2001-2010") & (table.region != NAMES[1])]
    np.testing.assert_allclose(both["median"], [100 * (change - 1)] * 2, atol=1e-3)
    assert "failed, and is left out" in (folder / "out/job.index.html").read_text()


def test_a_model_counts_once_however_many_members_it_has():
    labels = dict.fromkeys([*changes.KEYS, "period", "baseline", "units"], "x")
    rows = {"model": list("AAABCD"), "change": [9, 10, 14, 1, 2, np.nan], "coverage": 1}
    found = across_runs(pd.DataFrame(labels | rows), {"x": 7}).iloc[0]
    assert found["median":"runs_left_out"].tolist() == [2, 1, 11, 3, 5, 2]


def test_outputs_at_levels_are_those_of_their_periods(folder, monkeypatch):
    reported = {}

    def write_report(ref, raw, adjusted, page, *, future, **_):
        reported[raw.model, raw.scenario] = future
        page.write_text("")
        return Verdict(())

    monkeypatch.setattr(evaluating, "write_report", write_report)
    keys = {
        "output": "out/{model}_{warming_level}K.nc",
        "indices": True,
        "indices_baseline": "1986:1995",
    }
    summary = run(job_in(folder, LEVELS, **keys, warming_level=[1, 1.5], report=True))
    assert reported["B", "ssp585 at 1 K"] == "2003:2006"
    assert "Left out: 1." in (folder / "out/job.index.html").read_text()
    assert [each.output.path.name for each in summary.outcomes] == [
        "A_1K.nc",
        "A_1.5K.nc",
        "B_1K.nc",
    ]
    assert any("B ssp585 never reaches 1.5 K" in each for each in summary.warnings)
    ref, hist, sim = (read(folder / f"{n}.nc") for n in ("ref", "B_historical", "B_ssp585"))
    expected = sim.bc.eqm(ref, hist, group=None, period=AT_1K["B"])
    xr.testing.assert_allclose(read(folder / "out/B_1K.nc").pr, expected.pr)
    with xr.open_dataset(folder / "out/B_1K_indices.nc") as indices:
        assert indices.pr_mean_change.long_name.endswith("2003-2006 (1 K of warming)")


def test_a_run_without_a_global_temperature_stops_only_itself(folder):
    pd.read_csv(folder / "gsat.csv").rename(columns={"B": "C"}).to_csv(
        folder / "gsat.csv", index=False
    )
    summary = run(job_in(folder, LEVELS, warming_level=1), ok=False, dry_run=True)
    assert [each.status for each in summary.outcomes] == ["planned", "failed"]
    assert "has no model 'B', only 'A', 'C'" in summary.problems()


@pytest.mark.parametrize(
    ("first", "keys", "words"),
    [
        ("", {"warming_level": 2}, "global_tas: this key is needed"),
        (LEVELS, {}, "global_tas: it goes with"),
        (LEVELS, {"warming_level": 9}, "no run reaches 9 K"),
        (LEVELS, {"warming_level": 0.2}, "warming_level: The run is at 0.2 K.*Join its historical"),
        (LEVELS, {"warming_level": "2K"}, "must be a global warming in K"),
        (LEVELS, {"warming_level": [1, 2]}, "it needs {warming_level}"),
        (LEVELS, {"warming_level": 1, "period": "2000:2005"}, "in place of period"),
        (LEVELS, {"indices_warming_level": 1}, "indices_baseline: this key is needed"),
        (LEVELS.replace("window", "windo"), {"warming_level": 1}, "Did you mean 'window'"),
        ("", {"warming_level": 1, "global_tas": "absent.csv"}, "global_tas: There is no file"),
        ("", {"regions": "regions.geojson"}, "needs indices = true"),
        (LEVELS, TABLE | {"warming_level": 1}, "made from whole runs"),
        ("", TABLE | {"indices_period": "2000:2005", "region_names": "x"}, "no column 'x'"),
    ],
)
def test_keys_that_do_not_go_together(folder, first, keys, words):
    with pytest.raises(XbiasError, match=words):
        run(job_in(folder, first, **keys))
    assert not (folder / "out").exists()


def test_wrong_regions_and_foreign_files_are_found_before_any_work(folder):
    job = job_in(folder, **TABLE, indices_period="2001:2010")
    (folder / "out").mkdir()
    (folder / "out/job.changes.csv").write_text("mine")
    with pytest.raises(XbiasError, match="is no table of changes"):
        run(job)
    write_regions(folder, ["far"], [shapely.box(0, 0, 1, 1)])
    with pytest.raises(XbiasError, match="No region lies on the grid"):
        run(job)
    assert [each.read_text() for each in (folder / "out").iterdir()] == ["mine"]


def test_each_variable_must_cover_the_years_of_a_level(folder):
    for name, last in (("pr", "2010"), ("prsn", "2004")):
        for role in ("ref", "B_historical", "B_ssp585"):
            own = read(folder / f"{role}.nc").sel(time=slice(last)).rename(pr=name)
            xbias.write(own, folder / f"{name}_{role}.nc")
    keys = KEYS | {key: "{variable}_" + KEYS[key] for key in ("hist", "sim")}
    keys |= {"ref": "{variable}_ref.nc", "output": "out/{variable}_{warming_level}.nc"}
    job = write_job(folder, {"pr": {}, "prsn": {}}, **keys, models=["B"], warming_level=1)
    job.write_text(LEVELS + job.read_text())
    whole, short = run(job, ok=False).outcomes
    assert whole.status == "written" and "the data has 50% of those years" in short.error
