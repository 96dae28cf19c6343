"""Joining the corrected variables into what the caller gets back."""

import xarray as xr

from xbias.cf.provenance import with_history
from xbias.methods.inputs import Data


def _with_lone_dims(result: xr.Dataset, sim: Data) -> xr.Dataset:
    """Restore a member or level of length 1, which tidying made a scalar coordinate."""
    raw = sim if isinstance(sim, xr.DataArray) else sim.get(next(iter(result)), xr.DataArray())
    lone = [dim for dim, size in raw.sizes.items() if size == 1 and dim not in result.dims]
    regridded = not set(next(iter(result.values())).dims) <= set(raw.dims)
    lone = [dim for dim in lone if dim in result.coords or not regridded]
    if not lone:
        return result
    widened = {name: each.expand_dims(lone) for name, each in result.data_vars.items()}
    order = [dim for dim in raw.dims if dim in lone or dim in result.dims]
    return result.drop_vars(lone, errors="ignore").assign(
        {name: each.transpose(*order, ...) for name, each in widened.items()}
    )


def assembled(sim: Data, results: list[xr.Dataset]) -> Data:
    """Join the variables. A DataArray stays one, unless it has gained flags."""
    results = [_with_lone_dims(result, sim) for result in results]
    if isinstance(sim, xr.DataArray) and len(results[0].data_vars) == 1:
        return next(iter(results[0].data_vars.values())).rename(sim.name)
    dataset = xr.merge(results, compat="override", join="exact", combine_attrs="override")
    dataset.attrs = dict(sim.attrs) if isinstance(sim, xr.Dataset) else {}
    for variable in dataset.data_vars.values():
        if "bc_method" in variable.attrs:
            dataset.attrs = with_history(dataset.attrs, variable.attrs["history"].splitlines()[-1])
    return dataset
