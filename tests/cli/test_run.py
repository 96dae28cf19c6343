"""``xbias run``, and ``xbias adjust`` with and without workers."""

import io
import re
import sys

import pytest
import xarray as xr

from tests.jobs.jobs import save, write_job
from tests.synthetic import rain
from xbias.cli.main import main
from xbias.compute import progress
from xbias.demo.country import synthetic_country


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        text = "".join(capsys.readouterr())
        assert end.value.code == code, text
        return text

    return run


def test_progress_counts_and_the_exit_code(command, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    save(tmp_path, ref=rain(1991, 1992, seed=1), a=rain(1991, 1992, seed=2))
    keys = {"hist": None, "sim": "{model}.nc", "models": ["a", "b"], "output": "{model}.zarr"}
    write_job(tmp_path, {"pr": {"group": "month"}}, **keys)
    text = command("run job.toml --workers 0", code=1)
    for expected in (
        "100 % done, about 0:00:00 left",
        "pr: 4,380 values in 6 of 6 cells",
        "Outputs: 1 written, 1 failed",
        f"Error: 1 output(s) failed:\n  b.zarr: There is no file {tmp_path / 'b.nc'}",
    ):
        assert expected in text
    assert "\x1b" not in text
    assert "not a size" in command("run job.toml --workers 0 --memory 4", code=1)
    assert "for a local cluster" in command("run job.toml --workers 0 --scheduler x", code=1)


def stations_at_sea_level(grid):
    """Their own altitude must give way to a new map of elevation."""
    at = {name: ("station", grid[name].values[1:3]) for name in ("lat", "lon")}
    altitude = ("station", [0.0, 0.0], {"standard_name": "surface_altitude", "units": "m"})
    coords = at | {"station": ["a", "b"], "elevation": altitude}
    return xr.Dataset({"number": ("station", [1.0, 2.0])}, coords)


@pytest.mark.parametrize(
    ("training", "adjusting"),
    [
        (None, "--ref ref.nc --train 1991:1992 --flags"),
        (None, "--ref ref.nc --var rain --ref-var tp --sim-var pr --method eqm --group month"),
        ("--var pr --window 15 --preserve-mean year", "--fit fit.nc"),
        ("--var pr --method band-eqm --elevation low.nc", "--fit fit.nc --elevation high.nc"),
        (
            "--var pr --method band-eqm --elevation low.nc",
            "--fit fit.nc --target sites.nc --elevation high.nc",
        ),
    ],
)
def test_adjust_gives_the_same_on_either_path(command, tmp_path, training, adjusting):
    made = synthetic_country(cells=4, model_cells=3, observed=(1991, 1993), modelled=(1991, 1994))
    maps = {"low": made.terrain["elevation"], "high": 2 * made.model_terrain["elevation"]}
    maps["sites"] = stations_at_sea_level(made.observations)
    ref = made.observations.rename(pr="tp").assign(tas=made.observations["tasmin"])
    tas = made.model["tasmin"].copy(data=made.model["tasmin"] - 270).assign_attrs(units="degC")
    save(tmp_path, ref=ref, sim=made.model.assign(tas=tas), **maps)
    if training:
        command(f"fit --ref ref.nc --hist sim.nc -o fit.nc {training}")
    (tmp_path / ".light.nc.scratch" / ("a" * 32)).mkdir(parents=True)  # As version 0.2 left it.
    light = command(f"adjust --sim sim.nc {adjusting} -o light.nc")
    batch = command(f"adjust --sim sim.nc {adjusting} -o batch.nc --workers 0")
    assert re.sub("Wrote .*", "", light) == re.sub("Wrote .*", "", batch)
    with xr.open_dataset("light.nc") as one, xr.open_dataset("batch.nc") as other:
        del one.attrs["history"], other.attrs["history"]
        xr.testing.assert_identical(one, other)
    assert not list(tmp_path.glob(".*"))
    assert "exists" in command(f"adjust --sim sim.nc {adjusting} -o batch.nc --workers 0", code=1)


def test_a_name_that_the_code_page_lacks(command, tmp_path, monkeypatch):
    save(tmp_path, ref=rain(1991, 1992, seed=1), sim=rain(1991, 1992, seed=2))
    write_job(tmp_path, {"pr": {"method": "scaling"}}, hist=None, output="Taupō.nc")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", shown := io.TextIOWrapper(io.BytesIO(), "cp1252"))
        command("run job.toml --workers 0")
    assert rb"Taup\u014d.nc" in shown.buffer.getvalue()
