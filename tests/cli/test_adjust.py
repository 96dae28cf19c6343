"""``xbias adjust`` and ``xbias fit``."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.compliance import cf_errors
from tests.methods.cases import TERRAIN
from tests.synthetic import trio
from xbias.cli.main import main
from xbias.cli.options import MethodOptions
from xbias.methods.registry import OPTIONS

INPUTS = "--ref ref.nc --hist hist.nc --sim sim_1.nc sim_0.nc"


@pytest.fixture
def xbias_command(capsys):
    def run(line, *more):
        with pytest.raises(SystemExit) as stopped:
            main([*line.split(), *map(str, more)])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ref, hist, sim = trio("pr")
    files = {
        "ref": ref,
        "hist": hist,
        "sim_0": sim[:730],
        "sim_1": sim[730:],
        "dem": TERRAIN.rename("z"),
    }
    for name, each in files.items():
        each.to_netcdf(f"{name}.nc")
    return ref, hist, sim


def test_the_main_job_on_canada(data, tmp_path, xbias_command):
    ref, sim = data / "canada/ahccd_1950-2013.nc", data / "canada/CanESM2_1950-2100.nc"
    path = tmp_path / "pr.nc"
    code, out, _ = xbias_command(
        "adjust --var pr --train 1976:2005", "--ref", ref, "--sim", sim, "-o", path
    )
    assert code == 0
    assert "165,345 values in 3 of 3 cells" in out
    assert cf_errors(path) == []
    written, observed = xr.load_dataset(path), xr.load_dataset(ref).pr
    assert written.bc_observation.endswith("ahccd_1950-2013.nc")
    np.testing.assert_array_equal(
        written.pr, xr.load_dataset(sim).pr.bc.qdm(observed, train=("1976", "2005"))
    )
    means = [
        each.sel(time=slice("1976", "2005")).mean("time")
        for each in (written.pr * 86_400, observed)
    ]
    np.testing.assert_allclose(*means, rtol=0.03)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        (
            "--method dqm --rolling 6,2 --detrend 0 --seed 3",
            {"method": "dqm", "rolling": (6, 2), "detrend": 0, "seed": 3},
        ),
        (
            "--group none --rolling none --quantiles 0.1,0.5,0.9 --kind +",
            {"group": None, "rolling": None, "quantiles": [0.1, 0.5, 0.9], "kind": "+"},
        ),
        (
            "--occurrence TDA(b=0.8) --preserve-mean season",
            {"occurrence": xbias.TDA(b=0.8), "preserve_mean": "season"},
        ),
        (
            "--method eqm --tail ParetoTail(0.9) --bounds 0,30",
            {"method": "eqm", "tail": xbias.ParetoTail(0.9), "bounds": (0, 30)},
        ),
        ("--method eqm-lin --tau cv --pool none", {"method": "eqm-lin", "tau": "cv", "pool": None}),
        (
            "--method band-eqm --elevation dem.nc --edges 600",
            {"method": "band-eqm", "elevation": TERRAIN, "edges": [600]},
        ),
        ("--method delta --change quantile", {"method": "delta", "change": "quantile"}),
    ],
)
def test_flags_give_the_values_of_the_python_call(inputs, xbias_command, flags, options):
    ref, hist, sim = inputs
    expected = sim.bc.adjust(ref, hist, **options)
    assert xbias_command(f"adjust {INPUTS} {flags} -o one.zarr")[0] == 0
    assert xbias_command(f"fit --ref ref.nc --hist hist.nc {flags} -o fit.nc")[0] == 0
    assert xbias_command("adjust --fit fit.nc --sim sim_*.nc -o two.nc")[0] == 0
    for name in ("one.zarr", "two.nc"):
        assert list(xbias.open(name)) == ["pr"]
        np.testing.assert_array_equal(xbias.open(name).pr, expected)


def test_every_option_of_every_method_has_a_flag():
    assert OPTIONS - {each.name for each in MethodOptions.options} == {"flags"}


def test_the_summary_counts_the_stored_flags(inputs, xbias_command):
    _, out, _ = xbias_command(f"adjust {INPUTS} --flags --max-factor 1.5 -o out.nc")
    flags = xbias.open("out.nc").pr_flag.values
    for bit, words in ((2, "beyond table"), (4, "factor limited")):
        line = next(line for line in out.splitlines() if words in line)
        assert line.split()[2] == f"{np.count_nonzero(flags & bit):,}" != "0"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"adjust {INPUTS} -o ref.nc --overwrite", "would change the input"),
        (f"adjust {INPUTS} --elevation dem.nc -o dem.nc --overwrite", "would change the input"),
        (f"adjust {INPUTS} -o dem.nc", "--overwrite"),
        (f"adjust {INPUTS} --var tas -o out.nc", "'tas'"),
        (f"adjust {INPUTS} --train 1950:2000 -o out.nc", "reaches outside"),
        (f"adjust {INPUTS} --window 30 -o out.nc", "odd number"),
        (f"adjust {INPUTS} --sim-units m/s -o out.nc", "mislabelled"),
        ("adjust --sim sim_0.nc -o out.nc", "--ref is missing"),
        ("adjust --sim sim_0.nc --fit ref.nc -o out.nc", "is not a fit"),
        ("adjust --sim sim_0.nc --fit ref.nc --seed 1 -o out.nc", "--seed is settled by --fit"),
        ("fit --ref rf.nc --hist hist.nc -o out.nc", "Did you mean 'ref.nc'"),
    ],
)
def test_an_error_is_one_line_and_leaves_no_file(inputs, xbias_command, tmp_path, line, message):
    before = {each.name: each.read_bytes() for each in tmp_path.iterdir()}
    code, _, error = xbias_command(line)
    assert code == 1
    assert message in error
    assert error.startswith("Error: ")
    assert error.count("\n") == 1
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("script", "unwanted"),
    [
        ("import xbias.cli.main", "xarray numpy"),
        ("import xbias, xarray; xarray.Dataset().bc.qdm", "numba pint matplotlib pyproj"),
        ("import xarray, xbias; xarray.DataArray().bc.qdm", "numba pint matplotlib pyproj"),
    ],
)
def test_start_up_imports_nothing_heavy(script, unwanted):
    check = f"{script}; import sys; assert not sys.modules.keys() & {unwanted.split()}"
    subprocess.run([sys.executable, "-c", check], check=True)
