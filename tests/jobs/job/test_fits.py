import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import assert_same, read, run, save, write_job
from tests.synthetic import rain
from xbias.demo.country import synthetic_country
from xbias.stages.pipeline import Pipeline

RUNS = {"sim": "{model}/{experiment}.nc", "experiments": ["low", "high"]}
TRAINING = {"hist": "{model}/hist.nc", "group": "month"}
UNTRAINED = {"ref": None, "hist": None}


def statuses(summary):
    return {each.output.path.name: each.status for each in summary.outcomes if each.is_fit}


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_job_saves_its_fits_and_another_runs_from_them(tmp_path, suffix):
    made = synthetic_country(cells=4, model_cells=3, observed=(1991, 1995), modelled=(1991, 2005))
    spans = {"hist": ("1991", "1995"), "low": ("1996", "2000"), "high": ("2001", "2005")}
    runs = {f"a/{name}": made.model.sel(time=slice(*span)) for name, span in spans.items()}
    save(tmp_path, ref=made.observations, **runs)
    variables = {name: {} for name in ("pr", "tasmin", "tasmax", "tas")}
    fits, name = (
        f"fits/{{model}}_{{variable}}.{suffix}",
        "{model}_{experiment}_{variable}.nc",
    )
    job = write_job(tmp_path, variables, save_fit=fits, output=f"one/{name}", **RUNS, **TRAINING)
    assert statuses(run(job, dry_run=True)) and not (tmp_path / "fits").exists()
    names = [f"a_pr.{suffix}", f"a_tasmin.{suffix}"]
    assert statuses(run(job)) == dict.fromkeys(names, "written")
    assert statuses(run(job)) == dict.fromkeys(names, "up to date")
    assert {path.name for path in (tmp_path / "fits").iterdir()} == {*names, ".xbias"}

    job = write_job(tmp_path, variables, fit=fits, output=f"two/{name}", **RUNS, **UNTRAINED)
    assert len(run(job).outcomes) == 8
    for path in (tmp_path / "one").glob("*.nc"):
        one, two = read(path), read(tmp_path / "two" / path.name)
        xr.testing.assert_equal(two, one)
        assert [each.units for each in one.values()] == [each.units for each in two.values()]
    fit = xbias.load_fit(tmp_path / "fits" / names[0])
    assert_same(tmp_path / "two/a_low_pr.nc", fit.adjust(read(tmp_path / "a/low.nc", var="pr")))


def test_a_job_that_saves_its_fit_reads_and_trains_once(tmp_path, monkeypatch):
    trained, train = [], Pipeline.train
    monkeypatch.setattr(Pipeline, "train", lambda *given: trained.append(1) or train(*given))
    roles = ("ref", "hist", "sim")
    ref, hist, sim = save(tmp_path, **{n: rain(1991, 1992, seed=at) for at, n in enumerate(roles)})
    summary = run(write_job(tmp_path, {"pr": {"method": "scaling"}}, save_fit="fit.nc"))
    assert len(trained) == 1 and summary.values_read == 3 * sim["pr"].size
    expected = sim.bc.scaling(ref, hist)
    xr.testing.assert_equal(xbias.load_fit(tmp_path / "fit.nc").adjust(sim), expected)
    (tmp_path / "fit.nc").unlink()
    assert statuses(run(tmp_path / "job.toml")) == {"fit.nc": "written"}
    xr.testing.assert_equal(xbias.load_fit(tmp_path / "fit.nc").adjust(sim), expected)


def test_variables_with_dependence_train_once_too(tmp_path, monkeypatch):
    trained, train = [], Pipeline.train
    monkeypatch.setattr(Pipeline, "train", lambda *given: trained.append(1) or train(*given))
    made = synthetic_country(cells=3, model_cells=3, observed=(1991, 1992), modelled=(1991, 1992))
    ref, sim = save(tmp_path, ref=made.observations, sim=made.model)
    keys = {"method": "qdm", "group": "month", "dependence": "correlation"}
    run(write_job(tmp_path, {"pr": {}, "tasmax": {}}, hist="sim.nc", save_fit="fit.nc", **keys))
    assert len(trained) == 2
    expected = sim[["pr", "tasmax"]].bc.adjust(ref, **keys)
    xr.testing.assert_equal(read(tmp_path / "out.nc")[["pr", "tasmax"]], expected)


