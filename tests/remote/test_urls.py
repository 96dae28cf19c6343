"""Inputs, fits and outputs by URL, on servers of the test's own on loopback."""

import hashlib
import json
import os
import shutil
import threading
import time
import uuid
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import fsspec
import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import read, run, save, write_job
from tests.synthetic import temperature
from xbias.cli.main import main
from xbias.errors import redacted
from xbias.publish import stamp
from xbias.remote import fetching

SECRET = "made-up-s3cr3t"
DATA = {role: temperature(1991, 1992, seed=at) for at, role in enumerate(["ref", "hist", "sim"])}


@pytest.fixture(scope="module")
def s3():
    """moto's S3, behind a gate that notes each request and may refuse it."""
    if not os.environ.get("CI"):
        pytest.importorskip("s3fs"), pytest.importorskip("moto")
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    moto, state = (
        create_backend_app("s3"),
        SimpleNamespace(refuses=None, only_public=False, requests=[]),
    )

    def gate(environ, respond):
        state.requests.append(request := f"{environ['REQUEST_METHOD']} {environ['PATH_INFO']}")
        is_foreign = state.only_public and "HTTP_AUTHORIZATION" in environ
        if is_foreign or (state.refuses and state.refuses(request)):
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            respond("403 Forbidden", [("Content-Type", "application/xml")])
            return [b"<Error><Code>AccessDenied</Code><Message>Denied</Message></Error>"]
        return moto(environ, respond)

    server = make_server("127.0.0.1", 0, gate, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        settings = {
            "ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
            "ACCESS_KEY_ID": "made-up",
            "SECRET_ACCESS_KEY": SECRET,
            "DEFAULT_REGION": "us-east-1",
            "EC2_METADATA_DISABLED": "true",
            "CONFIG_FILE": os.devnull,
            "SHARED_CREDENTIALS_FILE": os.devnull,
        }
        for name, value in settings.items():
            patch.setenv(f"AWS_{name}", value)
        # No other source of credentials is left, so nothing but this server is ever asked.
        for name in os.environ.keys() - {f"AWS_{name}" for name in settings}:
            if name.startswith("AWS_"):
                patch.delenv(name)
        patch.setenv("BOTO_CONFIG", os.devnull)
        patch.setenv("NO_PROXY", "127.0.0.1")
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": settings["ENDPOINT_URL"]})
        state.system = fsspec.filesystem("s3")
        yield state
        state.system.clear_instance_cache()
    server.shutdown()


@pytest.fixture
def bucket(s3):
    s3.refuses, s3.only_public = None, False
    s3.system.mkdir(name := uuid.uuid4().hex)
    return f"s3://{name}"


def test_inputs_fits_and_outputs(s3, bucket, capsys):
    for year in ("1991", "1992"):
        xbias.write(DATA["ref"].sel(time=year), f"{bucket}/ref_{year}.nc")
    xbias.write(DATA["sim"], f"{bucket}/sim.zarr")
    ref = xbias.open(f"{bucket}/ref_*.nc")
    xbias.Scaling().fit(ref, DATA["hist"]).save(f"{bucket}/fit.zarr")
    line = f"adjust --sim {bucket}/sim.zarr --fit {bucket}/fit.zarr -o {bucket}/"
    for end in ("a.zarr", "b.zarr --workers 0"):
        with pytest.raises(SystemExit, match="0"):
            main(f"{line}{end}".split())
        expected = DATA["sim"].bc.scaling(DATA["ref"], DATA["hist"])
        xr.testing.assert_equal(xr.open_zarr(f"{bucket}/{end[:6]}")["tas"], expected)
    assert f"Wrote {bucket}/b.zarr" in capsys.readouterr().out and os.listdir() == ["cache"]  # noqa: PTH208
    with pytest.raises(xbias.XbiasError, match="exists"):
        xbias.write(DATA["ref"], f"{bucket}/sim.zarr")
    with pytest.raises(xbias.XbiasError, match="would change an input"):
        xbias.write(xbias.open(f"{bucket}/sim.zarr"), f"{bucket}/sim.zarr", overwrite=True)
    s3.system.pipe_file(f"{bucket}/mine.zarr/notes.txt", b"precious")
    with pytest.raises(xbias.XbiasError, match="not an earlier output"):
        xbias.write(DATA["ref"], f"{bucket}/mine.zarr", overwrite=True)


@pytest.mark.filterwarnings("ignore:.*consolidated")
@pytest.mark.parametrize(("form", "lost"), [(2, "tas/0.0.0"), (2, "tas/.zarray"), (3, "c/0/0/0")])
def test_a_failed_upload_leaves_nothing_that_opens(s3, bucket, form, lost):
    url = xbias.write(DATA["ref"].rename("old"), f"{bucket}/out.zarr", zarr_format=form)
    s3.refuses = lambda request: request.startswith("PUT") and request.endswith(lost)
    with pytest.raises(xbias.XbiasError, match=f"{url} cannot be written"):
        xbias.write(DATA["sim"], url, overwrite=True, zarr_format=form)
    s3.refuses = None
    with pytest.raises(xbias.XbiasError, match="not finished"):
        xbias.open(url)
    with pytest.raises((FileNotFoundError, ValueError)):
        xr.open_zarr(url)
    xr.testing.assert_equal(read(xbias.write(DATA["sim"], url)), DATA["sim"].to_dataset())


def test_a_job(s3, bucket, tmp_path):
    for name, role in {"ref": "ref", "a/hist": "hist", "a/sim": "sim"}.items():
        xbias.write(DATA[role], f"{bucket}/{name}.nc")
    keys = {"ref": "ref.nc", "hist": "{model}/hist.nc", "sim": "{model}/sim.nc"}
    keys = {key: f"{bucket}/{each}" for key, each in (keys | {"output": "{model}.zarr"}).items()}
    job = write_job(tmp_path, {"tas": {"method": "scaling"}}, **keys)
    s3.refuses = lambda request: request.startswith("PUT") and request.endswith("tas/0.0.0")
    assert "cannot be written" in run(job, ok=False).problems()
    s3.refuses = None
    assert run(job).cells_corrected == 0
    s3.requests.clear()
    assert run(job).outcomes[0].status == "up to date"
    assert not [each for each in s3.requests if each.startswith("GET") and each.endswith(".nc")]
    xbias.write(DATA["ref"], f"{bucket}/a/sim.nc", overwrite=True)
    s3.refuses = lambda request: request.startswith("GET") and request.endswith("sim.nc")
    assert "cannot be read" in run(job, ok=False).problems()
    s3.refuses = None
    (found,) = run(job).as_json()["outputs"]
    assert (found["reason"], found["files"]) == ("sim changed", [f"{bucket}/a.zarr"])
    expected = DATA["ref"].bc.scaling(DATA["ref"], DATA["hist"])
    xr.testing.assert_equal(read(f"{bucket}/a.zarr")["tas"], expected)
    assert {path.name for path in tmp_path.iterdir()} == {
        "cache",
        "job.toml",
        "job.summary.json",
        ".xbias",
    }


@pytest.mark.parametrize("credentials", ["none", "refused"])
def test_a_public_bucket_needs_no_credentials(s3, bucket, monkeypatch, credentials):
    xbias.write(DATA["ref"], "a.zarr")
    s3.system.put("a.zarr", f"{bucket}/a.zarr", recursive=True, ACL="public-read")
    # Other options, so that no file system with the credentials is used again.
    options = {"default_block_size": 2**23}
    if credentials == "none":
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    s3.only_public = True
    xr.testing.assert_equal(read(f"{bucket}/a.zarr", storage_options=options)["tas"], DATA["ref"])
    with pytest.raises(xbias.XbiasError, match="cannot be read"):
        xbias.open(f"{bucket}/a.zarr", storage_options=options | {"anon": False})


def test_a_version_id_is_honoured_or_refused(s3, bucket):
    s3.system.make_bucket_versioned(bucket.removeprefix("s3://"))
    url = xbias.write(DATA["ref"], f"{bucket}/a.nc")
    first = s3.system.info(url, refresh=True)["VersionId"]
    xbias.write(DATA["sim"], url, overwrite=True)
    xr.testing.assert_equal(read(f"{url}?versionId={first}")["tas"], DATA["ref"])
    xr.testing.assert_equal(read(url)["tas"], DATA["sim"])
    for wrong in (f"{url}?versionId=0", f"{bucket}/a.zarr?versionId={first}"):
        with pytest.raises(xbias.XbiasError, match="versionId"):
            xbias.open(wrong)


def test_a_lazy_input_has_the_state_that_its_whole_copy_had(s3, bucket, tmp_path):
    """Earlier versions copied inputs whole, and their jobs' outputs rest on that state."""
    for name in ("a.zarr", "a.nc"):
        url = xbias.write(DATA["ref"], f"{bucket}/{name}")
        for key, info in s3.system.find(url, detail=True).items():
            (copy := tmp_path / key).parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(s3.system.cat_file(key))
            version = hashlib.sha256(f"{info['ETag']!r}{info['LastModified']!r}".encode())
            os.utime(copy, (int.from_bytes(version.digest()[:4]) // 4,) * 2)
        assert fetching.remote_at(lazy := fetching.local_copy(url))
        assert stamp(lazy) == stamp(tmp_path / url.removeprefix("s3://"))


def test_a_moved_project_owns_its_outputs_and_a_copy_does_not(tmp_path):
    save(tmp_path / "first", **DATA)
    keys = {"output": f"memory://{uuid.uuid4().hex}/out.nc", "method": "scaling"}
    run(write_job(tmp_path / "first", {"tas": {}}, **keys))
    shutil.copytree(tmp_path / "first", tmp_path / "copy")
    copy = write_job(tmp_path / "copy", {"tas": {"group": "season"}}, **keys)
    assert "another job file" in run(copy, ok=False).problems()

    moved = (tmp_path / "first").rename(tmp_path / "moved")
    shutil.rmtree(tmp_path / "copy/.xbias")  # Now it is a stranger with the same name.
    assert "another job file" in run(copy, ok=False).problems()
    os.utime(moved / "ref.nc", (0, 0))
    (outcome,) = run(moved / "job.toml").outcomes
    assert (outcome.status, outcome.reason) == ("written", "ref changed")


def test_an_upload_clears_what_a_killed_one_left(tmp_path):
    (folder := tmp_path / "server").mkdir()
    own, other = (folder / f".{name}.{uuid.uuid4().hex}.partial" for name in ("a.nc", "b.nc"))
    own.touch()
    other.touch()
    xbias.write(DATA["ref"], f"file://{folder}/a.nc")
    assert set(folder.iterdir()) == {folder / "a.nc", other}


def test_a_job_with_a_report(s3, bucket, tmp_path):
    save(tmp_path, **{role: temperature(1991, 1996, seed=at) for at, role in enumerate(DATA)})
    job = write_job(tmp_path, {"tas": {"method": "scaling"}}, output=f"{bucket}/a.nc", report=True)
    s3.system.pipe_file(index := f"{bucket}/job.index.html", b"mine")
    with pytest.raises(xbias.XbiasError, match="is no index page"):
        run(job)
    s3.system.rm_file(index)
    for status in ("written", "up to date"):
        found = run(job).as_json()
        (output,) = found["outputs"]
        assert (output["status"], output["report"]) == (status, f"{bucket}/a.html")
        assert found["index_page"] == index and b'href="./a.html' in s3.system.cat_file(index)
    assert b"<html" in s3.system.cat_file(f"{bucket}/a.html")


def test_copies_that_are_not_opened_for_a_month_are_deleted(tmp_path):
    save(tmp_path, **DATA)
    urls = {role: f"file://{tmp_path}/{role}.nc" for role in DATA}
    copies = {role: fetching.local_copy(url) for role, url in urls.items()}
    (own := tmp_path / "cache/notes").mkdir()
    (own / ".lock").touch()
    ages = {copies["ref"].parent: 32, copies["hist"].parent: 29, copies["sim"].parent: 32, own: 99}
    for folder, days in ages.items():
        os.utime(folder, (time.time() - days * 86_400,) * 2)
    fetching._delete_unused.cache_clear()
    xbias.open(urls["sim"])
    assert [folder.exists() for folder in ages] == [False, True, True, True]
    xr.testing.assert_equal(read(urls["ref"])["tas"], DATA["ref"])


def test_credentials_are_neither_shown_nor_stored(s3, tmp_path):
    save(served := tmp_path / "served", **DATA)
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served)
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    start = f"http://me:{SECRET}@127.0.0.1:{server.server_port}"
    keys = {"ref": "ref.nc", "hist": "hist.nc", "sim": "{model}.nc"}
    keys = {key: f"{start}/{name}?signature={SECRET}" for key, name in keys.items()}
    keys |= {"models": ["sim", "absent"], "output": "{model}.zarr"}
    said = []
    try:
        job = write_job(tmp_path, {"tas": {"method": "scaling"}}, **keys)
        summary = run(job, ok=False, said=said)
    finally:
        server.shutdown()
    assert [each.status for each in summary.outcomes] == ["written", "failed"]
    assert f"http://127.0.0.1:{server.server_port}/absent.nc cannot be read" in summary.problems()
    assert SECRET not in json.dumps(said)
    for path in set(tmp_path.rglob("*")) - {job}:
        assert SECRET not in str(path) and (
            path.is_dir() or SECRET.encode() not in path.read_bytes()
        )
    with pytest.raises(xbias.XbiasError, match="no credentials in a URL"):
        xbias.open(f"s3://me:{SECRET}@bucket/a.nc")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("in sftp://me:p@ss@host/a.nc now", "in sftp://host/a.nc now"),
        ("/job/ftp:/me:a/b@host/a.zarr exists", "ftp://host/a.zarr exists"),
        ("'https://host:8000/a@b.nc?x=1&sig=2'", "'https://host:8000/a@b.nc'"),
        ("s3://bucket/pr_????.nc, or a@b?c=d", "s3://bucket/pr_????.nc, or a@b?c=d"),
    ],
)
def test_what_is_taken_out_of_a_message(text, shown):
    assert redacted(text) == shown
