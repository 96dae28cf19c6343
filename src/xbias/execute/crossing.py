"""Counting the days on which a corrected tasmin lies above tasmax."""

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import xarray as xr

from xbias.cf.presets import synonyms
from xbias.cf.quantity import describe
from xbias.cf.units import Conversion
from xbias.errors import warn
from xbias.plan.variables import Result

#: In degrees: equal values in different units differ by rounding.
_SLACK = 1e-4


def corrected_apart(results: Mapping[Hashable, Result]) -> tuple[Hashable, Hashable] | None:
    """Name tasmin and tasmax, if both are there and nothing keeps them in order."""
    names = {synonyms(name)[0]: name for name, each in results.items() if each.joint is None}
    return (names["tasmin"], names["tasmax"]) if {"tasmin", "tasmax"} <= set(names) else None


def conversion_between(low: xr.DataArray, high: xr.DataArray) -> Conversion:
    return describe(low, "sim").conversion_to(describe(high, "sim").units)


def count_crossed(low: np.ndarray, high: np.ndarray, conversion: Conversion) -> int:
    return int(np.count_nonzero(conversion(low) > high + _SLACK))


def warn_of_crossed(count: int, where: str) -> None:
    if count:
        warn(
            f"On {count:,} cell-days of {where}, the corrected tasmin is above tasmax. To keep "
            "them in order, correct them by the method daily-range, or name no method."
        )


def watched(low: xr.DataArray, high: xr.DataArray) -> xr.Variable:
    """Give ``high``, which warns of crossed days at once or, if it is lazy, when it is computed."""
    where = "one chunk of the result" if low.chunks or high.chunks else "the result"
    watch = partial(_watch, conversion_between(low, high), where)
    if low.sizes != high.sizes:
        return high.variable
    found = xr.apply_ufunc(
        watch, high.variable, low.variable, dask="parallelized", output_dtypes=[high.dtype]
    )
    return high.variable.copy(deep=False, data=found.data)


def _watch(conversion: Conversion, where: str, high: np.ndarray, low: np.ndarray) -> np.ndarray:
    warn_of_crossed(count_crossed(low, high, conversion), where)
    return high
