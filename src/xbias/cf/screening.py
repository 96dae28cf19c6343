"""Telling weather from undeclared fill values, and real units from mislabelled ones."""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf, isinf

import numpy as np
import xarray as xr

from xbias.cf.quantity import Quantity
from xbias.cf.units import DAYS_IN_MEAN_MONTH, conversion, per_month
from xbias.errors import XbiasError, option, warn

# fmt: off
_FILL_CODES = np.array([
    -2147483648, -9.99e8, -999999, -99999, -32768, -32767, -9999.99, -9999.9, -9999, -8888, -999.99,
    -999.9, -999, -99.99, -99.9, -99, 99, 99.9, 99.99, 999, 999.9, 999.99, 8888, 9999, 9999.9,
    9999.99, 32766, 32767, 65535, 99999, 99999.9, 999999, 4294967295,
    # The ends of 16-bit integers, scaled by a tenth or a hundredth as they were unpacked.
    -3276.8, -3276.7, -327.68, -327.67, 327.66, 327.67, 655.35, 3276.6, 3276.7, 6553.5,
])
# fmt: on
#: Nothing measured in any usual unit is this large; 1e20 and netCDF's 9.97e36 are.
_HUGE = 1e15
#: ref and hist whose largest values differ by this factor are not in the units they claim.
_UNIT_GAP = 500
#: Inches for millimetres, or a month's total for a day's; hardly ever a model's bias.
_SUSPECT_GAP = 20
#: In kelvin. Fahrenheit taken for Celsius adds 18 to 50, a mountain under a model cell 20 at most.
_SUSPECT_WARMTH = 28
#: In mm/day. A flux in kg m-2 s-1 that is labelled mm/day stays under this.
_NO_RAIN = 0.01
#: For totals over such a step: how many times a day's limits its weather, and its mean, can reach.
#: The wettest month on record brought 9,300 mm, and the wettest year 26,470 mm.
_LONG_STEPS = {"monthly": (10.5, 31.0), "yearly": (30.0, 366.0)}
_WAY_PAST = f"If they are right, correct with check_units=False ({option('no_check_units')})."
_SAMPLE_SIZE = 20_000
#: More different impossible values than this are data, and not a maker's own fill codes.
_MOST_UNKNOWN_CODES = 5


@dataclass(frozen=True)
class FillRule:
    """Outside ``low..high`` a value is missing if it is a known code, or past a hard limit."""

    low: float = -998.0
    high: float = _HUGE
    floor: float = -inf
    ceiling: float = _HUGE
    #: Whose values these are. If it is named, impossible values that are no code get a warning.
    subject: str = ""

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return ``values`` itself if it holds no fill value, else a copy with NaN for them."""
        if values.size == 0:
            return values
        least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if not (least < self.low or most > self.high):
            return values
        suspect = (values < self.low) | (values > self.high)
        found = values[suspect].astype(np.float64)
        missing = np.abs(found) >= _HUGE
        for code in _FILL_CODES:
            missing |= np.abs(found - code) <= 2e-7 * abs(code)
        impossible = ~missing & ((found < self.floor) | (found > self.ceiling))
        if self.subject and np.unique(found[impossible][:1000]).size > _MOST_UNKNOWN_CODES:
            warn(
                f"The {self.subject} has values beyond {self.floor:.6g} to {self.ceiling:.6g} that "
                "are no fill value. They are treated as missing. Check whether part of the record "
                "is in other units."
            )
        missing |= impossible
        cleaned = values.astype(np.result_type(values.dtype, np.float32))
        cleaned[suspect] = np.where(missing, np.nan, found)
        return cleaned


def fill_rule(quantity: Quantity) -> FillRule:
    """Build the rule for a variable, in its own units."""
    preset = quantity.preset
    if preset is None or quantity.units is None or quantity.difference != preset.difference:
        if quantity.basic is not None:
            low, high = quantity.from_basic(quantity.basic.weather)
            is_total = quantity.basic.flux and quantity.step != "daily"
            return FillRule(max(low, -998.0), _HUGE if is_total else min(high, _HUGE))
        if preset is None:
            return FillRule()
        is_positive = quantity.bounds[0] == 0 and quantity.difference == preset.difference
        # Without units, only what no usual unit allows can be told from weather.
        high = max(preset.weather[1], 9998.0)
        return FillRule(-5.0, high, floor=-5.0) if is_positive else FillRule(-98.0, high)
    limits = (*preset.weather, preset.floor, preset.ceiling)
    low, high, floor, ceiling = (quantity.from_preset(limit) for limit in limits)
    high *= _lengthening(quantity)[0]
    # -99 is a fill value in degF too, though Antarctica gets that cold. In tenths it is weather.
    return FillRule(low if low < -500 else max(low, -98.0), high, floor, ceiling, str(quantity))


def _lengthening(quantity: Quantity) -> tuple[float, float]:
    """A bare amount, such as "mm", is taken for a day's total, but may be that of a long step."""
    preset, units = quantity.preset, quantity.units
    if quantity.step not in _LONG_STEPS or not (preset and preset.flux and units):
        return 1.0, 1.0
    try:
        conversion(units, preset.units)
    except XbiasError:
        return _LONG_STEPS[quantity.step]
    return (_LONG_STEPS["monthly"][0] / DAYS_IN_MEAN_MONTH if per_month(units) else 1.0), 1.0


