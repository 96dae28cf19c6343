"""The indices of several variables as the one Dataset that commands and jobs write."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xbias.climate_indices.compute import indices_of_years
from xbias.io.trees import flattened


def indices_to_write(data: xr.Dataset, options: Mapping[str, Any]) -> xr.Dataset:
    tree: Any = indices_of_years(data, **options)
    found = flattened(tree)
    found.attrs["title"] = f"Climate indices of {data.attrs.get('title') or ', '.join(tree)}"
    return found
