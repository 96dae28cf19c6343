"""Telling weather from undeclared fill values, and real units from mislabelled ones."""

from dataclasses import dataclass
from math import inf

import numpy as np
import xarray as xr

from xbias.cf.quantity import Quantity
from xbias.errors import XbiasError

# fmt: off
_FILL_CODES = np.array([
    -99999, -32768, -32767, -9999.99, -9999.9, -9999, -8888, -999.99, -999.9, -999, -99.99, -99.9,
    -99, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 32767, 65535, 99999, 999999,
])
# fmt: on
#: Nothing measured in any usual unit is this large; 1e20 and netCDF's 9.97e36 are.
_HUGE = 1e15
#: ref and hist whose largest values differ by this factor are not in the units they claim.
_UNIT_GAP = 500
_SAMPLE_SIZE = 20_000


@dataclass(frozen=True)
class FillRule:
    """Outside ``low..high`` a value is missing if it is a known code, huge, or below ``floor``."""

    low: float = -998.0
    high: float = _HUGE
    floor: float = -inf

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return ``values`` itself if it holds no fill value, else a copy with NaN for them."""
        if values.size == 0:
            return values
        least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if not (least < self.low or most > self.high):
            return values
        suspect = (values < self.low) | (values > self.high)
        found = values[suspect].astype(np.float64)
        missing = (np.abs(found) >= _HUGE) | (found < self.floor)
        for code in _FILL_CODES:
            missing |= np.abs(found - code) <= 1e-7 * abs(code)
        cleaned = values.astype(np.result_type(values.dtype, np.float32))
        cleaned[suspect] = np.where(missing, np.nan, found)
        return cleaned


def fill_rule(quantity: Quantity) -> FillRule:
    """Build the rule for a variable, in its own units."""
    preset = quantity.preset
    if preset is None or quantity.units is None or quantity.difference != preset.difference:
        return FillRule(floor=-5.0) if quantity.bounds[0] == 0 else FillRule()
    low, high, floor = (quantity.from_preset(v) for v in (*preset.weather, preset.floor))
    return FillRule(low, high, floor)


def without_fills(data: xr.DataArray, quantity: Quantity) -> xr.DataArray:
    """Replace infinities and undeclared fill values by NaN, lazily if ``data`` is lazy."""
    floating = data.astype(np.result_type(data.dtype, np.float32), copy=False)
    return xr.apply_ufunc(
        fill_rule(quantity),
        floating,
        dask="parallelized",
        output_dtypes=[floating.dtype],
        keep_attrs=True,
    )


def sample_of(values: np.ndarray) -> np.ndarray:
    """Take a spread of the values that are data under any reading of the units."""
    # A prime stride does not fall in step with a grid's rows or with the year.
    strides = (1, 7, 31, 211, 1013, 4999, 20011, 100003)
    stride = next((s for s in strides if values.size <= s * _SAMPLE_SIZE), strides[-1])
    sample = FillRule(low=-98.0, high=998.0)(values.flat[::stride].astype(np.float64))
    return sample[np.isfinite(sample)]


def check_units(sample: np.ndarray, quantity: Quantity) -> None:
    """Refuse a sample whose level is impossible in the units that it claims."""
    preset = quantity.preset
    if preset is None or quantity.units is None or quantity.difference != preset.difference:
        return
    low, high = (quantity.from_preset(limit) for limit in preset.mean)
    # If most values pass as weather, the rest are fill values and say nothing of the units.
    weather = sample[sample >= quantity.from_preset(preset.floor)]
    level = weather if 2 * weather.size > sample.size else sample
    if level.size and not low <= level.mean() <= high:
        raise XbiasError(
            f"The {quantity} has a mean of {level.mean():.4g} {quantity.units}, but {preset.name} "
            f"averages {low:.4g} to {high:.4g} {quantity.units}: its units look mislabelled. "
            f"{quantity.units_remedy}"
        )


def check_same_scale(
    sample: np.ndarray, quantity: Quantity, other_sample: np.ndarray, other: Quantity
) -> None:
    """Refuse two samples of a non-negative variable that lie a unit conversion apart."""
    if quantity.bounds[0] != 0:
        return
    positive = [s[s > 0] for s in (quantity.conversion_to(other.units)(sample), other_sample)]
    if min(each.size for each in positive) < 30:
        return
    first, second = (float(np.quantile(each, 0.99)) for each in positive)
    gap = max(first / second, second / first)
    if gap > _UNIT_GAP:
        raise XbiasError(
            f"Large values are about {first:.3g} in the {quantity} and {second:.3g} in the {other} "
            f"(both as {other.units or 'given'}), a {gap:,.0f}-fold gap: the units of one look "
            f"mislabelled. Set its 'units' attribute, or pass --{quantity.role}-units or "
            f"--{other.role}-units."
        )