def without_fills(data: xr.DataArray, quantity: Quantity) -> xr.DataArray:
    """Replace infinities and undeclared fill values by NaN, lazily if ``data`` is lazy."""
    floating = data.astype(np.result_type(data.dtype, np.float32), copy=False)
    return xr.apply_ufunc(
        # dask names the task by the rule's text otherwise, and fails on a minus sign in it.
        fill_rule(quantity).__call__,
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
    if quantity.trusted:
        return
    preset = quantity.preset
    if quantity.basic is not None:
        _check_bounds(fill_rule(quantity)(sample), quantity, quantity.basic.name)
    if preset is None or quantity.units is None or quantity.difference != preset.difference:
        return
    low, high = (quantity.from_preset(limit) for limit in preset.mean)
    high *= _lengthening(quantity)[1]
    level = _without_outliers(sample, quantity)
    if level.size and not low <= level.mean() <= high:
        raise XbiasError(
            f"The {quantity} has a mean of {level.mean():.4g} {quantity.units}, but {preset.name} "
            f"averages {low:.4g} to {high:.4g} {quantity.units}: its units look mislabelled. "
            f"{quantity.units_remedy} {_WAY_PAST}"
        )


def _check_bounds(sample: np.ndarray, quantity: Quantity, name: str) -> None:
    """Refuse percentages labelled as fractions, and anomalies: the bounds would cut them."""
    (low, high), sample = quantity.bounds, sample[~np.isnan(sample)]
    # Several different ones, since a single value may be a code for land.
    if np.unique(sample[sample > 5 * high]).size > _MOST_UNKNOWN_CODES:
        raise XbiasError(
            f"The {quantity} reaches {sample.max():.4g}, but {name} in {quantity.units!r} is at "
            f"most {high:g}: its units look mislabelled. {quantity.units_remedy}"
        )
    below = sample[sample < low - 0.1 * sample.max(initial=0)]
    if np.unique(below).size > max(_MOST_UNKNOWN_CODES, 0.1 * sample.size):
        raise XbiasError(
            f"The {quantity} falls to {sample.min():.4g}, but {name} is never negative. If it is "
            "an anomaly, give it a standard_name that ends in '_anomaly'."
        )


def _without_outliers(sample: np.ndarray, quantity: Quantity) -> np.ndarray:
    """Leave out what the fill rule would, unless wrong units explain it better."""
    is_fill = np.isnan(replace(fill_rule(quantity), subject="")(sample))
    _, counts = np.unique(sample[is_fill], return_counts=True)
    # The sea may be most of a grid, but then it holds one value over and over.
    is_one_code = counts.size > 0 and counts.max() > max(0.9 * counts.sum(), 30)
    is_one_code = is_one_code and not is_fill.all()
    return sample[~is_fill] if is_one_code or 2 * is_fill.sum() < sample.size else sample


def units_warnings(samples: list[np.ndarray], quantities: list[Quantity]) -> list[str]:
    """Describe levels that are possible, but more likely to come from mislabelled units."""
    preset = quantities[0].preset
    if preset is None or any(
        q.trusted or q.units is None or q.difference != preset.difference for q in quantities
    ):
        return []
    pairs = [
        (q, q.conversion_to(preset.units)(_without_outliers(sample, q)))
        for sample, q in zip(samples, quantities, strict=True)
    ]
    pairs = [(q, values) for q, values in pairs if values.size >= 100]
    messages = []
    if isinf(preset.mean[1]):
        messages = [
            f"Units {preset.units!r} of the {quantities[0]} are not understood as {preset.name}, "
            f"so its values are not held to any limit but zero. {quantities[0].units_remedy}"
        ]
    elif preset.name == "precipitation":
        messages = [
            f"The {q} never exceeds {values.max():.2g} mm/day, so every day counts as dry. Its "
            f"units may be 'kg m-2 s-1' and not {q.units!r}. {q.units_remedy}"
            for q, values in pairs
            if 0 < values.max() < _NO_RAIN
        ]
    for (first, one), (second, other) in pairwise(pairs):
        remedy = f"Check their units, {first.units!r} and {second.units!r}."
        if (
            preset.name == "temperature"
            and (gap := abs(one.mean() - other.mean())) > _SUSPECT_WARMTH
        ):
            messages.append(f"The {first} and the {second} are {gap:.0f} K apart. {remedy}")
        if preset.bounds[0] == 0 and (gap := _gap(one, other)[0]) > _SUSPECT_GAP:
            messages.append(f"The {first} and the {second} differ {gap:.0f}-fold. {remedy}")
    return messages


def _gap(sample: np.ndarray, other: np.ndarray) -> tuple[float, float, float]:
    """The factor between the large values of two samples, and those values."""
    positive = [each[each > 0] for each in (sample, other)]
    if min(each.size for each in positive) < 30:
        return 1.0, 0.0, 0.0
    # So high a quantile, because nearly all of a dry cell's wet days may be a model's drizzle.
    first, second = (float(np.quantile(each, 0.999)) for each in positive)
    return max(first / second, second / first), first, second


def check_same_scale(
    sample: np.ndarray, quantity: Quantity, other_sample: np.ndarray, other: Quantity
) -> None:
    """Refuse two samples of a non-negative variable that lie a unit conversion apart."""
    if quantity.bounds[0] != 0 or quantity.trusted or other.trusted:
        return
    converted = quantity.conversion_to(other.units)(_without_outliers(sample, quantity))
    gap, first, second = _gap(converted, _without_outliers(other_sample, other))
    if gap > _UNIT_GAP:
        raise XbiasError(
            f"Large values are about {first:.3g} in the {quantity} and {second:.3g} in the {other} "
            f"(both as {other.units or 'given'}), a {gap:,.0f}-fold gap: the units of one look "
            f"mislabelled. Set its 'units' attribute, or "
            f"{option(f'{quantity.role}_units', 'pass')} or {option(f'{other.role}_units')}. "
            f"{_WAY_PAST}"
        )
