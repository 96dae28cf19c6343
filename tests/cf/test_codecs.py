"""Zarr stores that name a codec which runs code. All are synthetic."""

import json
import shutil
from pathlib import Path

import numcodecs
import pytest
import xarray as xr

import xbias
from tests.cf.samples import grid, stations

FIT = Path(__file__).parents[1] / "released" / "format-1" / "scaling.zarr"


@pytest.fixture(autouse=True)
def never_unpickled(monkeypatch):
    monkeypatch.setattr(numcodecs.Pickle, "decode", lambda *_: pytest.fail("it was unpickled"))


def edit(file, change):
    metadata = json.loads(file.read_text())
    change(metadata)
    file.write_text(json.dumps(metadata))


@pytest.mark.parametrize("reader", [xbias.load_fit, xbias.open, xbias.open_dem])
@pytest.mark.parametrize(
    ("file", "change"),
    [
        ("lat/.zarray", lambda m: m.update(filters=[{"id": "pickle"}])),
        ("ref_mean/.zarray", lambda m: m.update(compressor={"id": "pickle"})),
        (".zmetadata", lambda m: m["metadata"]["lat/.zarray"].update(filters=[{"id": "pickle"}])),
    ],
)
def test_pickle_is_refused_wherever_it_is_named(tmp_path, reader, file, change):
    store = shutil.copytree(FIT, tmp_path / "fit.zarr")
    edit(store / file, change)
    with pytest.raises(xbias.XbiasError, match="codec 'pickle', which could run code"):
        reader(store)


@pytest.mark.parametrize("name", ["numcodecs.pickle", "someone.elses"])
def test_a_codec_inside_a_shard_is_refused(tmp_path, name):
    store = xbias.write(grid(), tmp_path / "a.zarr", zarr_format=3)
    shard = {"name": "sharding_indexed", "configuration": {"codecs": [{"name": name}]}}
    edit(store / "tas" / "zarr.json", lambda m: m.update(codecs=[shard]))
    with pytest.raises(xbias.XbiasError, match=name):
        xbias.open(store)


@pytest.mark.filterwarnings("ignore:.*Zarr (V3|format 3) spec")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_stores_with_text_still_open(tmp_path, zarr_format):
    data = stations().assign_coords(station_name=stations().station_name.astype(object))
    data.to_zarr(tmp_path / "a.zarr", zarr_format=zarr_format)
    xr.testing.assert_equal(xbias.open(tmp_path / "a.zarr").tas, data)
