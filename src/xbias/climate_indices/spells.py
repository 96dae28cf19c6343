"""The longest dry and wet spells of each year, where a spell may begin in an earlier year."""

import numpy as np

from xbias.climate_indices.timeline import Timeline


def longest_ending_in_year(holds: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Give (cells, years): the longest run of steps marked in ``holds`` that ends in the year.

    As in Climdex, a year that lies wholly inside an unfinished run has no value.
    """
    continues = np.zeros_like(holds)
    continues[:, 1:] = holds[:, 1:] & holds[:, :-1] & timeline.follows[1:]
    step = np.arange(holds.shape[1], dtype=np.int32)
    start = np.maximum.accumulate(np.where(continues, 0, step), axis=1)
    ends = holds & ~np.roll(continues, -1, axis=1)
    longest = timeline.by_year(np.maximum, np.where(ends, step - start + 1, 0))
    is_inside = (longest == 0) & (timeline.by_year(np.minimum, holds) == 1)
    return np.where(is_inside, np.nan, longest)
