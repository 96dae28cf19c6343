"""Widening a window that has few wet days, as far as the climate in it stays the same.

A table of a handful of wet days fits those days, but its factors are too large on average for any
others. A dry season next to a wet one is not widened, because its rain is not the wet season's.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xbias.core import wet_nodes
from xbias.core.series import Series
from xbias.core.tables import TableSpec

SPECS = {
    "wide_window": TableSpec(("group",), "groups in the window, if it was widened", False, since=2)
}
#: The shares of the year that a window may grow to, until ref and hist have this many wet days.
_WIDTHS, _ENOUGH_WET_DAYS = (0.25, 0.5, 1.0), 150
#: A wider window is of another climate if it puts a narrower one's count this many deviations off.
_DEVIATIONS = 3.0


def choose_windows(ref: Series, hist: Series, nodes: int) -> np.ndarray:
    """Give the number of groups in each window, or 0 where it stays as it is: (cells, groups)."""
    steps, chosen = ref.steps, np.zeros(ref.counts.shape)
    share = np.minimum(*(each.wet_days / each.counts for each in (ref, hist)))
    growing = wet_nodes.has_few(share, np.minimum(ref.counts, hist.counts), nodes)
    if not growing.any():
        return chosen
    tried = [(ref, hist)]
    for half in sorted({int((steps.group_count * width - 1) // 2) for width in _WIDTHS}):
        growing &= np.minimum(*(each.wet_days for each in tried[-1])) < _ENOUGH_WET_DAYS
        if half > steps.half and growing.any():
            wide = _in_windows(ref, half), _in_windows(hist, half)
            for narrow in tried:
                growing &= _alike(narrow[0], wide[0]) & _alike(narrow[1], wide[1])
            chosen[growing] = 2 * half + 1
            tried.append(wide)
    # A season without any rain takes none from its edges, but only from a year that is all alike.
    return np.where((ref.wet_days == 0) & (chosen < 0.4 * steps.group_count), 0.0, chosen)


def _alike(narrow: Series, wide: Series) -> np.ndarray:
    share = narrow.counts / wide.counts
    expected = wide.wet_days * share
    return np.abs(narrow.wet_days - expected) <= _DEVIATIONS * np.sqrt(expected * (1 - share)) + 0.5


def widened(
    windows: np.ndarray, *series: Series
) -> Iterator[tuple[np.ndarray, np.ndarray, list[Series]]]:
    """For each wide window, give the cells that have it, its groups in them, and their series."""
    for window in sorted(set(windows[windows > 0].tolist())):
        cells = np.flatnonzero((windows == window).any(axis=1))
        wide = [_in_windows(each.of_cells(cells), int(window) // 2) for each in series]
        yield cells, windows[cells] == window, wide


def _in_windows(series: Series, half: int) -> Series:
    return replace(series, steps=series.steps.wider(half))
