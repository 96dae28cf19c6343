"""The bounds of sub-daily steps, which a DataArray cannot carry but must have in a file."""

from datetime import timedelta

import numpy as np
import xarray as xr

#: In the encoding of a time axis whose steps each begin at their stamp: their length.
STEP_SECONDS = "step_seconds"


def with_step_bounds(dataset: xr.Dataset) -> xr.Dataset:
    """Add the bounds of a time axis that states the length of its steps, unless it has them."""
    for name, time in list(dataset.coords.variables.items()):
        if STEP_SECONDS not in time.encoding or time.attrs.get("bounds") in dataset.variables:
            continue
        step = timedelta(seconds=time.encoding[STEP_SECONDS])
        starts = time.values
        ends = starts + (np.timedelta64(step) if starts.dtype.kind == "M" else step)
        bounds = xr.Variable((*time.dims, "bnds"), np.stack([starts, ends], axis=-1))
        dataset = dataset.assign_coords({f"{name}_bnds": bounds})
        dataset.variables[name].attrs = {**time.attrs, "bounds": f"{name}_bnds"}
    return dataset
