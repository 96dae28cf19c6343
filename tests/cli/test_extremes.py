import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbias
from tests.extremes.synthetic import rain, records, scaled
from xbias.cli.main import main
from xbias.extremes import flags, summary


def run(*words):
    with pytest.raises(SystemExit) as stopped:
        main(["extremes", *map(str, words)])
    return stopped.value.code


@pytest.fixture
def ref(tmp_path):
    synthetic = records(stations=2)[0].assign_coords(station=["=1+1", "dry\r=2"])
    synthetic[1] = 0
    return xbias.write(synthetic, tmp_path / "ref.nc")


def test_table_is_the_one_from_python_and_comes_with_plots(data, tmp_path, capsys):
    files = data / "canada/ahccd_1950-2013.nc", data / "canada/CanESM2_1950-2100.nc"
    options = "--var pr --train 1976:2005 --period 2071:2100 --months 6,7,8 --threshold 0.9"
    options += " --bootstrap 20 --block 10 --return-period 50 --mapping ratio"
    assert run("--ref", files[0], "--sim", files[1], *options.split(), "-o", tmp_path / "t.nc") == 0
    ref, model = (xbias.open(file).pr for file in files)
    method = xbias.ParameterMapping(mapping="ratio", threshold=0.9, months=[6, 7, 8])
    fit = method.fit(ref, model, train="1976:2005")
    expected = fit.project(model, period="2071:2100", bootstrap=20, block=10).return_level([50])
    with xr.open_dataset(tmp_path / "t.nc") as table:
        xr.testing.assert_equal(table[list(expected)], expected.compute())
        assert {"tail_shape_upper", "wald_p_value"} <= set(table)
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
    assert "mapped out of range" in capsys.readouterr().out


def test_a_grid_too_large_to_hold_is_regridded_counted_and_sampled(
    data, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(summary, "_KEPT_BYTES", 0)
    monkeypatch.setattr(summary, "MOST_SITES_PLOTTED", 2)
    names = {"--ref": "EOBS_Iberia_pr", "--hist": "CORDEX_Iberia_pr"}
    names["--sim"] = "CORDEX_Iberia_pr_rcp85"
    words = [word for flag, name in names.items() for word in (flag, data / f"iberia/{name}.nc")]
    assert (
        run(*words, "--bootstrap", 0, "-o", tmp_path / "t.zarr", "--plot", tmp_path / "p.svg") == 0
    )
    table = xr.open_zarr(tmp_path / "t.zarr").sel(series="projected")
    assert table.return_level.dims == ("return_period", "lat", "lon")
    assert table.return_level.sel(return_period=10).count() > 300
    printed = capsys.readouterr()
    assert "Sites: 551" in printed.out
    median = table.model_change.where(table.projected_change.notnull()).sel(return_period=100)
    assert f"{np.nanmedian(median):.2f} in the model" in printed.out
    count = np.count_nonzero(table.flag & flags.IMPLAUSIBLE_TAIL_SHAPE)
    assert re.search(rf"Warning: At {count} of \d+ sites, implausible_tail_shape", printed.err)
    assert (tmp_path / "p.svg").read_text().count("Return levels") == 2


def test_the_models_change_is_printed_and_written_and_a_doubt_is_warned_of(tmp_path, capsys):
    hist = rain(days=1000, seed=1)
    inputs = {"ref": rain(), "hist": hist, "sim": scaled(hist, 1.5)}
    words = [f"--{role}={xbias.write(x, tmp_path / f'{role}.nc')}" for role, x in inputs.items()]
    options = ["--mapping", "ratio", "--bootstrap", 0, "--plot", "none"]
    assert run(*words, *options, "-o", tmp_path / "t.csv") == 0
    rows, printed = pd.read_csv(tmp_path / "t.csv"), capsys.readouterr()
    np.testing.assert_allclose(rows[["projected_change", "model_change"]], 1.5)
    assert re.search(r"projected +100 .* 1\.5 +1\.5\n", printed.out)
    assert "Warning: At 1 of 1 sites, small_sample" in printed.err


def test_csv_has_a_row_a_level_and_keeps_names_as_text(ref, tmp_path, capsys):
    assert run("--ref", ref, "--bootstrap", 20, "--plot", "none", "-o", tmp_path / "t.csv") == 0
    rows = pd.read_csv(tmp_path / "t.csv")
    assert rows.station.tolist() == ["'=1+1", "'=1+1", "dry\r=2", "dry\r=2"]
    assert rows.return_period.tolist() == [10, 100, 10, 100] and set(rows.units) == {"m3 s-1"}
    assert np.isfinite(rows.return_level_upper).tolist() == [True, True, False, False]
    assert "At 1 of 2 sites, too_few_samples" in capsys.readouterr().out
    assert not list(tmp_path.glob("*.png"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--months", "13"], "months=13"),
        (["--return-period", "ten"], "return_period="),
        (["--period", "2071:2100"], "go with --sim"),
        (["--plot", "figure.docx"], "format of figure.docx"),
        ([], "t.png exists"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(ref, tmp_path, capsys, words, message):
    if not words:
        (tmp_path / "t.png").touch()
    assert run("--ref", ref, *words, "-o", tmp_path / "t.nc") == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "t.nc").exists()
