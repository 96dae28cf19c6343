"""Corrections regrid by themselves."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr


@pytest.mark.parametrize(("ref", "method"), [("EOBS", "conservative"), ("VALUE", "bilinear")])
def test_adjust_needs_no_flag_to_reach_the_cells_of_ref(data, tmp_path, ref, method):
    files = {"ref": f"{ref}_Iberia_pr", "hist": "CORDEX_Iberia_pr", "sim": "CORDEX_Iberia_pr_rcp85"}
    inputs = [f"--{role}={data / 'iberia' / name}.nc" for role, name in files.items()]
    command = [sys.executable, "-m", "xbias", "adjust", *inputs, "--var", "pr", "-o", "out.nc"]
    subprocess.run(command, cwd=tmp_path, check=True)
    result = xr.load_dataset(tmp_path / "out.nc").pr
    land = xr.load_dataset(data / "iberia" / f"{files['ref']}.nc").pr.notnull().any("time")
    # The centres of the two cells in the north-east corner lie beyond the model's last column.
    covered = (land.lon < 4.2) | (land.lat < 43.5)
    assert result.attrs["regrid_method"] == method
    np.testing.assert_array_equal(np.isfinite(result).all("time"), land & covered)
