"""Running a study over xarray objects: at once if they are in memory, else lazily by chunk."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from xbias.cf.keys import cell_keys
from xbias.correction.execute.block_checks import check_chunk
from xbias.correction.execute.operands import Operand, chunked, on_own_time
from xbias.correction.plan.sources import Source
from xbias.errors import XbiasError
from xbias.extremes import flags
from xbias.extremes.study import COUNTS, Study
from xbias.kernels.mixture import PARAMETERS

#: The dimensions that the arrays of a study have after those of the sites and ``series``.
DRAW, PARAMETER, COUNT, ROW, COLUMN = (
    "_draw",
    "_parameter",
    "_count",
    "parameter",
    "other_parameter",
)
_OUTPUTS = {
    "draws": ((DRAW, PARAMETER), np.float64),
    "covariance": ((ROW, COLUMN), np.float64),
    "counts": ((COUNT,), np.int32),
    "flag": ((), flags.DTYPE),
    "dry": ((), np.float64),
}
#: Dimensions of the tables, which the data therefore cannot have.
_RESERVED = ("series", "return_period", "probability", "value", "sample", ROW, COLUMN)


def run(study: Study, sources: Sequence[Source]) -> xr.Dataset:
    """Study the sites of the last source. The others may lack its ensemble dimension."""
    last = sources[-1]
    sites = last.data.isel({last.time: 0}, drop=True)
    if taken := [name for name in (*sites.dims, *sites.coords) if name in _RESERVED]:
        raise XbiasError(f"The {last.quantity} has {taken[0]!r}, a name in the results. Rename it.")
    keys = cell_keys(last.data, skip=[last.time]).variable
    sizes = {
        "series": len(study.series),
        DRAW: study.bootstrap + 1,
        PARAMETER: len(PARAMETERS),
        COUNT: len(COUNTS),
        ROW: 4,
        COLUMN: 4,
    }
    operands = [Operand(keys, ()), *(on_own_time(each, each.role) for each in sources)]
    lazy = any(source.data.chunks is not None for source in sources)
    results = xr.apply_ufunc(
        partial(_study_block, study, lazy),
        *chunked(operands, 8 * sizes["series"] * sizes[DRAW] * sizes[PARAMETER]),
        input_core_dims=[operand.core for operand in operands],
        output_core_dims=[("series", *dims) for dims, _ in _OUTPUTS.values()],
        dask="parallelized",
        dask_gufunc_kwargs={
            "output_sizes": sizes,
            "meta": tuple(np.empty(0, dtype) for _, dtype in _OUTPUTS.values()),
        },
    )
    series = xr.Variable("series", list(study.series), {"long_name": "series fitted or projected"})
    variables = {**dict(zip(_OUTPUTS, results, strict=True)), "key": keys}
    fits = xr.Dataset(variables, coords=sites.coords).assign_coords(series=series).copy()
    for coordinate in fits.coords.values():
        # Tables are no time series, and hold no bounds.
        for stale in ("cf_role", "bounds"):
            coordinate.attrs.pop(stale, None)
            coordinate.encoding.pop(stale, None)
    return fits


def _study_block(
    study: Study, unseen: bool, keys: np.ndarray, *records: np.ndarray
) -> tuple[np.ndarray, ...]:
    if unseen:
        check_chunk(records, [layout.quantity for layout in study.layouts])
    return tuple(study(np.asarray(keys), *records))