def test_a_new_fit_remakes_and_unused_keys_are_told(tmp_path):
    ref, hist, sim = save(
        tmp_path, **{n: rain(1991, 1992, seed=len(n)) for n in ("ref", "hist", "sim")}
    )
    xbias.Scaling().fit(ref, hist).save(tmp_path / "fit.nc")
    job = write_job(tmp_path, {"pr": {"quantiles": 9}}, fit="fit.nc", period="1992:1992")
    assert "settles hist, quantiles, ref" in run(job).warnings[0]
    (fit := xbias.Scaling().fit(hist, ref)).save(tmp_path / "fit.nc", overwrite=True)
    assert run(job).outcomes[0].reason == "the fit changed"
    xr.testing.assert_equal(read(tmp_path / "out.nc"), fit.adjust(sim).sel(time="1992"))


def test_a_fit_of_other_groups_is_refused(tmp_path):
    made = synthetic_country(cells=3, model_cells=3, observed=(1991, 1992), modelled=(1991, 1992))
    ref, sim = save(tmp_path, ref=made.observations, sim=made.model)
    xbias.Scaling().fit(ref, sim).save(tmp_path / "fit.nc")
    job = write_job(tmp_path, {"tasmin": {}, "tasmax": {}}, fit="fit.nc", **UNTRAINED)
    assert "was not trained so" in run(job, ok=False).problems()


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"save_fit": "fit.nc", "hist": "{model}.nc"}, "the same name"),
        ({"save_fit": "{model}.nc", "hist": None}, "needs hist or train"),
        ({"save_fit": "{model}.csv"}, "end its name"),
        ({"fit": "fit.nc", "report": True}, "cannot go with fit"),
        ({"fit": "absent.nc"}, "There is no fit"),
    ],
)
def test_refusals(tmp_path, keys, problem):
    runs = {"sim": "{model}.nc", "models": ["a", "b"], "output": "{model}.zarr"}
    with pytest.raises(xbias.XbiasError, match=problem):
        run(write_job(tmp_path, {"pr": {}}, **runs | keys))


@pytest.mark.parametrize(("key", "lacking"), [("fit", "a"), ("source_mask", "a"), ("fit", "b")])
def test_a_models_missing_fit_or_map_stops_only_its_own_outputs(tmp_path, key, lacking):
    ref, sim, _ = save(
        tmp_path, **{n: rain(1991, 1992, seed=len(n)) for n in ("ref", "sim_a", "sim_b")}
    )
    whole = "b" if lacking == "a" else "a"
    xbias.Scaling().fit(ref, sim).save(tmp_path / f"fit_{whole}.nc")
    land = xr.ones_like(sim.pr.isel(time=0, drop=True)).drop_attrs(deep=False)
    land.rename("sftlf").to_netcdf(tmp_path / f"source_mask_{whole}.nc")
    keys = {"sim": "sim_{model}.nc", "output": "{model}.nc", key: f"{key}_{{model}}.nc"}
    job = write_job(tmp_path, {"pr": {}}, method="scaling", hist=None, **keys)
    found = {each.output.model: each for each in run(job, ok=False).outcomes}
    assert (found[whole].status, found[lacking].status) == ("written", "failed")
    assert f"{key}_{lacking}.nc" in found[lacking].error and not found[lacking].traceback


def test_indices_from_a_saved_fit_have_their_baseline_in_hist(tmp_path):
    years = {"ref": (1991, 1994), "hist": (1991, 1994), "sim": (2051, 2054)}
    save(tmp_path, **{name: rain(*span, seed=len(name)) for name, span in years.items()})
    keys = {"indices": True, "indices_baseline": "1991:1994", "indices_period": "2051:2054"}
    variables = {"pr": {"method": "scaling"}}
    run(write_job(tmp_path, variables, save_fit="fit.nc", output="trained.nc", **keys))
    job = write_job(tmp_path, variables, fit="fit.nc", ref=None, **keys)
    assert not [each for each in run(job).warnings if "settles" in each]
    found, expected = (xr.load_dataset(f"{tmp_path}/{n}_indices.nc") for n in ("out", "trained"))
    xr.testing.assert_equal(found, expected)
    assert run(job).outcomes[0].status == "up to date"
    save(tmp_path, other=rain(1991, 1994, seed=9))
    (tmp_path / "other.nc").replace(tmp_path / "hist.nc")
    run(job)
    assert not xr.load_dataset(tmp_path / "out_indices.nc").equals(expected)
