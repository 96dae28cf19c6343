"""The flags of a result: counting them, and taking them off."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import time_dim
from xbias.correction.plan.placing import cell_dims
from xbias.kernels.flags import MEANINGS

Counts = Mapping[str, Mapping[str, Any]]
#: What ``tally`` counts in each series.
COUNTED = ("cells", "cells_with_data", "values", *MEANINGS.values())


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


def flag_counts(result: xr.Dataset) -> Counts:
    """Count each variable's cells, values and flags. The counts are lazy if ``result`` is."""
    counts = {}
    for name in _flagged_variables(result):
        time = [time_dim(result[name])]
        tallies = xr.apply_ufunc(
            tally,
            result[name].variable,
            result[f"{name}_flag"].variable,
            input_core_dims=[time, time],
            output_core_dims=[["__tally"]],
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": {"__tally": len(COUNTED)}},
            output_dtypes=[np.int64],
        )
        totals = tallies.data.sum(axis=tuple(range(tallies.ndim - 1)))
        counts[name] = {key: totals[index] for index, key in enumerate(COUNTED)}
        # The members of a cell count as one.
        others = set(tallies.dims[:-1]) - set(cell_dims(result[name], time, name))
        cells = tallies[..., :2].max([*others]) if others else tallies[..., :2]
        counts[name] |= {key: cells.data[..., at].sum() for at, key in enumerate(COUNTED[:2])}
    return counts


def tally(values: np.ndarray, flags: np.ndarray) -> np.ndarray:
    present = np.count_nonzero(~np.isnan(values), axis=-1)
    used = int(np.bitwise_or.reduce(flags, axis=None))
    zeros = np.zeros_like(present)
    flagged = [np.count_nonzero(flags & bit, axis=-1) if used & bit else zeros for bit in MEANINGS]
    return np.stack([zeros + 1, present > 0, present, *flagged], axis=-1)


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
