"""Whole files by URL: downloads that wait, try again and go on, and what a URL may hold."""

import itertools
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xbias
from tests.jobs.jobs import read
from tests.synthetic import temperature
from xbias.errors import redacted
from xbias.remote import cache as pieces
from xbias.remote import servers, web
from xbias.remote.access import options_for
from xbias.remote.fetching import local_copy, matching
from xbias.remote.urls import is_pattern

BYTES = np.random.default_rng(0).bytes(60_000)


@pytest.fixture
def url(site):
    (site.folder / "a.bin").write_bytes(BYTES)
    return f"{site.url}/a.bin"


def in_turn(*faults):
    """Meet the first requests for bytes with these faults."""
    left = list(faults)
    return lambda request: left.pop(0) if left and request.command == "GET" else None


def test_a_download_lasts_as_long_as_bytes_come(site, monkeypatch):
    import aiohttp

    monkeypatch.setattr(aiohttp.client, "DEFAULT_TIMEOUT", aiohttp.ClientTimeout(total=0.1))
    monkeypatch.setattr(web, "SILENCE", 1)
    (site.folder / "a.txt").write_text("line\n" * 10)
    site.ranges, site.fault = False, in_turn(("slow", 9), ("slow", 0.12), *[400] * 9)
    assert local_copy(f"{site.url}/a.txt").read_text() == "line\n" * 10


def test_waits_grow_and_end(site, url, monkeypatch):
    waits = []
    monkeypatch.setattr(servers, "WAITS", (1, 2, 4))
    monkeypatch.setattr(servers, "sleep", waits.append)
    site.fault = in_turn(503, 429, 502, 503)
    with pytest.raises(xbias.XbiasError, match="answered 503"):
        local_copy(url)
    assert np.allclose(waits, [1, 2, 4], rtol=0.25)
    site.fault = in_turn(503, 500, 504)
    assert local_copy(url).read_bytes() == BYTES


def test_a_download_goes_on_where_it_broke_off_even_in_a_later_run(site, url):
    site.fault = in_turn(*[("cut", 5000)] * 6, 403)
    with pytest.raises(xbias.XbiasError, match="403"):
        local_copy(url)
    assert local_copy(url).read_bytes() == BYTES and site.bytes_sent() == len(BYTES)


def test_without_ranges_a_broken_download_starts_again(site, url):
    site.ranges, site.fault = False, in_turn(("cut", 5000), ("unframed", 7000))
    assert local_copy(url).read_bytes() == BYTES


def test_a_file_that_changes_between_its_parts_is_not_pieced_together(site, url):
    def replacing(request):
        if len(site.requests) == 2:
            (site.folder / "a.bin").write_bytes(BYTES[::-1])

    site.fault = replacing
    with pytest.raises(xbias.XbiasError, match="has changed on the server"):
        local_copy(url)
    assert local_copy(url).read_bytes() == BYTES[::-1]


def test_a_server_that_refuses_head_is_still_asked_for_the_version(site, url):
    site.fault = lambda request: 403 if request.command == "HEAD" else None
    assert local_copy(url) == local_copy(url) and site.bytes_sent() == len(BYTES) + 1


def test_any_ranges_in_any_order_give_the_files_bytes_once(site, url, tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE", 25_000)
    folders, ends = itertools.count(), st.integers(0, len(BYTES) + 99)

    @settings(max_examples=12)
    @given(st.lists(st.tuples(ends, ends).map(sorted), max_size=4))
    def check(spans):
        site.forget()
        origin = pieces.Origin(web.WebServer(url, {}), "", tmp_path / str(next(folders)))
        file = origin.current(range(10))
        for start, stop in spans:
            assert file.read(range(start, stop)) == BYTES[start:stop]
        needed = set(range(10)).union(*(range(len(BYTES))[start:stop] for start, stop in spans))
        assert len(needed) <= site.bytes_sent() <= 1.02 * len(needed)

    check()


@pytest.mark.parametrize("query", ["?pr[0:1:1]", "?pr[(2000-01-01T00:00:00Z):1:(last)]", "?a=*"])
def test_a_query_is_no_pattern_and_is_not_shown(site, query):
    (site.folder / "a.csv").write_text("date,pr\n2000-01-01,1.5\n2000-01-02,0\n")
    data = xbias.open(url := f"{site.url}/a.csv{query}")
    assert data["pr"].size == 2 and data.encoding["sources"][0].endswith("/a.csv")
    assert "?" in site.requests[0] and redacted(url) == f"{site.url}/a.csv"
    assert is_pattern("s3://b/pr_19?[0-4].nc") and is_pattern("s3://b/pr.nc?")


def test_a_folder_that_cannot_be_listed_is_not_taken_for_empty(site):
    names = ["a/deep/pr_3.nc", "a/pr_1.nc", "b/pr_2.nc", "b/tas.nc"]
    for path in (site.folder / name for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    site.listing, site.fault = True, in_turn(None, 503)
    for pattern, found in {
        "*/pr_?.nc": names[1:3],
        "**/pr*": names[:3],
        "?/deep/*": names[:1],
    }.items():
        assert matching(f"{site.url}/{pattern}") == [f"{site.url}/{name}" for name in found]
    site.fault = lambda request: 500 if request.path == "/b/" else None
    with pytest.raises(xbias.XbiasError, match="cannot be listed"):
        matching(f"{site.url}/*/pr_?.nc")


def test_a_changed_zip_is_read_again(site):
    tas = temperature(1991, 1991, seed=1)
    for more in (0, 1):
        xbias.write(tas + more, "a.zarr", overwrite=True)
        with zipfile.ZipFile(site.folder / "z.zip", "w") as archive:
            archive.writestr("t/a.csv", f"date,pr\n2000-01-01,{more}\n2000-01-02,{more}\n")
            for path in filter(lambda each: each.is_file(), site.folder.parent.glob("a.zarr/**/*")):
                archive.write(path, path.relative_to(site.folder.parent / "a.zarr"))
        for name in ("t/a.csv", "t/*.csv"):
            assert xbias.open(f"zip://{name}::{site.url}/z.zip")["pr"].mean() == more
        np.testing.assert_array_equal(read(f"zip://::{site.url}/z.zip")["tas"], tas + more)


def test_options_go_only_to_the_urls_that_they_are_for():
    given = {"a": 1, "https://x.org": {"b": 2}, "https://x.org/in": {"b": 3}, "s3://": {"a": 4}}
    found = {
        "https://x.org/a.nc": {"a": 1, "b": 2},
        "https://x.org/in/a.nc": {"a": 1, "b": 3},
        "https://x.org.uk/a.nc": {"a": 1},
        "simplecache::s3://bucket/a.nc": {"a": 4},
    }
    assert {url: options_for(url, given) for url in found} == found
    assert options_for("https://x.org/catalogue.json", {"anon": True}) == {}
    with pytest.raises(xbias.XbiasError, match="storage_options must map"):
        options_for("s3://b/a.nc", {"s3://b": "password"})


def test_an_error_that_quotes_an_option_does_not_show_it(url):
    with pytest.raises(xbias.XbiasError, match=r"\*\*\*") as raised:
        xbias.open(url, storage_options={"ssl": "made-up-s3cr3t"})
    assert "s3cr3t" not in str(raised.value)


def test_crumbs_in_the_cache_do_not_split_a_request(site, url, tmp_path):
    file = pieces.Origin(web.WebServer(url, {}), "", tmp_path / "parts").current(range(16))
    file.fetch(range(at, at + 16) for at in range(0, len(BYTES), 10_000))
    site.forget()
    assert file.read(range(len(BYTES))) == BYTES and len(site.requests) == 1
