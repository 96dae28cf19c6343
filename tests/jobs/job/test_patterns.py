import pytest

import xbias
from tests.jobs.jobs import run, save, write_job
from tests.synthetic import rain
from xbias.jobs.job import patterns

KEYS = {"hist": None, "sim": "in_{model}_{experiment}.nc", "method": "scaling"}


@pytest.mark.parametrize("name", ["in_.._low", "in_a_..", "in_._low", "in_{years}_low"])
def test_a_name_that_is_found_cannot_leave_the_output_folder(tmp_path, name):
    save(tmp_path, ref=rain(1991, 1992, seed=1), **{name: rain(1991, 1992, seed=2)})
    job = write_job(tmp_path, {"pr": {}}, output="out/{model}/{experiment}/pr.nc", **KEYS)
    before = set(tmp_path.rglob("*"))
    with pytest.raises(xbias.XbiasError, match="cannot be part of an output's name"):
        run(job)
    assert set(tmp_path.rglob("*")) == before


def test_a_model_called_tilde_is_not_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    save(tmp_path, ref=rain(1991, 1992, seed=1), **{"in_~_low": rain(1991, 1992, seed=2)})
    run(write_job(tmp_path, {"pr": {}}, output="{model}/{experiment}.nc", **KEYS))
    assert (tmp_path / "~/low.nc").exists() and not (tmp_path / "home").exists()


def test_names_are_found_in_windows_paths(monkeypatch):
    paths = [r"C:\data\a\v1\x\pr_low.nc", r"C:\data\b\pr_high.nc"]
    with monkeypatch.context() as patch:
        patch.setattr(patterns.glob, "glob", lambda *_, **__: paths)
        patch.setattr(patterns.os, "sep", "\\")
        found = patterns.matches(r"C:\data\{model}\**\pr_{experiment}.nc", {"model", "experiment"})
    assert found == [{"model": "a", "experiment": "low"}, {"model": "b", "experiment": "high"}]
