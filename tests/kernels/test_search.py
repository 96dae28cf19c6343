"""The search for analogue days, against a plain one."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xbias.kernels.downscaling.search import nearest_days


def plainly(ref, order, places, sim, centres, half, shortlist):
    found = np.full(sim.shape[1], -1.0)
    for step, centre in enumerate(centres):
        apart = np.abs(places - centre)
        days = order[np.minimum(apart, 365 - apart) <= half]
        if days.size and not np.isnan(sim[0, step]):
            size = min(shortlist, days.size)
            first = np.clip((ref[0, days] <= sim[0, step]).sum() - size // 2, 0, days.size - size)
            listed = days[first : first + size]
            found[step] = listed[((ref[:, listed] - sim[:, [step]]) ** 2).sum(axis=0).argmin()]
    return found


@given(st.integers(0, 2**32), st.integers(1, 400), st.integers(1, 90), st.sampled_from([3, 182]))
def test_the_first_of_the_nearest_days_in_the_shortlist_is_chosen(seed, days, shortlist, half):
    random = np.random.default_rng(seed)
    # Whole numbers, so that there are ties, and no rounding.
    ref, sim = (random.integers(0, 6, (3, each)).astype("f4") for each in (days, 50))
    sim[0, ::7] = np.nan
    order, centres = np.argsort(ref[0], kind="stable"), random.integers(0, 37, 50) * 10
    places, found = random.integers(0, 365, days), np.full(50, -1, "f4")
    nearest_days(ref, ref[0], order, places, sim, sim[0], centres, half, shortlist, found)
    expected = plainly(ref, order, places, sim, centres, half, shortlist)
    np.testing.assert_array_equal(found, expected)
