"""Writing NetCDF and Zarr."""

import json

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xbias
from tests.compliance import cf_errors
from tests.synthetic import temperature, trio
from xbias.publish import move_into_place


@pytest.fixture(scope="module")
def result():
    ref, hist, sim = trio("pr")
    return sim.chunk(lon=(1, 2)).bc.qdm(ref, hist, flags=True)


@pytest.mark.parametrize(
    ("name", "options"), [("a.nc", {}), ("a.zarr", {}), ("a.zarr", {"zarr_format": 3})]
)
def test_values_and_provenance_round_trip(result, tmp_path, name, options):
    found = xbias.open(xbias.write(result, tmp_path / name, **options))
    xr.testing.assert_equal(found, result)
    assert (found.pr.dtype, found.pr_flag.dtype) == (result.pr.dtype, np.uint8)
    assert (found.Conventions, found.bc_method, found.bc_period) == ("CF-1.11", "qdm", "1991-2000")
    assert json.loads(found.bc_settings)["seed"] == 0
    assert f"xbias {xbias.__version__}: qdm against" in found.history
    assert [each.name for each in tmp_path.iterdir()] == [name]
    assert (tmp_path / name / ".zmetadata").exists() == (name == "a.zarr" and not options)


def test_a_synthetic_result_passes_the_cf_checker(result, tmp_path):
    assert cf_errors(xbias.write(result, tmp_path / "a.nc")) == []


def test_the_checker_does_report_errors(result, tmp_path):
    result.assign(pr=result.pr.assign_attrs(units="furlongs of rain")).to_netcdf(tmp_path / "a.nc")
    assert cf_errors(tmp_path / "a.nc")


