import numpy as np
import pytest
import xarray as xr

from tests.batch.jobs import read, run, save, write_job
from tests.synthetic import rain
from xbias.batch.outputs import files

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
