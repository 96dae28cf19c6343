"""Which years have too many missing steps for a yearly index."""

import numpy as np

from xbias.climate_indices.timeline import Timeline

GAP_RULES = ("climdex", "tolerant")
#: Under either rule, a year with a smaller share of its steps has no indices.
_LEAST_COVERAGE = 0.9
#: The days that Climdex lets a month, a season of three months, and a year lack.
_IN_MONTH, _IN_SEASON, _IN_YEAR = 3, 6, 15


def complete_years(present: np.ndarray, timeline: Timeline, rule: str) -> np.ndarray:
    """Tell which (cells, years) have enough, from the steps ``present`` (cells, years, months)."""
    lengths = timeline.month_lengths
    missing = lengths - present
    enough = present.sum(axis=2) >= _LEAST_COVERAGE * lengths.sum(axis=1)
    if rule == "tolerant":
        # A month that a station never observes is no part of its year.
        is_observed = present.any(axis=1, keepdims=True)
        return enough & ~((2 * missing > lengths) & is_observed).any(axis=2)
    if not timeline.daily:
        return ~missing.any(axis=2)
    in_all = _IN_SEASON if len(timeline.season) <= 3 else _IN_YEAR
    return enough & (missing.max(axis=2) <= _IN_MONTH) & (missing.sum(axis=2) <= in_all)
