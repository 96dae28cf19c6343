"""How figures and names are written for a reader."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from xbias.climate_indices.catalogue import shown
from xbias.climate_indices.timeline import span

#: More runs of years than this are summed up, in groups that lie so many years apart.
_MOST_SPANS, _FAR_APART = 6, 10


def number(value: Any, units: str = "", *, sign: bool = False) -> str:
    """Write a figure to three digits, but no finer than a thousandth."""
    value = float(value)
    if np.isnan(value):
        return "n/a"
    size = abs(value)
    if 0 < size < 0.0095 and units not in ("", "1", "K", "degC", "%", "days", "mm", "mm/day"):
        text = f"{value:{'+' * sign}.2g}"
    else:
        decimals = 0 if size >= 99.95 else 1 if size >= 9.995 else 3 if 5e-4 < size < 0.0095 else 2
        text = (
            f"{round(value, decimals) + 0.0:{'+' * sign},.{decimals}f}"
            if size < 1e9
            else f"{value:.2g}"
        )
    return f"{text} {shown(units)}".strip()


def called(name: str) -> str:
    spelled = {"quantile_mae": "quantile MAE", "mae95": "MAE95", "monthly": "monthly means"}
    if name.startswith("perkins"):
        return " of ".join(["Perkins score", *name.replace("_", " ").split(" ", 1)[1:]])
    return spelled.get(name, name.replace("_", "-"))


def in_words(items: Iterable[str]) -> str:
    """Join as "a, b and c", without repeats."""
    *first, last = dict.fromkeys(items)
    return f"{', '.join(first)} and {last}" if first else last


def spans(years: np.ndarray) -> str:
    """Name rising years, as "1990 and 2031-2060", or as "12 years of 2031-2060"."""
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    if len(runs) > _MOST_SPANS:
        runs = np.split(years, np.flatnonzero(np.diff(years) > _FAR_APART) + 1)
    return in_words(
        f"{len(run)} years of {span(run)}" if np.ptp(run) >= len(run) else span(run) for run in runs
    )


def listed(texts: dict[str, str], in_full: int = 3) -> str:
    """Give the first few names with their figures, and the others by name only."""
    parts = [f"{name} {text}" for name, text in texts.items()][:in_full]
    if rest := list(texts)[in_full:]:
        parts.append(f"also {', '.join(rest)}")
    return f"{'; '.join(parts) or 'Nothing'}."


def difference_units(units: str) -> str:
    """Give the units of a difference between two figures in ``units``."""
    return {"degC": "K", "%": "points"}.get(units, units)
