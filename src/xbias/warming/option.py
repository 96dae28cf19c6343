"""The options ``warming_level`` and ``global_tas``, which stand in for a period."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xbias.cf.axes import Data
from xbias.cf.calendars import Period, dates_of
from xbias.errors import XbiasError, option, warn
from xbias.warming.levels import GlobalWarming, Years, checked_level
from xbias.warming.naming import names_in

#: With less of a level's years than this, a mean stands for another level.
_LEAST_OF_WINDOW = 0.9


def warming_of(
    warming_level: Any, global_tas: Any, period: Any, name: str = "period"
) -> GlobalWarming | None:
    """Check that the options go together, and read the temperatures if there is a level."""
    if warming_level is None:
        if global_tas is not None:
            raise XbiasError("global_tas goes with warming_level. Give a level, or leave it out.")
        return None
    if period is not None:
        raise XbiasError(f"warming_level stands in place of {name}. Give only one of them.")
    if global_tas is None:
        raise XbiasError(
            "warming_level needs the model's global temperature, as a table or as its global tas "
            f"files: pass global_tas ({option('global_tas')})."
        )
    return global_tas if isinstance(global_tas, GlobalWarming) else GlobalWarming(global_tas)


def levels_in(given: Any) -> list[float]:
    """Read one level, or a list of them."""
    levels = [checked_level(each) for each in (given if is_list(given) and len(given) else [given])]
    return list(dict.fromkeys(levels))


def is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1)


def period_or_level(
    period: Period | None, warming_level: Any, global_tas: Any, data: Data, name: str = "period"
) -> Period | None:
    """Give ``period``, or in its place the years in which the run of ``data`` is at the level."""
    if (warming := warming_of(warming_level, global_tas, period, name)) is None:
        return period
    level = checked_level(warming_level)
    years = warming._periods([level], names_in(data))[0]
    if reason := why_not_at(level, years, dates_of(data).year, least=1):
        raise XbiasError(f"The run {reason}")
    return years


def warn_of_unreached(
    run: str, levels: Sequence[float], periods: Sequence[Years | None], what: str
) -> None:
    for level in (level for level, years in zip(levels, periods, strict=True) if not years):
        warn(f"{run} never reaches {level:g} K of global warming, so has no {what} at that level.")


def why_not_at(
    level: float, years: Years | None, held: np.ndarray, least: float = _LEAST_OF_WINDOW
) -> str | None:
    """Say why data with the years ``held`` cannot stand for a level, after "The run"."""
    if years is None:
        return f"never reaches {level:g} K of global warming."
    first, last = years
    share = np.isin(np.arange(first, last + 1), held).mean()
    if share >= least:
        return None
    remedy = " Join its historical run to the scenario." if first < held.min() else ""
    return (
        f"is at {level:g} K of global warming in {first}-{last}, but the data has {share:.0%} of "
        f"those years, within {held.min()}-{held.max()}.{remedy}"
    )
