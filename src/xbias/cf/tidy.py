"""The one layer that brings any ordinary xarray object into the form the rest relies on."""

from typing import TypeVar

import xarray as xr

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


def tidy(data: Data, source: str) -> Data:
    """Return ``data`` with grid mappings and bounds as coordinates. Nothing is computed.

    ``source`` names the data in messages: a file name, or a role such as "ref".
    """
    if isinstance(data, xr.DataArray):
        return data
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    return data.set_coords(
        [
            name
            for name, variable in data.data_vars.items()
            if name in bounds or "grid_mapping_name" in variable.attrs
        ]
    )
