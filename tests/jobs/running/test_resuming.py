"""Only what has changed is redone, and a failure stops only what rests on it."""

import errno
import json
import os

import pytest
import xarray as xr

from tests.jobs.jobs import assert_same, read, run, save, write_job
from tests.synthetic import rain
from xbias.compute import executor, netcdf_chunks, scratch
from xbias.correction.execute import bridge
from xbias.demo.country import synthetic_country
from xbias.space import tiling

VARIABLES = {"pr": {"group": "month"}}
PATTERNS = {
    "hist": "{model}/hist.nc",
    "sim": "{model}/{experiment}.nc",
    "experiments": ["low", "high"],
    "output": "out/{model}_{experiment}.nc",
}
CELLS, STEPS = 6, 730


@pytest.fixture
def job(tmp_path):
    names = ["ref", *(f"{model}/{name}" for model in "ab" for name in ("hist", "low", "high"))]
    save(tmp_path, **{name: rain(1991, 1992, seed=seed) for seed, name in enumerate(names)})
    return write_job(tmp_path, VARIABLES, **PATTERNS)


def states(summary):
    return {each.output.path.stem: each.status for each in summary.outcomes}


def written(summary):
    return {name for name, status in states(summary).items() if status == "written"}


def assert_right(job, model, experiment):
    ref, hist, sim = (
        read(job.parent / f"{n}.nc") for n in ("ref", f"{model}/hist", f"{model}/{experiment}")
    )
    assert_same(
        job.parent / f"out/{model}_{experiment}.nc", sim.bc.adjust(ref, hist, group="month")
    )


def test_ref_is_read_once_and_each_model_trained_once(job, monkeypatch):
    trained, train = [], bridge.train_block
    monkeypatch.setattr(bridge, "train_block", lambda *a, **k: trained.append(1) or train(*a, **k))
    summary = run(job)
    assert summary.values_read == 7 * CELLS * STEPS and len(trained) == 2
    assert not (job.parent / ".job.toml.scratch").exists()
    record = json.loads((job.parent / "job.summary.json").read_text())
    assert record["ok"] and record["outputs"][0]["counts"]["pr"]["values"] == CELLS * STEPS
    assert_right(job, "b", "high")


def test_only_what_rests_on_a_change_is_redone(job):
    run(job)
    again = run(job)
    assert set(states(again).values()) == {"up to date"} and again.values_read == 0
    save(job.parent, **{"a/low": rain(1991, 1992, seed=9)})
    (job.parent / "out/b_high.nc").unlink()
    assert written(run(job)) == {"a_low", "b_high"}
    assert_right(job, "a", "low")
    os.utime(job.parent / "b/hist.nc", ns=(0, 0))
    assert written(run(job)) == {"b_low", "b_high"}
    assert not written(run(write_job(job.parent, VARIABLES, memory="3GB", **PATTERNS)))
    assert len(written(run(write_job(job.parent, VARIABLES, seed=1, **PATTERNS)))) == 4


def test_files_of_others_are_left_alone(job):
    write_job(job.parent, VARIABLES, **PATTERNS | {"models": ["a"]})
    run(job)
    (job.parent / "out/a_low.nc").write_text("edited by hand")
    summary = run(job, ok=False)
    assert "a_low.nc exists" in summary.problems()
    assert (job.parent / "out/a_low.nc").read_text() == "edited by hand"
    assert written(run(job, overwrite=True)) == {"a_low"}
    write_job(job.parent, VARIABLES, **PATTERNS | {"models": ["a"], "output": PATTERNS["sim"]})
    assert "would change the input" in run(job, ok=False, overwrite=True).problems()


def test_a_record_of_another_format_is_not_trusted(job):
    write_job(job.parent, VARIABLES, **PATTERNS | {"models": ["a"], "experiments": ["low"]})
    run(job)
    path = job.parent / "out/.xbias/a_low.nc.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": scratch.FORMAT + 1}))
    assert "exists" in run(job, ok=False).problems()


