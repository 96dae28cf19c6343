"""What ref and the model's own change allow of a result, from the summaries of the three inputs.

The limits are wide on purpose. They are to catch results that no weather explains, in any climate,
and to leave alone the rarest day of a sound national grid. NaN is no limit.
"""

import numpy as np

from xbias.correction.execute.plausibility.summary import MonthlySummary

#: The room beyond ref's changed extremes, as a share of ref's range in those three months. Ratios
#: stretch the model's own tail, so they get more. It is at least a share of the year's range.
_ROOM, _ROOM_OF_RATIOS, _LEAST_ROOM = 0.5, 1.0, 0.15
#: A record of so few wet days says little, and gets twice the room.
_FEW_WET_DAYS = 50
#: Fewer values of ref or hist do not show their range, and a few get twice the room.
_FEWEST_VALUES, _FEW_VALUES = 60, 100
#: The model has lost its rain, snow or ice in a season if hist had some on this share of the steps,
#: and sim has none. What is left may be this share of ref's record.
_ONCE_COMMON, _TRACE = 0.1, 0.02
#: Two shares of zeros are far apart if their odds differ by this factor. A share is first moved in
#: from 0 and 1, so that never and hardly ever are alike.
_FAR_ODDS, _HARDLY_EVER = 4, 0.01
_FEWEST_FOR_A_SHARE = 300


def seasonal_limits(
    ref: MonthlySummary, hist: MonthlySummary, sim: MonthlySummary, headroom: float, *, ratios: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Give ref's extremes round each month, moved outward by the model's change and some room.

    ``headroom`` is the most room above the changed record of the whole year. Ratios have no lower
    limit: the model's change may take them to 0 from any level.
    """
    seasons = [each.with_neighbours() for each in (ref, hist, sim)]
    years = _years(ref, hist, sim)
    room = (_ROOM_OF_RATIOS if ratios else _ROOM) * (seasons[0].highest - seasons[0].lowest)
    room = np.maximum(room, _LEAST_ROOM * (years[0].highest - years[0].lowest))
    size = np.minimum(seasons[0].size, seasons[1].size)
    widening = np.where((size >= _FEWEST_VALUES) & (room > 0), 1 + _FEW_VALUES / size, np.nan)
    room, headroom_by_month = room * widening, np.minimum(room, headroom) * widening
    # A season in which hist was stuck seems to change without limit, but the year does not.
    (low, high), (least, most) = (_changed(*each, ratios=ratios) for each in (seasons, years))
    low = np.maximum(low, least) - (np.nan if ratios else room)
    return low, np.minimum(high + room, most + headroom_by_month)


def _changed(
    ref: MonthlySummary, hist: MonthlySummary, sim: MonthlySummary, *, ratios: bool
) -> tuple[np.ndarray, np.ndarray]:
    # Either end may show the change, since the other may be held at a bound.
    changes = [sim.lowest - hist.lowest, sim.highest - hist.highest, np.zeros_like(ref.lowest)]
    if ratios:
        changes.append(np.nan_to_num(ref.highest * (_growth(hist, sim) - 1), posinf=np.inf))
    return ref.lowest + np.min(changes, axis=0), ref.highest + np.max(changes, axis=0)


def _years(ref: MonthlySummary, hist: MonthlySummary, sim: MonthlySummary) -> list[MonthlySummary]:
    """Summarise the whole year. The model's change is that of the months that sim has."""
    lowest, highest = (np.where(sim.size > 0, each, np.nan) for each in hist[:2])
    hist = hist._replace(lowest=lowest, highest=highest)
    return [each.of_year() for each in (ref, hist, sim)]


def greatest_amount(
    ref: MonthlySummary, hist: MonthlySummary, sim: MonthlySummary, records: float
) -> np.ndarray:
    """Give some times ref's record, grown as the model's grows, for a variable with a long tail."""
    ref, hist, sim = _years(ref, hist, sim)
    times = records * (1 + _FEW_WET_DAYS / (ref.size - ref.zeros)) * _growth(hist, sim)
    return np.where(np.minimum(ref.size, hist.size) >= _FEWEST_VALUES, times * ref.highest, np.nan)


def where_ended(ref: MonthlySummary, hist: MonthlySummary, sim: MonthlySummary) -> np.ndarray:
    """Give a trace for the months of a season whose rain, snow or ice the model has lost."""
    ended, has_steps = np.zeros(sim.size.shape, bool), sim.size > 0
    # A month in which hist had none either takes its change from the nearest that had.
    counts = np.array([hist.size - hist.zeros, hist.size, sim.size - sim.zeros, sim.size])
    counts *= has_steps
    held = counts.copy()
    for reach in range(1, 6):
        held += np.roll(counts, reach, -1) + np.roll(counts, -reach, -1)
        before, hist_size, after, sim_size = held
        if after.all():
            break
        ended |= (after == 0) & (before > _ONCE_COMMON * hist_size) & (sim_size >= hist_size / 4)
    return np.where(ended, _TRACE * ref.of_year().highest, np.nan)


def odd_zeros(
    ref: MonthlySummary, hist: MonthlySummary, sim: MonthlySummary, result: MonthlySummary
) -> tuple[np.ndarray, np.ndarray]:
    """Give the four shares of zeros, and how far the result's is above or below what they allow.

    The distance is in log odds, and 0 unless it is far. Months count as they do in the result.
    """
    weights = np.where((ref.size > 0) & (hist.size > 0), result.size, 0)
    monthly = np.array([each.zeros / np.maximum(each.size, 1) for each in (ref, hist, sim, result)])
    shares = (monthly * weights).sum(axis=-1) / weights.sum(axis=-1)
    observed, past, future, found = _log_odds(shares)
    shifted = (shares[0] + shares[2] - shares[1]).clip(0, 1)
    allowed = np.array([observed, observed + future - past, _log_odds(shifted)])
    distance = found - found.clip(allowed.min(axis=0), allowed.max(axis=0))
    is_known = np.minimum(weights.sum(axis=-1), ref.size.sum(axis=-1)) >= _FEWEST_FOR_A_SHARE
    return shares, np.where(is_known & (np.abs(distance) > np.log(_FAR_ODDS)), distance, 0)


def _log_odds(share: np.ndarray) -> np.ndarray:
    return np.log((share + _HARDLY_EVER) / (1 - share + _HARDLY_EVER))


def _growth(hist: MonthlySummary, sim: MonthlySummary) -> np.ndarray:
    return np.where(sim.highest > hist.highest, sim.highest / np.abs(hist.highest), 1)
