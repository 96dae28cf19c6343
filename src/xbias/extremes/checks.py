"""Checking the inputs of a study, and settling the options that depend on them."""

import calendar
from collections.abc import Iterable
from typing import Any

import numpy as np

from xbias.cf.axes import Data
from xbias.cf.quantity import Quantity
from xbias.cf.screening import fill_rule
from xbias.core import validation
from xbias.correction.plan.checks import check_values, require_units
from xbias.correction.plan.sources import Source, shared_variables
from xbias.errors import XbiasError
from xbias.extremes.study import RecordLayout


def require_given(**inputs: Data | None) -> None:
    for role, data in inputs.items():
        if data is None:
            raise XbiasError(f"{role} is None. Pass an xarray object, as read by xbias.open.")


def one_variable(inputs: dict[str, Data]) -> dict[str, Source]:
    shared = shared_variables(inputs)
    if len(shared) > 1:
        names = [list(sources.values())[-1].quantity.name for sources in shared]
        raise XbiasError(f"A study of extremes is of one variable. Select one of {names} (--var).")
    return shared[0]


def check_sources(*sources: Source) -> None:
    require_units(*(source.quantity for source in sources))
    for source in sources:
        quantity, preset = source.quantity, source.quantity.preset
        if preset is not None and preset.bounds[0] != 0:
            raise XbiasError(
                f"The {quantity} is {preset.name}, but parameter mapping is for amounts that "
                "start at zero, such as precipitation, discharge or wind speed. "
                "Select such a variable (--var)."
            )
        if source.dates.step != "daily":
            raise XbiasError(
                f"The {quantity} is {source.dates.step}, but return periods are counted in days. "
                "Pass daily data."
            )
        quantity.conversion_to(sources[0].quantity.units)
    check_values(*(source for source in sources if source.data.chunks is None))


def listed_months(given: Any) -> tuple[int, ...]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed:
        raise XbiasError("months is empty. List the months of the season, such as [4, 5, 6, 7, 8].")
    return tuple(sorted({validation.whole_number("months", month, 1, 12) for month in listed}))


def season(given: Iterable[int] | None, sources: list[Source]) -> tuple[int, ...]:
    """Settle the months, which every series must have."""
    held = [set(np.unique(source.dates.month).tolist()) for source in sources]
    months = set(given or set.union(*held))
    for source, own in zip(sources, held, strict=True):
        if lacking := sorted(months - own):
            raise XbiasError(
                f"The {source.quantity} has no days in "
                f"{', '.join(calendar.month_name[month] for month in lacking)}. Set months "
                f"(--months) to a season within those that all inputs have: "
                f"{sorted(set.intersection(*held))}."
            )
    return tuple(sorted(months))


def block_days(block: Any, sources: list[Source]) -> int:
    # With only a few blocks, every resample is much the same and intervals collapse.
    longest = max(1, min(len(source.dates) for source in sources) // 5)
    return validation.whole_number("block", block, 1, longest)


def dry_limit(dry: str | float | None, ref: Quantity, model: Quantity) -> float:
    """Express the limit of a dry day in the units of ref."""
    if dry == "auto":
        dry = ref.preset.dry if ref.preset else None
    if dry is None:
        return 0.0
    return ref.amount(dry) if isinstance(dry, str) else model.conversion_to(ref.units)(dry)


def layout_of(source: Source, units: str | None) -> RecordLayout:
    quantity, dates = source.quantity, source.dates
    conversion = quantity.conversion_to(units)
    return RecordLayout(quantity, fill_rule(quantity), conversion, dates.ordinal, dates.month)
