"""Zarr and NetCDF-4 are fetched in parts: only those needed, once, and never as silent gaps."""

import json
import pickle
import re
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import read
from tests.synthetic import temperature
from xbias.publish import stamp
from xbias.remote import cache as pieces
from xbias.remote.fetching import local_copy

pytestmark = pytest.mark.filterwarnings("ignore:.*onsolidated")

TAS = temperature(1991, 1994, seed=1, shape=(16, 16), calendar="standard")[:1460].astype("f4")
DATA = xr.Dataset({"tas": TAS, "tasmax": TAS + 5}, attrs={"title": "synthetic"})
DATA["tasmax"].attrs["units"] = "K"
CHUNK = (365, 8, 8)
PART = {"time": slice(400, 1400), "lat": slice(1, 6)}
FORMS = {
    "2.zarr": {"zarr_format": 2},
    "3.zarr": {"zarr_format": 3},
    "shards.zarr": {"zarr_format": 3, "shards": (730, 16, 16)},
    "a.nc": {},
}


def store(site, name, data=DATA, chunk=CHUNK, **options):
    path, options = site.folder / name, FORMS.get(name, {"zarr_format": 2}) | options
    if path.suffix == ".nc":
        data.to_netcdf(path, encoding={v: {"chunksizes": chunk, "zlib": True} for v in data})
    else:
        each = {"chunks": chunk, "shards": options.pop("shards", None)}
        data.to_zarr(path, mode="w", encoding=dict.fromkeys(data, each), **options)
    return f"{site.url}/{name}"


def bytes_asked(request):
    first, last = (request.headers["Range"] or "bytes=0-0")[6:].split("-")
    return int(last) - int(first) + 1


def is_for_values(request):
    """Tell a request for values of tas from one for metadata."""
    return bytes_asked(request) > 30_000 and re.search(r"/tas/|\.nc", request.path)


class Meeting:
    """Holds some requests back until three are under way at once, however slow the machine."""

    def __init__(self, is_held):
        self.is_held, self.waiting, self.met = is_held, [], threading.Event()

    def __call__(self, request):
        if self.is_held(request):
            self.waiting.append(request)
            if len(self.waiting) >= 3:
                self.met.set()
            self.met.wait(3)
            self.waiting.remove(request)


@pytest.mark.parametrize("name", FORMS)
def test_only_the_needed_chunks_come_once_and_side_by_side(site, name):
    url = store(site, name)
    data = xbias.open(url, var="tas")
    opening = site.bytes_sent()
    site.fault = Meeting(is_for_values)
    found = pickle.loads(pickle.dumps(data)).isel(PART).compute(scheduler="synchronous")
    xr.testing.assert_identical(found, read(site.folder / name, var="tas").isel(PART))
    if name == "a.nc":
        with h5py.File(site.folder / name) as file:
            chunk = file["tas"].id.get_chunk_info(0).size
    else:
        chunk = sum(p.stat().st_size for p in (site.folder / name / "tas").rglob("*")) / 16
    assert (
        0.8 < (site.bytes_sent() - opening) / (6 * chunk) <= site.bytes_sent() / (6 * chunk) < 1.2
    )
    assert site.bytes_sent_twice() == 0 and site.fault.met.is_set()

    site.forget()
    xr.testing.assert_identical(xbias.open(url, var="tas").isel(PART).load(), found)
    assert site.bytes_sent() == 0


