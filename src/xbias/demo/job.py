"""The demonstration: a synthetic country and a job file that corrects its model."""

from pathlib import Path

import xarray as xr

from xbias.cf.quantity import describe
from xbias.demo.country import patterned_country
from xbias.io.open import open as open_files
from xbias.io.write import write
from xbias.publish import check_target, publishing

_JOB = """\
# The demonstration's job. Change it, and run it again with: xbias run job.toml

ref = "observations.nc"
sim = "model.nc"
output = "corrected/{variable}.nc"
train = "1985:2014"
source_mask = "model_land.nc"
report = true
method = "auto"
# Without this, the report of pr finds the extremes of area means inflated.
downscale = "analogues"

[variables.pr]

# These two are corrected together, so that they stay in order.
[variables.tasmin]
[variables.tasmax]
"""


def write_demo(folder: Path, *, overwrite: bool) -> Path:
    """Write the country's files, and give the path of its job file."""
    names = ("observations.nc", "model.nc", "model_land.nc", "job.toml")
    *paths, job = (check_target(folder / name, overwrite=overwrite) for name in names)
    country = patterned_country()
    contents = (country.observations, country.model, country.model_terrain[["land"]])
    for path, data in zip(paths, contents, strict=True):
        write(data, path, overwrite=overwrite)
    with publishing(job, overwrite=overwrite) as partial:
        partial.write_text(_JOB)
    return job


def bias_table(folder: Path) -> str:
    """Tabulate the mean absolute bias of the cells' means over the observed years."""
    ref, raw, land = (
        open_files(folder / f"{name}.nc") for name in ("observations", "model", "model_land")
    )
    years = slice(str(ref["time"].dt.year.min().item()), str(ref["time"].dt.year.max().item()))

    def mean(data: xr.DataArray) -> xr.DataArray:
        return data.sel(time=years).mean("time", dtype=float, keep_attrs=True).compute()

    lines = [f"{'Mean absolute bias':<22}{'before':>8}{'after':>8}"]
    for name, variable in ref.data_vars.items():
        observed, corrected = mean(variable), open_files(folder / "corrected" / f"{name}.nc")
        before = mean(raw[name]).bc.regrid(observed, source_mask=land["land"])
        biases = [
            float(abs(describe(each, "sim").conversion_to(observed.units)(each) - observed).mean())
            for each in (before, mean(corrected[name]))
        ]
        lines.append(f"{f'  {name} ({observed.units})':<22}{biases[0]:8.2f}{biases[1]:8.2f}")
    return "\n".join(lines)
