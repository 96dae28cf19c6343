"""The bounds of sub-daily steps, which a DataArray cannot carry but must have in a file."""

from datetime import timedelta

import numpy as np
import xarray as xr

#: In the encoding of a time axis: the seconds from each stamp to the start and end of its step.
STEP_BOUNDS = "step_bounds"


def with_step_bounds(dataset: xr.Dataset) -> xr.Dataset:
    """Add the bounds of a time axis whose encoding states them, unless it has them."""
    for name, time in list(dataset.coords.variables.items()):
        if STEP_BOUNDS not in time.encoding or time.attrs.get("bounds") in dataset.variables:
            continue
        shifts = [timedelta(seconds=seconds) for seconds in time.encoding[STEP_BOUNDS]]
        kind = "m8[s]" if time.dtype.kind == "M" else object
        bounds = xr.Variable((*time.dims, "bnds"), time.values[:, None] + np.array(shifts, kind))
        labelled = time.copy(deep=False)
        labelled.attrs = {**time.attrs, "bounds": f"{name}_bnds"}
        dataset = dataset.assign_coords({name: labelled, f"{name}_bnds": bounds})
    return dataset
