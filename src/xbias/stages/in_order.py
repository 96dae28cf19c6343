"""Variables that must stay in order, as parts that any correction or reordering leaves so."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.joint import Joint, Split
from xbias.core.method import Method
from xbias.space.regrid import Regrid

#: The parts that lie between 0 and 1.
SHARES = ("tasskew", "prsnratio")
#: The options that a range or a share does not take over from the first variable.
FOR_THE_FIRST = ("kind", "bounds", "transform")
_RANGE = {"long_name": "daily temperature range"}
_SWAPPED = "the temperatures were out of order, and were sorted"


def lowest_and_range(low: np.ndarray, high: np.ndarray) -> tuple[tuple[np.ndarray, ...], int]:
    swapped = low > high
    return (np.where(swapped, high, low), np.abs(high - low)), int(np.count_nonzero(swapped))


def _mean_range_and_skew(
    mean: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[tuple[np.ndarray, ...], int]:
    repaired = int(np.count_nonzero((low > mean) | (mean > high)))
    low, spread = np.minimum(low, high), np.abs(high - low)
    with np.errstate(all="ignore"):
        skew = np.where(spread == 0, 0.5 + 0 * mean, (mean - low) / spread).clip(0, 1)
    return (mean, spread, skew), repaired


def _amount_and_share(total: np.ndarray, snow: np.ndarray) -> tuple[tuple[np.ndarray, ...], int]:
    with np.errstate(all="ignore"):
        share = np.where(total > 0, snow / total, np.nan)
    # Models round the two apart, so a slight excess is no fault.
    return (total, share.clip(0, 1)), int(np.count_nonzero((share > 1.01) & (total > 0)))


class _InOrder(Joint):
    title = "Keeping the temperatures in order"


class RangeAndSkew(_InOrder):
    name = "range-and-skew"
    reads = ("tas", "tasmin", "tasmax")
    gives = {"tas": ("tas",)} | dict.fromkeys(reads[1:], ("tas", "tasrange", "tasskew"))
    split = Split(
        _mean_range_and_skew,
        {
            "tas": None,
            "tasrange": _RANGE,
            "tasskew": {"long_name": "place of the mean in the daily range", "units": "1"},
        },
        "tasmin, tas and tasmax were out of order, and were taken as if tas lay between the two",
    )

    def join(self, variable: str, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        if variable == "tas":
            return parts["tas"]
        share = (variable == "tasmax") - parts["tasskew"]
        return (parts["tas"] + share * parts["tasrange"]).astype(parts["tas"].dtype, copy=False)


class _Pair(_InOrder):
    """Two temperatures, as the lower and the step up to the higher."""

    def __init_subclass__(cls) -> None:
        low, high = cls.reads
        cls.name = f"{low}-and-{high}"
        cls.gives = {low: (low,), high: (low, "tasrange")}
        cls.split = Split(lowest_and_range, {low: None, "tasrange": _RANGE}, _SWAPPED)

    def join(self, variable: str, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        low = parts[self.reads[0]]
        return low if variable == self.reads[0] else low + parts["tasrange"]


class LeastAndMost(_Pair):
    reads = ("tasmin", "tasmax")


class LeastAndMean(_Pair):
    reads = ("tasmin", "tas")


class MeanAndMost(_Pair):
    reads = ("tas", "tasmax")


class SortedTemperatures(Joint):
    """Temperatures that are each corrected by themselves, and then put in order."""

    name = "sorted-temperatures"
    title = "Keeping temperatures in order"

    def __init__(self, reads: tuple[str, ...]) -> None:
        self.reads, self.gives = reads, {name: (name,) for name in reads}

    @classmethod
    def of(cls, parts: Collection[str]) -> "SortedTemperatures":
        return cls(tuple(name for name in ("tasmin", "tasmax", "tas") if name in parts))

    @classmethod
    def among(cls, held: Collection[str]) -> "SortedTemperatures | None":
        joint = cls.of(held)
        return joint if len(joint.reads) > 1 else None

    def join(self, variable: str, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        own, low, high = parts[variable], parts.get("tasmin"), parts.get("tasmax")
        if low is not None and high is not None:
            crossed = low > high
            low, high = np.where(crossed, high, low), np.where(crossed, low, high)
        # A missing extreme limits nothing, and a missing value stays missing.
        for limit, is_past in ((low, np.less), (high, np.greater)):
            if limit is not None and variable == "tas":
                own = np.where(is_past(own, limit), limit, own)
        return np.asarray({"tasmin": low, "tasmax": high}.get(variable, own), parts[variable].dtype)


class SnowShare(_InOrder):
    name = "snow-share"
    title = "Keeping snowfall within precipitation"
    reads = ("pr", "prsn")
    gives: ClassVar = {"pr": ("pr",), "prsn": ("pr", "prsnratio")}  # type: ignore[misc]
    split = Split(
        _amount_and_share,
        {"pr": None, "prsnratio": {"long_name": "share of snow in precipitation", "units": "1"}},
        "prsn was above pr, and was taken as all of it",
    )

    def join(self, variable: str, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        total = parts["pr"]
        return total if variable == "pr" else np.where(total > 0, total * parts["prsnratio"], total)


TEMPERATURE_JOINTS = (RangeAndSkew, LeastAndMost, LeastAndMean, MeanAndMost)
IN_ORDER = (*TEMPERATURE_JOINTS, SnowShare)


def temperatures_in_order(held: Collection[str]) -> Joint | None:
    return next((kind() for kind in TEMPERATURE_JOINTS if set(kind.reads) <= set(held)), None)


def method_of_part(method: Method, quantity: Quantity, joint: Joint | None) -> Method:
    """Leave out, for a range or a share, the options that describe a variable's own values."""
    if not isinstance(joint, _InOrder) or quantity.name in joint.reads:
        return method
    is_share = quantity.name in SHARES
    regrid = method.regrid
    if isinstance(regrid, Regrid) and regrid.method == "topographic":
        # A range changes with height by the difference of its ends' rates, and a share not at all.
        low, high = (None if is_share else regrid._given_rate(name) for name in joint.reads[-2:])
        rate = None if low is None or high is None else high - low
        regrid = replace(regrid, lapse_rate=0.0 if is_share else rate, kind="+")
    kind = "+" if is_share and "+" in method._kinds else None
    bounds = (0.0, 1.0) if is_share else None
    return replace(method, kind=kind, bounds=bounds, transform=None, regrid=regrid)