@pytest.mark.filterwarnings("ignore:.*(weather rather than climate|outside the data's domain)")
@pytest.mark.parametrize(
    ("ref", "model"),
    [
        ("germany/obs_1979-2014.nc", "germany/model_1979-2014.nc"),
        ("iberia/VALUE_Iberia_tas.nc", "iberia/CORDEX_Iberia_tas.nc"),
        ("iberia/CORDEX_Iberia_pr.nc", "iberia/CORDEX_Iberia_pr.nc"),
        ("forms/haduk_tasmax.nc", "forms/ukcp18_tasmax_360day.nc"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*tasmin is above tasmax")
def test_results_of_real_files_pass_the_cf_checker(data, tmp_path, ref, model):
    observed, modelled = xbias.open(data / ref), xbias.open(data / model)
    path = xbias.write(
        modelled.bc.adjust(observed, modelled, method="eqm", flags=True), tmp_path / "a.nc"
    )
    assert cf_errors(path) == []
    with netCDF4.Dataset(path) as written:
        for name, variable in observed.variables.items():
            for key in ("bounds", "grid_mapping"):
                if key in variable.attrs and name in written.variables and name != "time":
                    assert written[name].getncattr(key) in written.variables
        assert ("time_bnds" in written.variables) == ("time_bnds" in modelled.variables)


def test_packing_and_valid_range_of_the_input_are_not_inherited(tmp_path):
    model = temperature(1991, 2000, seed=1).assign_attrs(valid_max=np.int16(32767))
    packing = {"dtype": "i2", "scale_factor": 7e-4, "add_offset": 283.0, "_FillValue": -32768}
    model.to_netcdf(tmp_path / "packed.nc", encoding={"tas": packing})
    out = xbias.open(tmp_path / "packed.nc").bc.scaling(model + 15)
    with netCDF4.Dataset(xbias.write(out, tmp_path / "out.nc")) as written:
        np.testing.assert_allclose(written["tas"][:].filled(0), model + 15, atol=1e-3)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_nothing_is_replaced_unasked_and_an_input_never(result, tmp_path, name):
    path = xbias.write(result, tmp_path / name)
    with pytest.raises(xbias.XbiasError, match="overwrite=True"):
        xbias.write(result, path)
    ref, hist, _ = trio("pr")
    (tmp_path / f"link-{name}").symlink_to(path)
    for opened in (xbias.open(path), xr.open_dataset(path)):
        for target in (path, tmp_path / f"link-{name}"):
            with pytest.raises(xbias.XbiasError, match="would change the input"):
                xbias.write(opened.bc.qdm(ref, hist), target, overwrite=True)
    xbias.write(result.isel(time=slice(40)), path, overwrite=True)
    assert xbias.open(path).sizes["time"] == 40


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_failed_write_leaves_the_earlier_output_and_nothing_else(result, tmp_path, name):
    def fail(block):
        raise RuntimeError("lost")

    path = xbias.write(result, tmp_path / name)
    broken = result.pr.copy(data=result.pr.data.map_blocks(fail, meta=result.pr.data._meta))
    with pytest.raises(RuntimeError, match="lost"):
        xbias.write(broken, path, overwrite=True)
    xr.testing.assert_equal(xbias.open(path), result)
    assert [each.name for each in tmp_path.iterdir()] == [name]


def test_a_folder_of_other_things_and_an_unknown_suffix_are_refused(result, tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    with pytest.raises(xbias.XbiasError, match="is a folder"):
        xbias.write(result, tmp_path / "mine.zarr", overwrite=True)
    with pytest.raises(xbias.XbiasError, match=r"\.nc, \.zarr or \.csv"):
        xbias.write(result, tmp_path / "a.grib")


def test_a_stacked_dimension_is_written_with_its_levels(result, tmp_path):
    stacked = result.pr.stack(cell=["lat", "lon"])
    found = xr.load_dataset(xbias.write(stacked, tmp_path / "a.nc")).pr
    xr.testing.assert_equal(found, stacked.reset_index("cell"))


@pytest.mark.parametrize("named", ["rotated_latitude_longitude", "rotated_latitude_longitude: y x"])
def test_latitude_and_the_mapping_stay_attached(tmp_path, named):
    plane = (("y", "x"), np.eye(2))
    coords = {"lat": plane, "lon": plane, "rotated_latitude_longitude": 0}
    data = xr.Dataset({"v": (*plane, {"grid_mapping": named})}, coords)
    with netCDF4.Dataset(xbias.write(data, tmp_path / "a.nc")) as file:
        assert (file["v"].coordinates, file["v"].grid_mapping) == ("lat lon", named)


def test_chunks_of_zeros_are_stored_where_zarr_has_no_fill_value(tmp_path):
    flags = xr.DataArray(np.zeros(4, np.uint8), dims="x", name="flags").chunk(2)
    folder = xbias.write(flags, tmp_path / "a.zarr") / "flags"
    assert sorted(each.name for each in folder.glob("[0-9]")) == ["0", "1"]


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_only_temperatures_have_units_metadata(tmp_path, calendar):
    time = "time", xr.date_range("2000", periods=2, calendar=calendar)
    stale = {"units_metadata": "temperature: on_scale"}
    attrs = {
        "tas": {"units": "K"},
        "spread": {"units": "K", "cell_methods": "time: standard_deviation"} | stale,
        "days": {"units": "1"} | stale,
    }
    data = xr.Dataset(
        {name: ("time", [1.0, 2.0], each) for name, each in attrs.items()},
        {"time": (*time, {"units_metadata": "leap_seconds: none"})},
    )
    with netCDF4.Dataset(xbias.write(data, tmp_path / "a.nc")) as file:
        found = {n: getattr(v, "units_metadata", None) for n, v in file.variables.items()}
    expected = {"tas": "temperature: on_scale", "spread": "temperature: difference"}
    assert found == expected | {"days": None, "time": None}


def test_flag_masks_have_the_type_of_their_variable_after_zarr(result, tmp_path):
    again = xbias.open(xbias.write(result, tmp_path / "a.zarr"))
    with netCDF4.Dataset(xbias.write(again, tmp_path / "a.nc")) as file:
        assert file["pr_flag"].flag_masks.dtype == file["pr_flag"].dtype == np.uint8


def test_the_old_store_returns_if_the_new_one_cannot_take_its_name(tmp_path):
    path = xbias.write(xr.DataArray([1.0], name="v"), tmp_path / "a.zarr")
    with pytest.raises(FileNotFoundError):
        move_into_place(tmp_path / "gone", path, overwrite=True)
    assert xbias.open(path).v.values.tolist() == [1.0]


@pytest.mark.parametrize(
    ("name", "suffix"),
    [("Rain mm/d", "zarr"), ("Rain mm/d", "nc"), ("..", "zarr"), ("a\\b", "zarr"), ("%RH", "nc")],
)
def test_a_name_that_the_format_cannot_hold_is_refused(result, tmp_path, name, suffix):
    with pytest.raises(xbias.XbiasError, match="cannot hold the name"):
        xbias.write(result.pr.rename(name), tmp_path / f"a.{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("url", ["memory://bucket/a.zarr", "simplecache::memory://bucket/a.nc"])
def test_a_url_makes_no_local_folder(result, tmp_path, monkeypatch, url):
    monkeypatch.setenv("XBIAS_CACHE", str(tmp_path / "cache"))
    (tmp_path := tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path)
    fit = xbias.Scaling().fit(*trio("tas")[:2])
    for write in (lambda path, **options: xbias.write(result, path, **options), fit.save):
        for path in (url, tmp_path / url):
            assert write(path, overwrite=True) == url
    assert xbias.load_fit(url).dataset.equals(fit.dataset)
    assert not list(tmp_path.iterdir())
