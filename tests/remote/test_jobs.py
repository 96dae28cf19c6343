"""A job from a catalogue of stores on loopback: what it fetches, and what it keeps on record."""

import hashlib
import json
import re

import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import read, run, save, write_job
from tests.synthetic import temperature
from xbias.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:.*onsolidated")

TOKEN = "made-up-t0ken"
YEARS = {"historical": (1991, 1996), "ssp245": (2051, 2056)}
MODEL = {
    name: temperature(*years, seed=years[0], shape=(12, 12)).astype("f4")
    for name, years in YEARS.items()
}
REF = temperature(1993, 1996, seed=1, shape=(12, 12))
PART = {"train": "1993:1996", "period": "2052:2055", "region": [7, 45, 12.5, 46]}


@pytest.fixture
def job(site, tmp_path):
    rows = ["source_id,experiment_id,variable_id,path"]
    for name, tas in MODEL.items():
        data = tas.to_dataset().assign_attrs(tracking_id=f"hdl:1/{name}-1\nhdl:1/{name}-2")
        encoding = {"tas": {"chunks": (365, 4, 12)}}
        data.to_zarr(site.folder / f"{name}.zarr", zarr_format=2, encoding=encoding)
        rows.append(f"A,{name},tas,{name}.zarr")
    (site.folder / "catalogue.csv").write_text("\n".join(rows))
    save(tmp_path, ref=REF)
    keys = {"catalogue": f"{site.url}/catalogue.csv", "hist": None, "sim": None, "log": "job.log"}
    job = write_job(tmp_path, {"tas": {"method": "scaling"}}, experiments="ssp245", **keys, **PART)
    options = f'[storage_options."{site.url}"]\nheaders = {{ Authorization = "Bearer {TOKEN}" }}'
    job.write_text(f"{job.read_text()}\n{options}")
    return job


def test_an_interrupted_job_fetches_what_it_needs_once(site, job, tmp_path):
    def guarded(request):
        if request.headers["Authorization"] != f"Bearer {TOKEN}":
            return 401
        return 503 if is_down and request.path.endswith("ssp245.zarr/tas/4.0.0") else None

    is_down, site.fault, site.delay = True, guarded, 0.01
    assert "503" in run(job, ok=False).problems()
    is_down = False
    (output,) = run(job).as_json()["outputs"]
    expected = MODEL["ssp245"].bc.scaling(REF, MODEL["historical"], **PART)
    xr.testing.assert_allclose(read("out.nc")["tas"], expected)
    chunks = {each.path for each in site.sent if re.search(r"/tas/\d", each.path)}
    assert chunks == {
        f"/{name}.zarr/tas/{year}.0.0"
        for name, years in {"historical": range(2, 6), "ssp245": range(1, 5)}.items()
        for year in years
    }
    assert site.bytes_sent_twice() == 0

    assert output["checksums"] == {
        str(tmp_path / "out.nc"): hashlib.sha256((tmp_path / "out.nc").read_bytes()).hexdigest()
    }
    assert output["tracking_ids"]["sim"] == {
        f"{site.url}/ssp245.zarr": ["hdl:1/ssp245-1", "hdl:1/ssp245-2"]
    }
    site.forget()
    (again,) = run(job).as_json()["outputs"]
    assert again == output | {"status": "up to date"} and site.bytes_sent() == 0
    assert json.loads((tmp_path / "job.summary.json").read_text())["outputs"] == [again]

    log = (tmp_path / "job.log").read_text()
    assert re.findall(r"Z INFO +Outputs: 1 ([a-z ]+)", log) == ["failed", "written", "up to date"]
    assert re.search("ERROR +out.nc: .*503", log)
    for path in set(tmp_path.rglob("*")) - {job}:
        assert path.is_dir() or TOKEN.encode() not in path.read_bytes()


def test_a_command_that_regrids_fetches_only_its_years_and_rows(site, job, tmp_path, capsys):
    fine = REF[:, :3, :3].assign_coords(lat=[45.05, 45.1, 45.15], lon=[8.1, 8.2, 8.3])
    save(tmp_path, fine=fine)
    line = (
        f"adjust --ref fine.nc --hist {site.url}/historical.zarr --sim {site.url}/ssp245.zarr "
        "--method scaling --train 1993:1996 --period 2053:2054 -o "
    )
    with pytest.raises(SystemExit, match="0"):
        main(f"{line} out.nc".split())
    whole = MODEL["ssp245"].bc.scaling(fine, MODEL["historical"], train="1993:1996")
    xr.testing.assert_allclose(read("out.nc")["tas"], whole.sel(time=slice("2053", "2054")))
    found = re.findall(r"ssp245.zarr/tas/(\d)\.(\d)", " ".join(site.requests))
    assert {year for year, _ in found} == {"2", "3"} and "2" not in {row for _, row in found}

    with pytest.raises(SystemExit, match="1"):
        main(f"{line} wrong.nc --sim-units degC --hist-units degC".split())
    assert "degC" in capsys.readouterr().err and not (tmp_path / "wrong.nc").exists()


def test_a_fault_in_storage_options_does_not_quote_them(tmp_path):
    job = write_job(tmp_path, {"tas": {}}, storage_options=TOKEN)
    with pytest.raises(xbias.XbiasError, match="storage_options: should be a table"):
        run(job, log=tmp_path / "run.log")
    assert re.search("ERROR +storage_options: should", (tmp_path / "run.log").read_text())
