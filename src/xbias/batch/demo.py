"""The demonstration: a synthetic country, corrected from files to files."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr

from xbias.batch.country import synthetic_country
from xbias.cf.quantity import describe
from xbias.io.open import open as open_files
from xbias.io.write import write
from xbias.methods.fit import correct
from xbias.publish import check_target


def run_demo(folder: Path, *, overwrite: bool, say: Callable[[str], None]) -> None:
    paths = [folder / name for name in ("observations.nc", "model.nc", "corrected.nc")]
    for path in paths:
        check_target(path, overwrite=overwrite)
    say(f"Making a synthetic country in {folder}")
    country = synthetic_country()
    write(country.observations, paths[0], overwrite=overwrite)
    write(country.model, paths[1], overwrite=overwrite)
    say("Correcting its model (the first run also compiles the kernels)")
    ref, model = open_files(paths[0]), open_files(paths[1])
    write(correct(model, ref), paths[2], overwrite=overwrite)
    say(bias_table(ref, model, open_files(paths[2])))
    say(f"Wrote {paths[2]}")


def bias_table(ref: xr.Dataset, raw: xr.Dataset, corrected: xr.Dataset) -> str:
    """Tabulate the mean absolute bias of the cells' means over the observed years."""
    years = slice(str(ref["time"].dt.year.min().item()), str(ref["time"].dt.year.max().item()))
    lines = [f"{'Mean absolute bias':<22}{'before':>8}{'after':>8}"]
    for name, observed in ref.data_vars.items():
        biases = []
        for model in (raw[name].bc.regrid(observed), corrected[name]):
            mean = describe(model, "sim").conversion_to(observed.units)(
                model.sel(time=years).astype(float).mean("time")
            )
            biases.append(float(abs(mean - observed.mean("time")).mean()))
        lines.append(f"{f'  {name} ({observed.units})':<22}{biases[0]:8.2f}{biases[1]:8.2f}")
    return "\n".join(lines)
