"""The batch engine gives the values and attributes of the in-memory call."""

import warnings

import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import assert_same, read, run, save, write_job
from tests.synthetic import rain, temperature
from tests.warned import odd_on_purpose
from xbias.compute import slabs
from xbias.demo.country import synthetic_country
from xbias.methods.registry import METHODS
from xbias.space import tiling


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Cut even these inputs into several slabs and tiles."""
    monkeypatch.setattr(tiling, "_FEWEST_IN_TILE", 9)
    monkeypatch.setattr(slabs, "_TASK_BYTES", 20_000)
    monkeypatch.setattr("xbias.io.stores._CHUNK_BYTES", 60_000)


@pytest.fixture(scope="module")
def country(tmp_path_factory):
    folder = tmp_path_factory.mktemp("country")
    made = synthetic_country(cells=6, model_cells=5, observed=(1991, 1994), modelled=(1991, 1999))
    files = {
        "ref": made.observations,
        "hist": made.model.sel(time=slice("1991", "1994")),
        "sim": made.model.sel(time=slice("1995", "1999")),
        "elevation": made.terrain["elevation"],
        "orography": made.model_terrain["elevation"],
        "land": made.model_terrain["land"],
    }
    return folder, dict(zip(files, save(folder, **files), strict=True))


def country_job(country, folder, variables, **keys):
    for path in country[0].iterdir():
        (folder / path.name).symlink_to(path)
    return write_job(folder, variables, **keys)


@pytest.mark.parametrize("method", METHODS)
@odd_on_purpose
def test_every_method(country, tmp_path, method):
    data, name = country[1], "tasmin" if method in ("regression", "variance-scaling") else "pr"
    keys, options = {"method": method}, {}
    if method == "band-eqm":
        keys["elevation"], options["elevation"] = (
            "elevation.nc",
            xbias.open_dem(country[0] / "elevation.nc"),
        )
    run(country_job(country, tmp_path, {name: keys}, flags=True))
    expected = data["sim"].drop_vars({"pr", "tasmin", "tasmax"} - {name})
    expected = expected.bc.adjust(data["ref"], data["hist"], method=method, flags=True, **options)
    assert_same(tmp_path / "out.nc", expected)


def test_the_recipe_and_several_experiments_from_one_training(country, tmp_path):
    data, variables = country[1], {"pr": {}, "tasmin": {}, "tasmax": {}}
    keys = {"sim": "{experiment}.nc", "experiments": ["hist", "sim"], "source_mask": "land.nc"}
    summary = run(country_job(country, tmp_path, variables, output="{experiment}_out.zarr", **keys))
    regrid = xbias.Regrid(source_mask=data["land"]["land"])
    for name in ("hist", "sim"):
        expected = data[name].bc.adjust(data["ref"], data["hist"], regrid=regrid)
        assert_same(tmp_path / f"{name}_out.zarr", expected)
    inputs = [data[role][name] for role in ("ref", "hist", "sim") for name in variables]
    assert summary.values_read == sum(each.size for each in inputs)


def test_topographic_downscaling_with_an_estimated_lapse_rate(country, tmp_path):
    data = country[1]
    keys = {"source_elevation": "orography.nc", "target_elevation": "elevation.nc"}
    variables = {"tasmin": {}, "tasmax": {}, "tas": {}}
    keys |= {"regrid": "topographic", "hist": None, "sim": ["hist.nc", "sim.nc"]}
    run(country_job(country, tmp_path, variables, train=["1992-03-01", 1994], **keys))
    low, high = (xbias.open_dem(tmp_path / f"{name}.nc") for name in ("orography", "elevation"))
    regrid = xbias.Regrid("topographic", source_elevation=low, target_elevation=high)
    model = read(tmp_path / "hist.nc", tmp_path / "sim.nc")
    expected = model.bc.temperature(data["ref"], train=("1992-03-01", 1994), regrid=regrid)
    assert -8 < expected["tasmin"].attrs["regrid_lapse_rate"] < -5
    assert_same(tmp_path / "out.nc", expected)


def ensemble(first, last, seeds):
    members = [rain(first, last, seed=seed, wet=0.7, shape=(3, 4)) for seed in seeds]
    return xr.concat(members, xr.DataArray([f"r{seed}" for seed in seeds], dims="member"))


@pytest.mark.parametrize(
    "options",
    [{}, {"members": "member"}, {"members": "member", "pool": "all"}, {"method": "delta"}],
    ids=str,
)
@pytest.mark.parametrize("shift", [0, 0.1], ids=["same cells", "regridded"])
def test_members_in_another_order(tmp_path, options, shift):
    ref = rain(1991, 1993, seed=0, shape=(3, 4))
    ref = ref.assign_coords(lon=ref["lon"] + shift).isel(lat=slice(None, None, -1))
    sim = ensemble(2001, 2002, [3, 1]).transpose("lon", "time", "member", "lat")
    ref, hist, sim = save(tmp_path, ref=ref, hist=ensemble(1991, 1993, [1, 2, 3]), sim=sim)
    run(write_job(tmp_path, {"pr": options}))
    assert_same(tmp_path / "out.nc", sim.bc.adjust(ref, hist, **options))


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.isel(lat=0, lon=0),
        lambda data: data.drop_vars(["lat", "lon"]),
        lambda data: data.where(data["lat"] > 45, -9999),
        lambda data: data.sel(time=data["time"].dt.month.isin([12, 1, 2])),
        lambda data: data.resample(time="MS").mean(keep_attrs=True),
        lambda data: data.expand_dims(member=["r1"]).squeeze("member"),
    ],
    ids=["one series", "no coordinates", "a sea of -9999", "winters", "monthly", "one member"],
)
def test_forms_of_input(tmp_path, change):
    made = {role: change(rain(1991, 2002, seed=n)) for n, role in enumerate(["ref", "hist", "sim"])}
    ref, hist, sim = save(tmp_path, **made)
    run(write_job(tmp_path, {"pr": {}}))
    assert_same(tmp_path / "out.nc", sim.bc.adjust(ref, hist))


def test_only_the_needed_part_of_a_large_domain_is_staged(tmp_path):
    model = temperature(1991, 1992, seed=1, shape=(40, 40)).astype("f4")
    ref = temperature(1991, 1992, seed=2)
    ref = ref.assign_coords(lat=ref["lat"] + 1.2)
    model.to_dataset().to_netcdf(tmp_path / "sim.nc", encoding={"tas": {"chunksizes": (730, 4, 4)}})
    (ref,) = save(tmp_path, ref=ref)
    summary = run(write_job(tmp_path, {"tas": {}}, hist=None))
    assert summary.values_read < model.size / 2
    assert_same(tmp_path / "out.nc", read(tmp_path / "sim.nc").bc.adjust(ref))


@pytest.mark.parametrize("observed", ["EOBS", "VALUE"])
def test_a_rotated_pole_on_real_data(data, tmp_path, observed):
    names = (f"{observed}_Iberia_pr", "CORDEX_Iberia_pr", "CORDEX_Iberia_pr_rcp85")
    paths = [str(data / "iberia" / f"{name}.nc") for name in names]
    keys = dict(zip(("ref", "hist", "sim"), paths, strict=True))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("xbias.io.stores._CHUNK_BYTES", 4_000_000)
        summary = run(write_job(tmp_path, {"pr": {"group": "month"}}, **keys))
        ref, hist, sim = map(read, paths)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xbias.XbiasWarning)
        expected = sim.bc.adjust(ref, hist, group="month")
    assert {str(w.message) for w in caught if w.category is xbias.XbiasWarning} == {
        *summary.warnings
    }
    assert_same(tmp_path / "out.nc", expected)


def test_a_job_with_a_source_mask_leaves_later_regridding_as_it_was(tmp_path):
    made = synthetic_country(cells=7, model_cells=5, observed=(1991, 1992), modelled=(1991, 1992))
    ref, sim = made.observations[["tasmin"]], made.model[["tasmin"]]
    before = sim.bc.regrid(ref, land_aware=False)
    save(tmp_path, ref=ref, hist=sim, sim=sim, land=made.model_terrain[["land"]])
    run(write_job(tmp_path, {"tasmin": {}}, method="scaling", source_mask="land.nc"))
    xr.testing.assert_allclose(sim.bc.regrid(ref), before)