@pytest.mark.parametrize("name", ["2.zarr", "a.nc"])
def test_readers_that_share_the_cache_share_the_work(site, name, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE", 50_000)
    sent = pickle.dumps(xbias.open(store(site, name), var="tas")["tas"])
    with ThreadPoolExecutor(3) as threads:
        for found in threads.map(lambda _: pickle.loads(sent).values, range(3)):
            np.testing.assert_array_equal(found, TAS)
    assert site.bytes_sent_twice() == 0


@pytest.mark.parametrize("name", ["2.zarr", "shards.zarr", "a.nc"])
def test_a_chunk_that_fails_is_an_error_and_is_not_remembered(site, name):
    lazy = xbias.open(store(site, name, DATA[["tas"]][{"time": slice(730)}]))["tas"]
    for fault in (403, 500, 204, ("cut", 0)):
        site.fault = lambda request, fault=fault: fault if is_for_values(request) else None
        with pytest.raises(xbias.XbiasError, match=f"{name} cannot be read"):
            lazy[0, 0, 0].compute(scheduler="synchronous")
    site.fault = None
    np.testing.assert_array_equal(lazy, TAS[:730])


def test_only_a_chunk_that_the_server_lacks_is_missing(site):
    data = DATA[["tas"]].where(DATA.lon > 10.7)
    url = store(site, "2.zarr", data, write_empty_chunks=False)
    assert not (site.folder / "2.zarr/tas/0.0.0").exists()
    np.testing.assert_array_equal(read(url)["tas"], data["tas"])

    (site.folder / "2.zarr/tas/1.1.1").write_bytes(b"")
    with pytest.raises(xbias.XbiasError, match=r"tas/1\.1\.1 .* is cut short"):
        read(url)


@pytest.mark.parametrize(("head", "said"), [(None, "100 of"), (("unframed", 0), "length of tas/")])
def test_a_chunk_without_a_stated_length_is_not_trusted(site, head, said):
    site.ranges = False
    lazy = xbias.open(store(site, "2.zarr", DATA.isel(time=slice(9))))["tas"][0, 0, 0]
    site.fault = lambda r: (
        ("/tas/" in r.path and (("unframed", 100) if r.command == "GET" else head)) or None
    )
    with pytest.raises(xbias.XbiasError, match=said):
        lazy.compute()


@pytest.mark.parametrize("name", ["2.zarr", "shards.zarr", "a.nc"])
def test_a_store_that_changes_is_not_mixed_with_the_old_one(site, name):
    tas = TAS[:730, :8, :8]
    url = store(site, name, tas.to_dataset())
    old, state = xbias.open(url)["tas"], stamp(local_copy(url))
    old[:365].compute()
    store(site, name, tas.to_dataset() + 1)
    with pytest.raises(xbias.XbiasError, match="has changed on the server"):
        old.compute()
    np.testing.assert_array_equal(xbias.open(url)["tas"], tas + 1)
    with pytest.raises(xbias.XbiasError, match="has changed on the server"):
        old[:365].compute()
    assert stamp(local_copy(url)) != state

    gone = xbias.open(url)["tas"]
    shutil.rmtree(site.folder)
    shutil.rmtree("cache")
    with pytest.raises(xbias.XbiasError, match="has changed on the server"):
        gone.compute()


@pytest.mark.parametrize("versions", [True, False])
def test_a_chunk_that_is_rewritten_alone_is_fetched_again(site, versions):
    site.versions = versions
    url = store(site, "2.zarr")
    read(url, var="tas")
    shutil.copy(site.folder / "2.zarr/tasmax/0.0.0", site.folder / "2.zarr/tas/0.0.0")
    site.forget()
    xr.testing.assert_identical(read(url, var="tas"), read(site.folder / "2.zarr", var="tas"))
    assert len([each for each in site.sent if "/tas/" in each.path]) == (1 if versions else 16)


@pytest.mark.parametrize("name", ["2.zarr", "a.nc"])
def test_a_damaged_cache_is_filled_again(site, cache, name):
    lazy = xbias.open(store(site, name), var="tas")["tas"].isel(PART)
    lazy.compute()
    for at, piece in enumerate(sorted(cache.rglob("*.piece"))):
        piece.write_bytes(piece.read_bytes()[:-9]) if at % 2 else piece.unlink()
    np.testing.assert_array_equal(lazy, TAS.isel(PART))


@pytest.mark.parametrize("form", [2, 3])
def test_groups_and_stores_that_are_not_consolidated(site, form):
    small = DATA.isel(time=slice(9))
    url = store(site, "g.zarr", small, group="model/past", consolidated=False, zarr_format=form)
    with pytest.raises(xbias.XbiasError, match="no consolidated metadata"):
        xbias.open(url)
    site.listing = True
    (site.folder / "g.zarr").rename(site.folder / "v1")
    expected = read(site.folder / "v1")
    for each in (f"{site.url}/v1", f"{site.url}/v1/?token=abc", f"file://{site.folder}/v1"):
        xr.testing.assert_identical(read(each), expected)


@pytest.mark.parametrize("file", [".zmetadata", "tas/.zarray"])
def test_a_remote_store_runs_no_code(site, file):
    site.listing = True
    url = store(site, "2.zarr", DATA.isel(time=slice(9)), consolidated=file == ".zmetadata")
    described = json.loads((path := site.folder / "2.zarr" / file).read_text())
    described.get("metadata", {}).get("tas/.zarray", described)["filters"] = [{"id": "pickle"}]
    path.write_text(json.dumps(described))
    with pytest.raises(xbias.XbiasError, match="could run code"):
        xbias.open(url)


def test_a_message_names_the_url(site):
    url = store(site, "2.zarr", DATA.isel(time=slice(9)))
    with pytest.raises(xbias.XbiasError, match=url):
        xbias.open(f"{url}?key=abc", var="pr")


def test_a_stand_in_is_never_taken_for_the_data(site, tmp_path):
    (source,) = xbias.open(store(site, "2.zarr", DATA.isel(time=slice(9)))).encoding["sources"]
    with pytest.raises(xbias.XbiasError, match="only a stand-in"):
        xbias.open(shutil.copy(source, tmp_path))


def test_netcdf_of_all_kinds_equals_the_local_file(site):
    random = np.random.default_rng(0)
    with netCDF4.Dataset(site.folder / "a.nc", "w") as root:
        root.setncatts({"one": np.float32(1), "many": [1, 2], "empty": "", "text": "Zürich"})
        file = root.createGroup("obs")
        for dim, size in {"time": None, "station": 40, "letter": 4}.items():
            file.createDimension(dim, size)
        file.createVariable("time", "f8", "time").units = "days since 1990-01-01"
        file["time"][:] = np.arange(400)
        file.createVariable("station", str, "station")[:] = np.array([f"é{n}" for n in range(40)])
        file.createVariable("name", "S1", ("station", "letter"))[:] = np.full((40, 4), b"a")
        file.createVariable("height", "f4")[...] = 2
        file.createVariable("plain", "f4", ("station", "letter"))[:] = random.random((40, 4))
        file.createVariable("letter", "f4", "station")[:] = np.arange(40)
        file.createVariable("unwritten", "f4", "station", fill_value=-1)
        for name, kind, steps, options in [
            ("packed", "i2", 400, {"zlib": True, "fletcher32": True, "chunksizes": (3, 40)}),
            ("big", ">f4", 400, {"endian": "big", "chunksizes": (90, 7)}),
            ("short", "f4", 250, {"fill_value": -9, "chunksizes": (1, 40)}),
        ]:
            held = file.createVariable(name, kind, ("time", "station"), **options)
            held.setncatts({"scale_factor": 0.01} if name == "packed" else {})
            held[:steps] = random.random((steps, 40))
    found, expected = read(f"{site.url}/a.nc"), read(site.folder / "a.nc")
    assert local_copy(f"{site.url}/a.nc").stat().st_size < 100
    xr.testing.assert_identical(found, expected)
    assert {n: v.dtype for n, v in found.items()} == {n: v.dtype for n, v in expected.items()}


def test_the_index_of_many_chunks_comes_in_few_turns(site):
    maps = temperature(1991, 1995, seed=1, shape=(2, 2)).to_dataset()
    lazy = xbias.open(store(site, "a.nc", maps, (1, 2, 2)))["tas"]
    site.fault = Meeting(lambda request: bytes_asked(request) == 3136)  # The size of a node.
    np.testing.assert_array_equal(lazy[-1], maps["tas"][-1])
    assert site.fault.met.is_set() and site.bytes_sent_twice() == 0


@pytest.mark.parametrize("why", ["no ranges", "no versions", "netcdf3", "plug-in", "cut short"])
def test_what_cannot_be_read_in_parts_is_fetched_whole(site, why):
    site.ranges, site.versions, path = (
        why != "no ranges",
        why != "no versions",
        site.folder / "a.nc",
    )
    if why == "plug-in" and not netCDF4.__has_zstandard_support__:
        pytest.skip("netCDF4 has no zstd")
    encoding = {"tas": {"compression": "zstd"}} if why == "plug-in" else {}
    TAS[:99].to_netcdf(
        path, format="NETCDF3_64BIT" if why == "netcdf3" else None, encoding=encoding
    )
    if why == "cut short":
        path.write_bytes(path.read_bytes()[:-999])
        with pytest.raises(xbias.XbiasError, match="cut short"):
            xbias.open(f"{site.url}/a.nc")
    else:
        np.testing.assert_array_equal(xbias.open(f"{site.url}/a.nc")["tas"], TAS[:99])
    assert site.bytes_sent() == path.stat().st_size
