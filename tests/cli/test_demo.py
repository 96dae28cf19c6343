import re
from functools import partial

import pytest

from xbias.cli.main import main
from xbias.demo import job as demo
from xbias.evaluation.pages import report


def test_the_demo_removes_the_bias_and_ends_with_its_reports(tmp_path, capsys, monkeypatch):
    smaller = partial(demo.patterned_country, cells=10, model_cells=4, modelled=(1985, 2024))
    monkeypatch.setattr(demo, "patterned_country", smaller)
    monkeypatch.setattr(demo, "_JOB", f"workers = 0\n{demo._JOB}")
    monkeypatch.setattr(report, "PLOTS", {"cycle": report.PLOTS["cycle"]})
    monkeypatch.setattr("xbias.compute.cluster.workers.start_fork_server", lambda: None)
    for code in (0, 1):
        with pytest.raises(SystemExit) as end:
            main(["demo", str(tmp_path)])
        assert end.value.code == code
    out, err = capsys.readouterr()
    biases = re.findall(r"  (\w+) \(.*\) +([\d.]+) +([\d.]+)", out)
    assert [name for name, _, _ in biases] == ["pr", "tasmin", "tasmax"]
    assert all(float(after) < 0.05 * float(before) for _, before, after in biases)
    for name, _, _ in biases:
        page = tmp_path / "corrected" / f"{name}.html"
        assert f"\n  {page}\n" in out and "No serious problem" in page.read_text()
    assert "observations.nc exists" in err
