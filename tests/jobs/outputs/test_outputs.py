import re
import zlib

import numpy as np
import pytest
import xarray as xr

from tests.jobs.jobs import read, run, save, write_job
from tests.synthetic import rain
from xbias.cf import store
from xbias.compute import netcdf_chunks
from xbias.jobs.outputs import files

VARIABLES = {"pr": {"group": "month"}}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Inputs with a sea that fills whole chunks, and their correction."""
    folder = tmp_path_factory.mktemp("inputs")
    ref = rain(1991, 1992, seed=1, shape=(2, 40)).astype("f4")
    sim = rain(1991, 1995, seed=2, shape=(2, 40)).astype("f4")
    ref, sim = save(folder, ref=ref.where(ref["lon"] < 9), sim=sim)
    paths = {"ref": str(folder / "ref.nc"), "sim": str(folder / "sim.nc"), "hist": None}
    return paths, sim.bc.adjust(ref, group="month", flags=True)


@pytest.mark.parametrize(
    ("output", "keys", "chunks"),
    [
        ("out.zarr", {}, (1825, 2, 16)),
        ("out.zarr", {"chunks": "maps", "zarr_format": 3}, (100, 2, 40)),
        ("out.nc", {}, (1825, 2, 16)),
        ("out.nc", {"chunks": "maps"}, (100, 2, 40)),
    ],
)
def test_formats_and_chunks(case, tmp_path, monkeypatch, output, keys, chunks):
    monkeypatch.setattr(files, "_CHUNK_BYTES", 32_000)
    run(write_job(tmp_path, VARIABLES, output=output, flags=True, **keys, **case[0]))
    with xr.open_dataset(
        tmp_path / output, **({"consolidated": False} if keys.get("zarr_format") else {})
    ) as found:
        xr.testing.assert_equal(found, case[1])
        assert tuple(found["pr"].encoding["preferred_chunks"].values()) == chunks
        assert found["pr_flag"].dtype == np.uint8


def test_years_rounding_and_cordex_names(case, tmp_path):
    keys = {"output": "out/{variable}_{years}.nc", "keep_bits": 7, "cordex_adjust": True}
    run(write_job(tmp_path, VARIABLES, years_per_file=2, **keys, **case[0]))
    files = sorted((tmp_path / "out").glob("*.nc"))
    assert [path.stem for path in files] == [
        f"prAdjust_{years}" for years in ("1991-1992", "1993-1994", "1995-1995")
    ]
    found = read(*files)
    values = found["prAdjust"].values
    np.testing.assert_allclose(values, case[1]["pr"], rtol=2**-8)
    assert not (values.view(np.uint32) & 0xFFFF).any()
    assert found.attrs["bc_info"] == "xbias-QDM-OBS-1991-1992"
    assert found["prAdjust"].attrs["long_name"].startswith("Bias-Adjusted")

    run(write_job(tmp_path, VARIABLES, years_per_file=5, **keys, **case[0]))
    assert [path.name for path in (tmp_path / "out").glob("*.nc")] == ["prAdjust_1991-1995.nc"]


def test_stations_from_csv_to_csv(data, tmp_path):
    paths = {"ref": "observed.csv", "sim": "model_360day.csv"}
    paths = {role: str(data / "norway" / name) for role, name in paths.items()}
    units = {"ref_units": "mm/day", "sim_units": "mm/day"}
    run(write_job(tmp_path, {"pr": units}, hist=None, output="out.csv", **paths))
    ref, sim = (read(path, var="pr", units="mm/day") for path in paths.values())
    np.testing.assert_array_equal(
        read(tmp_path / "out.csv", var="pr")["pr"], sim.bc.adjust(ref)["pr"]
    )


def test_flags_at_sea_are_stored(case, tmp_path):
    """Zarr's format 2 leaves a missing chunk undefined if there is no fill value."""
    run(write_job(tmp_path, VARIABLES, output="out.zarr", flags=True, **case[0]))
    stored = {n: len(list((tmp_path / "out.zarr" / n).glob("0.*"))) for n in ("pr", "pr_flag")}
    assert stored["pr"] < stored["pr_flag"] == 3


