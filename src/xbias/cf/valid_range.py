"""Values outside ``valid_range``, ``valid_min`` and ``valid_max`` (CF conventions, 2.5.1 and 8.1).

These attributes outlive conversions of units, and are often given unpacked for packed data. So they
mask values only where they are plainly right. Any value outside them gets a warning.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.quantity import describe
from xbias.errors import XbiasError, warn

_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
#: A range that holds less of all possible weather than this is taken to be in other units.
_LEAST_SHARE = 0.25
#: Of the range: rounding, such as rain of -1e-9 mm, is not outside it.
_SLACK = 1e-5


@dataclass(frozen=True)
class RangeCheck:
    """Warns of values outside ``valid``, and masks those outside ``kept`` too."""

    valid: tuple[float, float]
    kept: tuple[float, float]
    subject: str

    def __call__(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values)
        if self.kept != (-inf, inf):
            values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
        outside = (values < self.valid[0]) | (values > self.valid[1])
        if not outside.any():
            return values
        missing = (values < self.kept[0]) | (values > self.kept[1])
        # Without figures, so that Python shows each once and not once a chunk.
        found = f"{self.subject} has values outside its valid range"
        if (outside & ~missing).any():
            warn(
                f"{found}. They are kept, since the range may be wrong or in other units. If they "
                "stand for missing data, mask them with .where(); if not, drop the attribute."
            )
        if not missing.any():
            return values
        warn(f"{found}. They are treated as missing. If they are real, drop the attribute.")
        return np.where(missing, np.nan, values).astype(values.dtype, copy=False)


def stated_range(attrs: Mapping[Any, Any]) -> tuple[Any, Any]:
    """Give the two limits as numpy numbers of the type that they are stored in, or None."""
    both = _numbers(attrs.get("valid_range"))
    if both.size == 2:
        return both[0], both[1]
    low, high = (_numbers(attrs.get(key)) for key in _ATTRIBUTES[1:])
    return low[0] if low.size == 1 else None, high[0] if high.size == 1 else None


def _numbers(value: Any) -> np.ndarray:
    numbers = np.ravel(value)
    return numbers if numbers.dtype.kind in "fiu" and not np.isnan(numbers).any() else np.empty(0)


def within_valid_range(
    decoded: xr.Variable, stored: xr.Variable, name: Hashable, subject: str
) -> xr.Variable | None:
    """Lazily check ``decoded``, which was unpacked from ``stored``. None if it states no range."""
    # xarray has no public way to leave a variable unread that is not in dask.
    from xarray.coding.common import lazy_elemwise_func, unpack_for_decoding

    limits = stated_range(decoded.attrs)
    if decoded.dtype.kind not in "fiu" or all(each is None for each in limits):
        return None
    valid, is_exact = _unpacked(limits, stored)
    is_scaled = not {"scale_factor", "add_offset"}.isdisjoint({*stored.attrs, *stored.encoding})
    weather = _weather(decoded, name)
    kept = (-inf, inf)
    if weather is None:
        kept = valid if is_exact and is_scaled else kept
    elif min(valid[1], weather[1]) - max(valid[0], weather[0]) >= _LEAST_SHARE * np.ptp(weather):
        # A model's humidity of 104 % is no code, whatever range its file inherited.
        kept = valid if is_exact else (min(valid[0], weather[0]), max(valid[1], weather[1]))
    check = RangeCheck(valid, kept, subject)
    dims, data, attrs, encoding = unpack_for_decoding(decoded)
    if isinstance(data, np.ndarray):
        data = check(data)
    else:
        data = lazy_elemwise_func(data, check.__call__, check(np.empty(0, decoded.dtype)).dtype)
    attrs = {key: value for key, value in attrs.items() if key not in _ATTRIBUTES}
    return xr.Variable(dims, data, attrs, encoding)


def _unpacked(limits: tuple[Any, Any], stored: xr.Variable) -> tuple[tuple[float, float], bool]:
    """Give the range in the units of the values, and whether it counts stored whole numbers."""
    packing = {**stored.encoding, **stored.attrs}
    dtype = np.dtype(stored.encoding.get("dtype", stored.dtype))
    kinds = {each.dtype.kind for each in limits if each is not None}
    ends = np.array(
        [end if each is None else each for each, end in zip(limits, (-inf, inf), strict=True)],
        np.float64,
    )
    is_exact = dtype.kind in "iu" and "f" not in kinds
    if is_exact and str(packing.get("_Unsigned")).lower() == "true":
        ends = np.where(np.isfinite(ends) & (ends < 0), ends + 256**dtype.itemsize, ends)
    slack = 0.5 if is_exact else _SLACK * np.abs(ends[np.isfinite(ends)]).max(initial=0)
    ends = ends + np.array([-slack, slack])
    if is_exact or dtype.kind == "f":
        ends = ends * _factor(packing, "scale_factor", 1) + _factor(packing, "add_offset", 0)
    return (float(ends.min()), float(ends.max())), is_exact


def _factor(packing: Mapping[Any, Any], key: str, default: float) -> float:
    try:
        return float(str(np.ravel(packing.get(key, default))[0]).rstrip("fF"))
    except ValueError:
        return default


def _weather(variable: xr.Variable, name: Hashable) -> tuple[float, float] | None:
    quantity = describe(xr.DataArray(0, name=name, attrs=variable.attrs), "input")
    if quantity.preset is None or quantity.difference != quantity.preset.difference:
        return None
    try:
        low, high = (quantity.from_preset(each) for each in quantity.preset.weather)
    except XbiasError:
        return None
    return low, high
