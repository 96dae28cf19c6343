"""The flags of a result: counting them, and taking them off."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import time_dim
from xbias.compute.sea import blank_without
from xbias.correction.plan.placing import cell_dims
from xbias.kernels.flags import MEANINGS

Counts = Mapping[str, Mapping[str, Any]]
#: What ``tally`` counts in each series.
_TALLIED = ("values", *MEANINGS.values())
_TALLY = "__tally"


def _flagged_variables(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if f"{name}_flag" in result]


def unflagged(result: xr.Dataset) -> xr.Dataset:
    """Make a result with flags into what it would have been without."""
    names = _flagged_variables(result)
    result = result.drop_vars([f"{name}_flag" for name in names]).copy()
    for attrs in (result[name].attrs for name in names):
        del attrs["ancillary_variables"]
        settings = json.loads(attrs["bc_settings"])
        for each in [settings] if "flags" in settings else settings.values():
            each["flags"] = False
        attrs["bc_settings"] = json.dumps(settings)
    return result


def tallies_of(result: xr.Dataset) -> xr.Dataset:
    """Count the values and flags of each series, lazily if ``result`` is lazy."""
    tallies = {}
    for name in _flagged_variables(result):
        time, values = [time_dim(result[name])], result[name].variable
        found = xr.apply_ufunc(
            _tally_blocks,
            values,
            result[f"{name}_flag"].variable,
            input_core_dims=[time, time],
            output_core_dims=[[_TALLY]],
            dask="allowed",
        )
        attrs = {"cells": cell_dims(result[name], time, name)}
        tallies[name] = xr.Variable(found.dims, blank_without(found.data, [[values.data]]), attrs)
    return xr.Dataset(tallies)


def counts_in(tallies: xr.Dataset) -> Counts:
    """Add up what ``tallies_of`` gives. The members of a cell count as one cell."""
    counts = {}
    for name, each in tallies.data_vars.variables.items():
        totals = each.data.sum(axis=tuple(range(each.ndim - 1)))
        members = [dim for dim in each.dims[:-1] if dim not in each.attrs["cells"]]
        has_data = (each[..., 0] > 0).any(members)
        counts[str(name)] = {"cells": has_data.size, "cells_with_data": has_data.data.sum()}
        counts[str(name)] |= {key: totals[index] for index, key in enumerate(_TALLIED)}
    return counts


def flag_counts(result: xr.Dataset) -> Counts:
    """Count each variable's cells, values and flags. The counts are lazy if ``result`` is."""
    return counts_in(tallies_of(result))


def _tally_blocks(values: Any, flags: Any) -> Any:
    """Map the blocks of lazy series here, since ``apply_ufunc`` would first copy each."""
    if isinstance(values, np.ndarray):
        return tally(values, np.asarray(flags))
    import dask.array

    values = values.rechunk({-1: -1})
    flags, chunks = dask.array.asarray(flags).rechunk(values.chunks), values.chunks[:-1]
    meta = np.empty((0,) * values.ndim, np.int64)
    return dask.array.map_blocks(tally, values, flags, chunks=(*chunks, len(_TALLIED)), meta=meta)


def tally(values: np.ndarray, flags: np.ndarray) -> np.ndarray:
    present = values.shape[-1] - _count(np.isnan(values))
    used = int(np.bitwise_or.reduce(flags, axis=None))
    zeros = np.zeros_like(present)
    flagged = [_count(flags & bit) if used & bit else zeros for bit in MEANINGS]
    return np.stack([present, *flagged], axis=-1)


def _count(marks: np.ndarray) -> np.ndarray:
    """Do what ``np.count_nonzero(marks, axis=-1)`` does, in a fraction of its time."""
    return np.bitwise_count(np.packbits(marks, axis=-1)).sum(axis=-1, dtype=np.int64)


def describe_counts(counts: Counts) -> str:
    """Put computed counts into words: the first four flags always, the others if they occur."""
    lines = []
    for name, found in counts.items():
        cells, filled, values = (int(found[key]) for key in ("cells", "cells_with_data", "values"))
        lines.append(
            f"{name}: {values:,} values in {filled:,} of {cells:,} cells"
            + (f" ({cells - filled:,} without data)" if filled < cells else "")
        )
        for index, meaning in enumerate(MEANINGS.values()):
            if (count := int(found[meaning])) or index < 4:
                share = f"  {100 * count / values:6.2f} %" if 0 < count <= values else ""
                lines.append(f"  {meaning.replace('_', ' '):<20}{count:>14,}{share}")
    return "\n".join(lines)
