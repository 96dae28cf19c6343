"""Synthetic NetCDF files and Zarr stores with groups."""

import json

import pytest
import xarray as xr

import xbias
from tests.cf.samples import grid, stations
from tests.jobs.jobs import read, run, write_job
from tests.synthetic import trio
from xbias.cli.main import main


def saved(path, groups):
    tree = xr.DataTree.from_dict(groups)
    if path.suffix == ".nc":
        tree.to_netcdf(path, engine="netcdf4")
    else:
        tree.to_zarr(path, zarr_format=int(path.stem[-1]), consolidated=path.stem == "v2")
    return path


@pytest.mark.parametrize("name", ["a.nc", "v2.zarr", "v3.zarr"])
def test_a_group_is_read_with_what_it_inherits(tmp_path, name):
    data = grid().to_dataset()
    root = data.drop_vars("tas").assign_attrs(title="runs")
    path = saved(tmp_path / name, {"/": root, "m/past": data, "m/future": data + 1})
    past, future = (xbias.open(path, group=each) for each in ("m/past", "/m/future/"))
    xr.testing.assert_equal(past, data)
    assert ((future - past).tas == 1).all() and past.title == "runs"
    with pytest.raises(xbias.XbiasError, match=r"groups 'm/\w+', 'm/\w+'\. Choose one"):
        xbias.open(path)
    with pytest.raises(xbias.XbiasError, match=r"no group 'm/futur'\. Did you mean 'm/future'"):
        xbias.open(path, group="m/futur")


def test_a_group_inherits_a_grid_mapping_that_it_names_in_the_long_form(tmp_path):
    root = xr.Dataset({"crs": ((), 0, {"grid_mapping_name": "latitude_longitude"})})
    data = grid().assign_attrs(grid_mapping="crs: lat lon").to_dataset()
    found = xbias.open(saved(tmp_path / "a.nc", {"/": root, "past": data}), group="past")
    assert found.tas.grid_mapping == "crs" and "crs" in found.coords


def test_the_only_group_needs_no_name(tmp_path):
    path = saved(tmp_path / "a.nc", {"m/past": stations().to_dataset()})
    xr.testing.assert_equal(xbias.open(path).tas, stations())


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_group_of_a_file_without_any_is_refused(tmp_path, form):
    grid().to_netcdf(tmp_path / "a.nc", format=form)
    with pytest.raises(xbias.XbiasError, match="has no groups"):
        xbias.open(tmp_path / "a.nc", group="past")


def test_the_codecs_of_a_group_are_checked(tmp_path):
    path = saved(tmp_path / "v3.zarr", {"m/past": grid().to_dataset()})
    described = path / "m/past/lat/zarr.json"
    metadata = json.loads(described.read_text()) | {"codecs": [{"name": "numcodecs.pickle"}]}
    described.write_text(json.dumps(metadata))
    with pytest.raises(xbias.XbiasError, match="could run code"):
        xbias.open(path, group="m/past")


def test_commands_and_jobs_take_each_role_from_its_group(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    inputs = dict(zip(("ref", "hist", "sim"), (x.to_dataset() for x in trio("tas")), strict=True))
    saved(tmp_path / "all.nc", inputs)
    expected = inputs["sim"].bc.scaling(inputs["ref"], inputs["hist"])
    keys = dict.fromkeys(inputs, "all.nc") | {f"{role}_group": role for role in inputs}
    run(write_job(tmp_path, {"tas": {}}, method="scaling", **keys))
    xr.testing.assert_equal(read("out.nc"), expected)

    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in keys.items())
    for line, code in ((flags, 0), (flags.replace("--hist all.nc", ""), 2)):
        with pytest.raises(SystemExit) as stopped:
            main(f"adjust {line} --method scaling -o command{code}.nc".split())
        assert bool(stopped.value.code) == bool(code)
    assert "--hist-group names a group of hist, so pass --hist too" in capsys.readouterr().err
    xr.testing.assert_equal(read("command0.nc"), expected)
