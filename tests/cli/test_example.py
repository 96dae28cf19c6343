import pytest
import xarray as xr

import xbias
from xbias.cli.main import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exit_code(*words):
    with pytest.raises(SystemExit) as end:
        main(["example", *words])
    return end.value.code


def test_each_example_is_written_under_its_name():
    assert exit_code("river", "terrain") == 0
    for name in ("river", "terrain"):
        xr.testing.assert_equal(xbias.open(f"{name}.nc"), xbias.example(name))


def test_nothing_is_written_if_a_name_is_unknown_or_a_file_exists(tmp_path, capsys):
    (tmp_path / "terrain.nc").write_text("mine")
    assert exit_code("river", "../terain") == 1
    assert "model_terrain" in capsys.readouterr().err
    assert exit_code("river", "terrain") == 1
    assert "--overwrite" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
