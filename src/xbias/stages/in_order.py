"""Variables that must stay in order, as parts that any correction or reordering leaves so."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import ClassVar, NamedTuple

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


class Relation(NamedTuple):
    """Two variables, by their lower-case CMIP names, of which one is never above the other."""

    low: str
    high: str
    #: Which of them takes the other's value on a day when they cross. With None, they are swapped.
    gives_way: str | None


#: By family, in the order in which they are restored. What is better observed keeps its values.
RELATIONS = (
    (
        Relation("tasmin", "tasmax", None),
        Relation("tasmin", "tas", "tas"),
        Relation("tas", "tasmax", "tas"),
        Relation("tdps", "tas", "tdps"),
        Relation("tdps", "tasmax", "tdps"),
    ),
    (
        Relation("prsn", "pr", "prsn"),
        Relation("rain", "pr", "rain"),
        Relation("prc", "pr", "prc"),
    ),
    (
        Relation("sfcwind", "sfcwindmax", "sfcwindmax"),
        Relation("sfcwind", "wsgsmax", "wsgsmax"),
        Relation("sfcwindmax", "wsgsmax", "wsgsmax"),
    ),
    (
        Relation("hursmin", "hurs", "hursmin"),
        Relation("hurs", "hursmax", "hursmax"),
        Relation("hursmin", "hursmax", None),
    ),
    (Relation("mrros", "mrro", "mrros"),),
    (Relation("mrsos", "mrso", "mrsos"),),
    (Relation("rsus", "rsds", "rsus"), Relation("rsdsdiff", "rsds", "rsdsdiff")),
)
TEMPERATURES = ("tasmin", "tasmax", "tas")


def relations_among(held: Collection[str]) -> list[Relation]:
    return [each for family in RELATIONS for each in family if set(each[:2]) <= set(held)]


def _members(relations: Iterable[Relation]) -> tuple[str, ...]:
    """List the variables of ``relations``, each before those that give way to it."""
    pairs = ((high, low) if low == gives_way else (low, high) for low, high, gives_way in relations)
    return tuple(dict.fromkeys(name for pair in pairs for name in pair))


def families_among(held: Collection[str]) -> list[tuple[str, ...]]:
    """Group those variables that bound another, or are bound by one."""
    bound = _members(relations_among(held))
    found = (tuple(name for name in _members(family) if name in bound) for family in RELATIONS)
    return [each for each in found if each]


def family_of(name: str) -> str:
    """Name the first variable of a variable's family; itself, if it has none."""
    return next((each[0] for each in map(_members, RELATIONS) if name in each), name)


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


class SortedVariables(Joint):
    """A family of ``RELATIONS``, whose variables are each corrected alone and then put in order."""

    #: Saved fits have this name for every family.
    name = "sorted-temperatures"
    title = "Keeping variables in order"

    def __init__(self, reads: tuple[str, ...]) -> None:
        self.reads, self.gives = reads, {name: (name,) for name in reads}

    @property
    def since(self) -> int:
        return 2 if set(self.reads) <= set(TEMPERATURES) else 4

    @classmethod
    def of(cls, parts: Collection[str]) -> "SortedVariables":
        return cls(tuple(name for each in RELATIONS for name in _members(each) if name in parts))

    @classmethod
    def among(cls, held: Collection[str]) -> "SortedVariables | None":
        """Give the first family of which two or more are held."""
        return next(map(cls, families_among(held)), None)

    def join(self, variable: str, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        ordered = dict(parts)
        for low, high, gives_way in relations_among(parts):
            # A missing value limits nothing, and stays missing.
            lower, higher = ordered[low], ordered[high]
            inverted = lower > higher
            if gives_way != high:
                ordered[low] = np.where(inverted, higher, lower)
            if gives_way != low:
                ordered[high] = np.where(inverted, lower, higher)
        return np.asarray(ordered[variable], parts[variable].dtype)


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