@pytest.mark.parametrize("chunks", ["series", "maps"])
@pytest.mark.parametrize("compress", [netcdf_chunks.compress, zlib.compress])
def test_chunks_that_several_tasks_compress(case, tmp_path, monkeypatch, chunks, compress):
    """netCDF-C reads them back, with those at the edges of the grid and at the end of time."""
    tasks, deflate = [], netcdf_chunks.deflate
    monkeypatch.setattr(netcdf_chunks, "compress", compress)
    monkeypatch.setattr(store, "_CHUNK_BYTES", 70_000)
    monkeypatch.setattr(files, "_CHUNK_BYTES", 32_000)
    monkeypatch.setattr(netcdf_chunks, "deflate", lambda *given: tasks.append(1) or deflate(*given))
    run(write_job(tmp_path, VARIABLES, chunks=chunks, flags=True, **case[0]))
    with xr.open_dataset(tmp_path / "out.nc", engine="netcdf4") as found:
        xr.testing.assert_equal(found, case[1])
        assert found["pr"].encoding["zlib"] and found["pr"].encoding["shuffle"]
    assert len(tasks) > 2 and not (tmp_path / ".job.toml.scratch").exists()


@pytest.mark.parametrize("archived", [True, False])
def test_each_variable_has_the_attributes_of_its_own_files(tmp_path, archived):
    low = rain(1991, 1992, seed=1).astype("f4").assign_attrs(units="degC")
    low[:, 0, 0] = np.nan
    for name, values in {"tasmin": low, "tasmax": low.copy(data=low + 5)}.items():
        for year in ("1991", "1992"):
            attrs = {"tracking_id": f"hdl:21.14103/{name}{year}", "source_id": "E-OBS v2.0"}
            attrs |= {"institution": "Modellers", "institute_id": "RCM", "contact": "their desk"}
            data = values.sel(time=year).to_dataset(name=name)
            save(tmp_path, **{name + year: data.assign_attrs(attrs, variable_id=name, own=name)})
    keys = {"ref": "{variable}*.nc", "sim": "{variable}*.nc", "hist": None, "years_per_file": 1}
    variables = {name: {} for name in ("tasmin", "tasmax", "tas")}
    keys |= {"output": "out/{variable}_{years}.nc", "cordex_adjust": archived}
    keys |= {"institution": "Adjusters", "institute_id": "ADJ"} if archived else {}
    warnings = run(write_job(tmp_path, variables, **keys)).warnings
    assert any(each.endswith("Give the job contact.") for each in warnings) == archived
    found = {
        path.stem: xr.load_dataset(path, mask_and_scale=False) for path in tmp_path.glob("out/*.nc")
    }
    assert all(each.variable_id == name[:-5] for name, each in found.items()) and len(found) == 6
    high = found["tasmaxAdjust_1992" if archived else "tasmax_1992"]
    assert high.own == "tasmax"
    assert high.institution == ("Adjusters" if archived else "Modellers")
    if archived:
        assert (high.input_institution, high.input_institute_id) == ("Modellers", "RCM")
        assert (high.institute_id, high.input_contact) == ("ADJ", "their desk")
        assert "contact" not in high.attrs
        assert high.input_tracking_id == "hdl:21.14103/tasmax1991 hdl:21.14103/tasmax1992"
        assert len({each.tracking_id for each in found.values()}) == 6
        assert re.fullmatch(r"hdl:21.14103/[0-9a-f-]{36}", high.tracking_id)
        assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ", high.creation_date)
        assert high.bc_info == "xbias-DQM-QDM-E-OBS-v2-0-1991-1992"
        values = high["tasmaxAdjust"]
        assert values._FillValue == values.missing_value == np.float32(1e20)
        assert (values[:, 0, 0] == np.float32(1e20)).all() and values.notnull().all()
