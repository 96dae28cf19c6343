import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import run, save, write_job
from tests.synthetic import trio
from xbias.space import tiling

YEARS = {"indices_baseline": "1991:2000", "indices_period": "2053:2062"}


@pytest.fixture
def inputs(tmp_path):
    return save(tmp_path, **dict(zip(("ref", "hist", "sim"), trio("pr"), strict=True)))


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_job_writes_the_change_from_the_corrected_past(tmp_path, inputs, suffix, monkeypatch):
    monkeypatch.setattr(tiling, "_FEWEST_IN_TILE", 4)
    ref, hist, sim = inputs
    job = write_job(tmp_path, {"pr": {}}, output=f"out.{suffix}", indices=True, **YEARS)
    (outcome,) = run(job).outcomes
    assert outcome.files == [tmp_path / f"out.{suffix}"]
    whole = xr.concat([each.pr.bc.qdm(ref.pr, hist.pr) for each in (hist, sim)], "time")
    expected = xbias.indices(whole, by_season=True, baseline="1991:2000", period="2053:2062")
    with xr.open_dataset(tmp_path / f"out_indices.{suffix}") as found:
        for name in expected:
            xr.testing.assert_equal(found[f"pr_{name}"], expected[name])
        assert found.attrs["bc_method"] == "qdm"
    again = run(job).outcomes[0]
    assert (again.status, again.indices) == ("up to date", outcome.indices)
    run(write_job(tmp_path, {"pr": {}}, output=f"out.{suffix}"))
    assert not outcome.indices.exists()


@pytest.mark.parametrize(
    "keys", [YEARS | {"indices_period": "2055:2060"}, {"indices_spells_span_years": True}]
)
def test_a_period_changes_no_index(tmp_path, inputs, keys):
    found = []
    for name, own in (("whole", {}), ("part", {"period": "2055:2060"})):
        settings = {"method": "scaling", "output": f"{name}.nc", "indices": True} | keys | own
        run(write_job(tmp_path, {"pr": {}}, **settings))
        found.append(xr.load_dataset(tmp_path / f"{name}_indices.nc"))
    whole, part = found
    past = list(range(1991, 2001)) if "indices_baseline" in keys else []
    assert part["year"].values.tolist() == [*past, *range(2055, 2061)]
    # Without a baseline, the percentiles of D and S are those of the years that are written.
    names = list(part) if past else ["pr_mean", "pr_Rx1day", "pr_CDD", "pr_CWD"]
    xr.testing.assert_equal(part[names], whole[names].sel(year=part["year"]))
    assert part["pr_mean"].sel(season="DJF", year=2055).notnull().all()


def test_years_that_cannot_be_had_are_refused_before_anything_is_corrected(tmp_path, inputs):
    late = YEARS | {"indices_period": "2071:2100"}
    summary = run(write_job(tmp_path, {"pr": {}}, indices=True, **late), ok=False)
    assert "'2071:2100' lies outside" in summary.problems() and not summary.cells_corrected
    for keys, message in (
        (YEARS, "goes with indices = true"),
        ({"indices": True, "indices_baseline": "1991:2000"}, "indices_period: this key is needed"),
        ({"indices_gaps": "tolerant"}, "goes with indices = true"),
        ({"indices": True, "indices_period": "soon"}, "is not a period"),
    ):
        with pytest.raises(xbias.XbiasError, match=message):
            run(write_job(tmp_path, {"pr": {}}, **keys))
