"""Global mean temperatures as rows of one table, whatever they were read from."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from xbias.cf.runs import plain_name

#: The parts of a run's name, and the headings or coordinates that may hold each.
FACETS = {
    "model": ("model", "sourceid", "modelid", "gcm", "source"),
    "experiment": ("experiment", "experimentid", "scenario", "exp", "ssp", "rcp"),
    "member": (
        "member",
        "memberid",
        "variantlabel",
        "ensemblemember",
        "ensemble",
        "realization",
        "run",
    ),
}
DAYS_IN_YEAR = 365
_IN_HEADING = {
    "member": r"r\d+i\d+p\d+(?:f\d+)?",
    "experiment": r"historical|ssp-?\d-?\d\.?\d(?:-over)?|rcp-?\d\.?\d",
}


def records(dates: Any, days: Any, values: Any, **labels: Any) -> pd.DataFrame:
    """``dates`` are yyyymmdd, and each value stands for so many ``days``. Any may be one value."""
    columns = {name: labels.get(name, "") for name in FACETS}
    found = pd.DataFrame({**columns, "date": dates, "days": days, "tas": np.asarray(values, float)})
    return found.dropna(subset="tas")


def facets_among(names: Iterable[Any]) -> dict[str, Any]:
    """Find the heading or coordinate that holds each part of a run's name."""
    plain = {plain_name(str(name)): name for name in names}
    found = {
        part: [plain[each] for each in usual if each in plain] for part, usual in FACETS.items()
    }
    return {part: names[0] for part, names in found.items() if names}


def run_in_heading(heading: str) -> dict[str, str]:
    """Take apart a name such as "CanESM5_ssp585_r1i1p1f1"."""
    found = {}
    for part, pattern in _IN_HEADING.items():
        words = re.compile(rf"(?<![a-z\d])(?:{pattern})(?![a-z\d])", re.IGNORECASE)
        found[part] = (words.findall(heading) or [""])[-1]
        heading = words.sub("", heading)
    return found | {"model": re.sub(r"^(?:CMIP\d|tas)_", "", heading).strip(" _-+.,/|")}
