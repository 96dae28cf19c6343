"""Unpacking stored numbers, and masking the codes that a file declares as missing.

xarray does the work, lazily. It is given the attributes in the one form that it reads rightly.
"""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.valid_range import stated_range
from xbias.errors import XbiasError

_SCALING = ("scale_factor", "add_offset")
_CODES = ("_FillValue", "missing_value")
_PACKING = (*_SCALING, *_CODES, "_Unsigned")
#: What netCDF holds where nothing was written, unless there is a ``_FillValue``. Bytes have none.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}


def unpacked(variable: xr.Variable, subject: str, *, is_text: bool = False) -> xr.Variable | None:
    """Decode ``variable``, or finish what xarray began. None if nothing is left to do."""
    is_packed = variable.dtype.kind in "fiu" and any(key in variable.attrs for key in _PACKING)
    if is_packed or is_text or _is_unsigned_byte(variable.attrs, variable.dtype):
        return _decoded(variable, _repaired(variable.attrs, variable.dtype))
    scale = np.asarray(variable.encoding.get("scale_factor"))
    is_cut = variable.dtype.kind in "iu" and scale.dtype.kind in "iu"
    if is_cut and (scale != 1 or _stored_type(variable).kind == "f"):
        raise XbiasError(
            f"The scale_factor of {subject} is a whole number, for which xarray cuts values to "
            f"{variable.dtype}. Open it with xbias.open, or with mask_and_scale=False."
        )
    if variable.dtype.kind == "f" and (missed := _missed_codes(variable)).size:
        return _decoded(variable, {**variable.attrs, "missing_value": missed})
    return None


def plain_codes(variable: xr.Variable) -> tuple[Any, ...] | None:
    """Give the codes that ``unpacked`` would turn to NaN, if that is all that it would do."""
    if variable.dtype not in ("f4", "f8") or variable.attrs.keys() & {*_SCALING, "_Unsigned"}:
        return None
    repaired = _repaired(variable.attrs, variable.dtype)
    codes = {code for key in repaired.keys() & _CODES for code in np.ravel(repaired[key])}
    return tuple(code for code in codes if not np.isnan(code))


def _is_unsigned_byte(attrs: Mapping[Any, Any], dtype: np.dtype) -> bool:
    """NetCDF 3 has only signed bytes, and marks unsigned ones by a range past 127."""
    return dtype == "i1" and 127 < (stated_range(attrs)[1] or 0) <= 255


def _stored_type(variable: xr.Variable) -> np.dtype:
    return np.dtype(variable.encoding.get("dtype", variable.dtype))


def _repaired(given: Mapping[Any, Any], dtype: np.dtype) -> dict[Any, Any]:
    attrs = dict(given)
    if _is_unsigned_byte(attrs, dtype):
        attrs["_Unsigned"] = "true"
    for key in (*_SCALING, *_CODES):
        if isinstance(attrs.get(key), str):
            try:
                attrs[key] = float(attrs[key].rstrip("fF"))
            except ValueError:
                del attrs[key]
    for key in attrs.keys() & _SCALING:
        attrs[key] = np.ravel(attrs[key])[0]
    if "scale_factor" in attrs and "add_offset" not in attrs:
        # xarray casts to the factor's type before it masks, be that too narrow or an integer.
        scale = attrs["scale_factor"]
        attrs["scale_factor"] = np.result_type(scale.dtype, dtype, np.float32).type(scale)
    if dtype.kind == "f":
        for key in attrs.keys() & _CODES:
            # -99.9 as a double is not the -99.9 that single-precision data holds.
            with np.errstate(over="ignore"):
                attrs[key] = np.asarray(attrs[key]).astype(dtype)[()]
    elif "_Unsigned" in attrs:
        attrs["_Unsigned"] = str(attrs["_Unsigned"]).lower()
        if attrs["_Unsigned"] == "true" and "missing_value" in attrs:
            # xarray reinterprets the data and the _FillValue, but not this.
            attrs["missing_value"] = np.asarray(attrs["missing_value"], float) % 256**dtype.itemsize
    elif attrs.keys() & _SCALING and dtype.str[1:] in _UNWRITTEN:
        # Once it is unpacked, this code looks like weather.
        code = _UNWRITTEN[dtype.str[1:]]
        if not _stands_for_zero(code, attrs):
            attrs.setdefault("_FillValue", dtype.type(code))
    return attrs


def _stands_for_zero(code: int, attrs: Mapping[Any, Any]) -> bool:
    """Packing over the whole range of a type puts dry days on that code, or one step under it."""
    scale, offset = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
    return -0.5 * abs(scale) < code * scale + offset < 1.5 * abs(scale)


def _missed_codes(variable: xr.Variable) -> np.ndarray:
    """Give the values that xarray, if it decoded ``variable``, has made of codes for missing."""
    used = {k: v for k, v in variable.encoding.items() if k in _PACKING and v is not None}
    stored = _stored_type(variable)
    if stored.kind not in "fiu" or not used.keys() - {"_FillValue"}:
        return np.empty(0)
    repaired = _repaired(used, stored)
    codes = np.concatenate([np.ravel(repaired.get(key, [])) for key in _CODES])
    codes = codes[np.isfinite(codes)]
    raw = xr.Variable("code", (codes if stored.kind == "f" else codes.astype(int)).astype(stored))
    values = _decoded(raw, used).values.astype(variable.dtype)
    return values[~np.isnan(values)]


def _decoded(variable: xr.Variable, attrs: Mapping[Hashable, Any]) -> xr.Variable:
    bare = variable.to_base_variable()
    bare.attrs = attrs
    bare.encoding = {key: value for key, value in bare.encoding.items() if key not in _PACKING}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        decoded = xr.decode_cf(
            xr.Dataset({"__values__": bare}),
            decode_times=False,
            decode_timedelta=False,
            decode_coords=False,
        ).variables["__values__"]
    # Left in the encoding, they would be taken for xarray's own decoding the next time.
    decoded.encoding = {k: v for k, v in decoded.encoding.items() if k not in (*_PACKING, "dtype")}
    return decoded