def test_damaged_files_stop_only_their_own_outputs(job):
    cut, spoilt = job.parent / "a/low.nc", job.parent / "b/high.nc"
    read(spoilt).to_netcdf(spoilt, encoding={"pr": {"zlib": True, "chunksizes": (73, 2, 3)}})
    whole = {path: path.read_bytes() for path in (cut, spoilt)}
    cut.write_bytes(whole[cut][:2000])
    spoilt.write_bytes(whole[spoilt][:-3000] + bytes(1000) + whole[spoilt][-2000:])
    said = []
    summary = run(job, ok=False, said=said)
    assert written(summary) == {"a_high", "b_low"}
    assert str(cut) in summary.problems() and str(spoilt) in summary.problems()
    told = next(at for at, line in enumerate(said) if summary.problems() in line)
    assert not any("Wrote" in line for line in said[:told])
    for path, content in whole.items():
        path.write_bytes(content)
    assert written(run(job)) == {"a_low", "b_high"}


def test_a_damaged_chunk_is_reported_by_its_dates(tmp_path):
    save(tmp_path, ref=rain(1991, 1992, seed=1), hist=rain(1991, 1992, seed=2))
    for year in (2041, 2042, 2043):
        encoding = {"pr": {"zlib": True, "chunksizes": (73, 2, 3)}}
        rain(year, year, seed=year).to_netcdf(tmp_path / f"sim_{year}.nc", encoding=encoding)
    whole = (spoilt := tmp_path / "sim_2042.nc").read_bytes()
    spoilt.write_bytes(whole[:-1500] + bytes(500) + whole[-1000:])
    problems = run(write_job(tmp_path, VARIABLES, sim="sim_*.nc"), ok=False).problems()
    assert "cannot be read between 2042-01-01 and 2042-12-31" in problems


def fail_after(calls, function):
    count = iter(range(10**6))

    def failing(*arguments):
        if next(count) >= calls:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return function(*arguments)

    return failing


def test_a_full_disk_loses_no_finished_work(job, monkeypatch):
    write_job(job.parent, VARIABLES, **PATTERNS | {"models": ["a"]})
    monkeypatch.setattr(tiling, "_FEWEST_IN_TILE", 4)
    # The disk fills between one tile's two experiments, and then again while writing.
    with monkeypatch.context() as patch:
        patch.setattr(executor, "store_tile", fail_after(3, executor.store_tile))
        assert "No space left" in run(job, ok=False).problems()
    assert not any(job.parent.glob("out/*"))
    with monkeypatch.context() as patch:
        patch.setattr(netcdf_chunks, "fill", fail_after(1, netcdf_chunks.fill))
        summary = run(job, ok=False)
    assert (summary.values_read, summary.cells_reused, summary.cells_corrected) == (0, 10, 2)
    assert {path.name for path in (job.parent / "out").iterdir()} == {".xbias", "a_low.nc"}
    summary = run(job)
    assert written(summary) == {"a_high"} and summary.cells_corrected == 0
    assert_right(job, "a", "low")
    assert_right(job, "a", "high")


def test_work_for_another_period_is_not_taken_up(tmp_path, monkeypatch):
    """A chunk of the model that several tiles share holds only the years that were read."""
    monkeypatch.setattr(tiling, "_FEWEST_IN_TILE", 4)
    made = synthetic_country(cells=4, model_cells=2, observed=(1991, 1992), modelled=(1991, 1996))
    years = {
        f"sim_{year}": made.model[["tasmin"]].sel(time=str(year)) for year in range(1991, 1997)
    }
    ref = save(tmp_path, ref=made.observations[["tasmin"]], **years)[0]
    keys = {"hist": "sim_199[12].nc", "sim": "sim_199[3-6].nc", "method": "scaling"}
    with monkeypatch.context() as patch:
        patch.setattr(netcdf_chunks, "fill", fail_after(0, None))
        run(write_job(tmp_path, {"tasmin": {}}, period="1993:1993", **keys), ok=False)
    run(write_job(tmp_path, {"tasmin": {}}, period="1996:1996", **keys))
    hist, sim = (read(tmp_path / keys[role]) for role in ("hist", "sim"))
    assert_same(tmp_path / "out.nc", sim.bc.scaling(ref, hist, period="1996:1996"))


