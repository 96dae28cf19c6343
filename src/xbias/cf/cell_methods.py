"""The statistics over time that a ``cell_methods`` attribute states (CF conventions, 7.3)."""

import re
from collections.abc import Mapping
from typing import Any

_SPELLINGS = {"max": "maximum", "min": "minimum", "average": "mean", "avg": "mean"}
_ENTRY = re.compile(r"((?:\w+\s*:\s*)+)(\w+)")


def time_methods(attrs: Mapping[Any, Any]) -> list[str]:
    """List the methods along time, in the order in which they were applied."""
    text = re.sub(r"\([^)]*\)", " ", str(attrs.get("cell_methods", "")).lower())
    found = [method for names, method in _ENTRY.findall(text) if re.search(r"time\w*\s*:", names)]
    return [_SPELLINGS.get(method, method) for method in found]


def daily_statistic(attrs: Mapping[Any, Any]) -> str | None:
    """Name the statistic of a day that the values are, or are means of; None if none is stated.

    The monthly mean of daily maxima is a "maximum". The largest daily mean of a month is neither
    that nor a "mean", and gives "other".
    """
    methods = [each for each in time_methods(attrs) if each != "point"]
    return next(iter(methods), None) if set(methods[1:]) <= {"mean"} else "other"


def is_spread(attrs: Mapping[Any, Any]) -> bool:
    """Tell whether the values are differences, which have no offset between K and degC."""
    text = re.sub(r"\([^)]*\)", " ", str(attrs.get("cell_methods", "")))
    return bool(re.search(r":\s*(range|standard_deviation|variance)\b", text))
