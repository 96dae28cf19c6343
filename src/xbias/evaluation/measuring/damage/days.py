"""Single days that are wrong: far from raw's, on one date year after year, or all of one value."""

import numpy as np

from xbias.climate_indices.catalogue import Subject
from xbias.evaluation.measuring.damage.day_table import varies
from xbias.evaluation.measuring.damage.pairing import Pairing
from xbias.evaluation.measuring.damage.strays import CERTAIN, Scores, Strays

#: A date that was filled in is odd in this share of the years, for rain and otherwise. That must
#: explain its odd days this many times better than chance does.
_ODD_RAIN, _ODD_OTHERS, _ODDS = 0.99, 0.4, 1e8
#: An odd day is off by twice as much as its neighbours, plus this many standard deviations.
_LEAST_ODD = 0.25
#: A value may be this many times as frequent as so many values next to it. One that is the extreme
#: of several years has a lower limit.
_PILE, _PILE_OF_EXTREMES, _NEIGHBOURS = 10, 2.5, 5
#: A half month with this many days of one value is stuck.
_STUCK_DAYS = 10
#: Light rain is often rounded, or raised to a threshold of up to this many mm.
_LIGHT_RAIN = 1.01


def single_steps(strays: Strays) -> Scores:
    score = strays.error / strays.day_limit
    if strays.pairing.table.daily:
        score = np.fmax(score, _odd_dates(strays))
    return Scores(score, *strays.pair.in_units)


def _odd_dates(strays: Strays) -> np.ndarray:
    """Score the days of a date that is wrong year after year, though too little in any one.

    That shows a date that was filled in with its neighbour, its usual value or no rain.
    """
    table, (result, expected) = strays.pairing.table, strays.pair.in_units
    if strays.pair.subject.family == "pr":
        is_dry, is_copy = result < strays.pair.subject.wet, np.zeros(result.shape, bool)
        is_copy[..., 1:] = (np.diff(result) == 0) & (np.diff(expected) != 0)
        odd = (is_dry & (expected >= 1)) | (is_copy & (result > 1))
        return _recurring(odd, (result >= strays.pair.subject.wet) & ~odd, _ODD_RAIN)
    errors = table.series(strays.error)
    beside = table.spread(np.fmax(np.roll(errors, 1, axis=1), np.roll(errors, -1, axis=1)))
    least = 2 * beside + _LEAST_ODD * strays.pair.deviation[:, None, None, None]
    return _recurring(strays.error > least, strays.error <= least, _ODD_OTHERS)


def _recurring(odd: np.ndarray, ordinary: np.ndarray, share: float) -> np.ndarray:
    """Score each odd day by the run of years in which its date is odd (Page's CUSUM test)."""
    odds, others = (each.sum(axis=(1, 3), keepdims=True) for each in (odd, ordinary))
    usual = ((odds + 1) / (odds + others + 2)).clip(0.03, share).astype(np.float32)
    evidence = odd * np.log(share / usual) + ordinary * np.log((1 - share) / (1 - usual))
    before, after = np.zeros_like(evidence), np.zeros_like(evidence)
    for year in range(1, odd.shape[1]):
        before[:, year] = (before[:, year - 1] + evidence[:, year - 1]).clip(0)
        after[:, -year - 1] = (after[:, -year] + evidence[:, -year]).clip(0)
    return odd * (before + evidence + after) / np.log(_ODDS)


def piles(
    subject: Subject, pairing: Pairing, ref: np.ndarray, raw: np.ndarray, result: np.ndarray
) -> np.ndarray:
    """Score the days that were given one value though raw's differ: stuck, filled or capped.

    A value is compared with those next to it, which rounding makes just as frequent. Dry days and
    saturated air are no piles.
    """
    from scipy.ndimage import maximum_filter

    (low, high), margin = subject.quantity.bounds, subject.negligible
    least = _LIGHT_RAIN if subject.family == "pr" else low + margin
    raw, is_free = raw.clip(low, high), (result > least) & (result < high - margin)
    beside = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1) != 0
    scores = np.zeros_like(result)
    for cell, own in enumerate(result):
        values, counts = np.unique(own[is_free[cell]], return_counts=True)
        if counts.max(initial=0) <= _PILE_OF_EXTREMES:
            continue
        yearly = [each.reduce(own, axis=(1, 2)) for each in (np.fmax, np.fmin)]
        extremes, years = np.unique(yearly, return_counts=True)
        is_extreme = np.isin(values, extremes[years > 2])
        limits = np.where(is_extreme, _PILE_OF_EXTREMES, _PILE)
        limits = limits * maximum_filter(counts, footprint=beside, mode="constant", cval=1)
        for at in np.flatnonzero(counts > limits):
            days = own == values[at]
            if not _is_repeated_in(ref[cell], values[at], counts[at] / own.size):
                scores[cell][days] = len(np.unique(raw[cell][days])) / limits[at]
                # A cap is often the past's record, which is right on the day that set it.
                if is_extreme[at] and days[pairing.observed].sum() == 1:
                    scores[cell, pairing.observed] *= ~days[pairing.observed]
    is_stuck = ~varies(result) & varies(raw) & (is_free.sum(axis=-1) >= _STUCK_DAYS)
    return np.where(is_stuck[..., None] & is_free, np.float32(CERTAIN), scores)


def _is_repeated_in(ref: np.ndarray, value: float, share: float) -> bool:
    """Tell whether rounded observations have a pile next to a value, which mapping hands on."""
    values, counts = np.unique(ref[~np.isnan(ref)], return_counts=True)
    above = np.searchsorted(values, value)
    count = counts[max(above - 1, 0) : above + 1].max(initial=0)
    return bool(count >= max(3, share * len(ref) / 3))