def test_spoilt_scratch_files_are_made_again(job, monkeypatch):
    write_job(job.parent, VARIABLES, **PATTERNS | {"models": ["a"], "experiments": ["low"]})
    with monkeypatch.context() as patch:
        patch.setattr(netcdf_chunks, "fill", fail_after(0, None))
        run(job, ok=False)
    for piece in (job.parent / ".job.toml.scratch").glob("*/*.piece"):
        with piece.open("r+b") as file:
            file.seek(4096)
            file.write(bytes(4096))
    assert run(job).cells_reused == 0
    assert_right(job, "a", "low")


def test_mislabelled_units_are_found_by_a_dry_run(job):
    save(job.parent, **{"b/low": (rain(1991, 1992, seed=9)).assign_attrs(units="kg m-2 s-1")})
    before, said = set(job.parent.rglob("*")), []
    summary = run(job, dry_run=True, ok=False, said=said)
    assert "b_low.nc" in summary.problems() and "mislabelled" in summary.problems()
    assert "set the job key" in summary.problems() and "-units" not in summary.problems()
    assert list(states(summary).values()).count("planned") == 3
    for line in ("730 steps in about 6 of 6 cells", "about 105 kB before", "Memory:", "Scratch:"):
        assert line in "\n".join(said)
    assert set(job.parent.rglob("*")) == before


def test_swapped_temperatures_are_counted(tmp_path):
    low = rain(1991, 1992, seed=1).assign_attrs(units="degC")
    ref = xr.Dataset({"tasmin": low, "tasmax": low.copy(data=low + 5 + low[::-1].values)})
    sim = ref.copy(deep=True)
    sim["tasmax"][:7, 0, :] = -1
    save(tmp_path, ref=ref, sim=sim)
    summary = run(write_job(tmp_path, {"tasmin": {}, "tasmax": {}}, hist=None))
    assert list(summary.repaired.values()) == [21] and "21 cell-days" in summary.warnings[0]
    again = run(tmp_path / "job.toml")
    record = json.loads((tmp_path / "job.summary.json").read_text())
    assert not written(again)
    assert (record["warnings"], record["repaired"]) == (summary.warnings, summary.repaired)
    save(tmp_path, sim=ref)
    mended = run(tmp_path / "job.toml")
    assert not mended.repaired and not any("cell-days" in text for text in mended.warnings)


@pytest.mark.parametrize("keys", [{}, {"output": "out_{years}.nc", "years_per_file": 1}])
def test_the_output_of_another_job_file_is_left_alone(tmp_path, keys):
    folder, said = tmp_path / "here", []
    save(folder, **{n: rain(1991, 1992, seed=at) for at, n in enumerate(["ref", "hist", "sim"])})
    save(folder, late=rain(2071, 2072, seed=4))
    other = write_job(folder, VARIABLES, sim="late.nc", **keys).rename(folder / "other.toml")
    run(write_job(folder, VARIABLES, **keys), said=said)
    names = "out_1991.nc to out_1992.nc (2 files)" if keys else "out.nc"
    assert f"Wrote {folder / names}" in said
    before = {path: path.read_bytes() for path in folder.glob("out*")}
    for dry_run in (True, False):
        problems = run(other, ok=False, dry_run=dry_run).problems()
        assert f"another job file, {folder / 'job.toml'}" in problems
    assert {path: path.read_bytes() for path in folder.glob("out*")} == before

    # A job knows its own outputs after a move, and with another scratch folder.
    folder = folder.rename(tmp_path / "there")
    assert written(run(write_job(folder, VARIABLES, seed=1, scratch="work", **keys)))
    assert written(run(folder / "other.toml", overwrite=True))
    assert set(read(*folder.glob("out*")).time.dt.year.values) == {2071, 2072}
    assert "other.toml" in run(folder / "job.toml", ok=False).problems()
