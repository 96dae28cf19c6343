"""Choosing for each day, in each area, the observed day that lends its course to all variables.

It is the nearest day of the season in these features, each in units of its observed spread:

- the root of the precipitation at each anchor, and of its mean on that day and the days beside it;
- how patchy the precipitation is;
- each other variable's change from the day before and to the day after, and its daily range;
- the level of sunshine, cloud, wind and relative humidity.

The level of temperature is left out, so that a warmer climate does not draw on a few hot days.
"""

from collections.abc import Sequence

import numpy as np

from xbias.cf.calendars import Dates
from xbias.errors import XbiasError
from xbias.hourly.clock import follows
from xbias.hourly.courses import Daily, ratio
from xbias.hourly.meaning import StepMeaning
from xbias.kernels.downscaling.search import nearest_days

#: Donors lie within so many days of the same date, and there must be so many to choose from.
SEASON, FEWEST_DONORS = 30, 15
#: The weights of the features.
_RAIN, _RAIN_BESIDE, _TEMPERATURE, _LEVEL, _OTHER, _DATE, _GAPS = 3.0, 1.2, 1.0, 1.0, 0.4, 1.0, 1.5
#: A feature that varies less than this does so only by rounding.
_ROUNDING = 1e-9


def choose_donors(
    meanings: Sequence[StepMeaning],
    model: Sequence[Daily],
    dates: Dates,
    observed: Sequence[Daily],
    ref_dates: Dates,
) -> np.ndarray:
    """Give each day its donor. Values are (anchors, days)."""
    known = np.array([np.isfinite(each.level) for each in observed])
    donors = np.zeros(len(dates), int)
    if not (known.any() and any(np.isfinite(each.level).any() for each in model)):
        return donors
    # A site or an area that never records a variable says nothing against any one day.
    gaps = 1 - known[known.any(axis=2)].mean(axis=0)
    usable = np.flatnonzero(known[known.any(axis=(1, 2))].any(axis=1).all(axis=0))
    _require_donors(ref_dates[usable], dates)
    ref_rows, rows = [_GAPS * np.sqrt(gaps), *_season(ref_dates)], [0 * donors, *_season(dates)]
    for meaning, own, theirs in zip(meanings, model, observed, strict=True):
        pairs = zip(
            _features(meaning, own, dates), _features(meaning, theirs, ref_dates), strict=True
        )
        for (row, weight), (ref_row, _) in pairs:
            finite = ref_row[np.isfinite(ref_row)]
            if finite.size and finite.std() > _ROUNDING and np.isfinite(row).any():
                for found, each in ((rows, row), (ref_rows, ref_row)):
                    found.append(np.nan_to_num((each - finite.mean()) * weight / finite.std()))
    ref, sim = np.array(ref_rows, np.float32), np.array(rows, np.float32)
    unranked = np.zeros(max(ref.shape[1], len(dates)), np.float32)
    places = ref_dates.place[usable]
    nearest_days(
        ref, unranked, usable, places, sim, unranked, dates.place, SEASON, len(usable), donors
    )
    return donors


def over_season(by_date: np.ndarray) -> np.ndarray:
    """Sum rows for the 365 dates over the season of each."""
    from scipy.ndimage import convolve1d

    return convolve1d(by_date, np.ones(2 * SEASON + 1), axis=0, mode="wrap")


def _require_donors(usable: Dates, dates: Dates) -> None:
    in_season = over_season(np.bincount(usable.place, minlength=365))[dates.place]
    if in_season.min() < FEWEST_DONORS:
        at = in_season.argmin()
        raise XbiasError(
            f"ref is too short to lend its hours: within {SEASON} days of the date "
            f"{dates.month[at]:02d}-{dates.day[at]:02d} it has {in_season[at]} whole days with all "
            f"the variables, and {FEWEST_DONORS} are needed. Use a longer record, leave out a "
            "variable with many gaps, or select the months that ref covers."
        )


def _season(dates: Dates) -> list[np.ndarray]:
    angle = 2 * np.pi / 365 * dates.place
    return [_DATE * np.cos(angle), _DATE * np.sin(angle)]


def _features(meaning: StepMeaning, daily: Daily, dates: Dates) -> list[tuple[np.ndarray, float]]:
    """List each feature of the days with its weight."""
    if meaning.is_intermittent:
        roots = np.sqrt(np.maximum(daily.level, 0))
        overall = _area_mean(roots)
        local = [(np.where(np.isnan(r), overall, r), _RAIN / len(roots) ** 0.5) for r in roots]
        beside = [(np.sqrt(each), _RAIN_BESIDE) for each in _beside(overall, dates)]
        # Without this the nearest day is an even one, whose rain is steadier than showers are.
        patchiness = ratio(np.sqrt(_area_mean((roots - overall) ** 2)), np.sqrt(overall))
        return [*local, (np.sqrt(overall), _RAIN), (patchiness, _RAIN), *beside]
    weight = _TEMPERATURE if meaning.name == "tas" else _OTHER
    level = daily.level
    # Changes are taken at each anchor, since the area's mean would jump at a gap in one of them.
    rows = [_area_mean(each - level) for each in _beside(level, dates)]
    rows += [_area_mean(each - daily.given[0]) for each in daily.given[1:]]
    features = [(row, weight) for row in rows]
    by_level = meaning.is_sunshine or meaning.name in ("hurs", "sfcwind", "clt")
    return [*features, (_area_mean(level), _LEVEL)] if by_level else features


def _area_mean(values: np.ndarray) -> np.ndarray:
    return ratio(np.nansum(values, axis=0), np.isfinite(values).sum(axis=0), np.nan)


def _beside(values: np.ndarray, dates: Dates) -> tuple[np.ndarray, np.ndarray]:
    """Give the values of the day before and of the day after."""
    before, after = np.full((2, *values.shape), np.nan)
    before[..., 1:] = np.where(follows(dates), values[..., :-1], np.nan)
    after[..., :-1] = np.where(follows(dates), values[..., 1:], np.nan)
    return before, after
