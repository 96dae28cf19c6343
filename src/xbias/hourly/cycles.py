"""Correcting a model's mean daily cycle, and noticing cycles that are hours apart.

Records are (days, steps), with NaN in the days that do not count.
"""

import numpy as np

from xbias.cf.calendars import Dates
from xbias.compute.findings import BlockFinding, note
from xbias.errors import option
from xbias.hourly import rain
from xbias.hourly.courses import ratio
from xbias.hourly.donors import FEWEST_DONORS, over_season
from xbias.hourly.meaning import StepMeaning
from xbias.hourly.sunshine import hours_between, lateness, peak_hour

#: As a share of the daily mean: added to both cycles, so that their ratio stays finite at night.
_FLOOR = 0.02
#: A model's rain is so even within a day that small weights reorder it, and full steps overshoot.
_ROUNDS, _DAMPING, _HARMONICS = 12, 0.2, 2
#: A cycle counts if its amplitude is so many standard errors.
_SIGNIFICANT = 2
#: In hours: how far two cycles may differ; when the air is warmest by the sun, and within what.
_APART, _WARMEST, _WARMEST_WITHIN = 2, 14.5, 3

Record = tuple[np.ndarray, Dates]


def with_observed_cycle(sim: Record, hist: Record, ref: Record, *, by_ratio: bool) -> np.ndarray:
    """Remove from sim's steps the bias of the mean daily cycle in their season."""
    values, place = sim[0], sim[1].place
    model, observed = (_seasonal_cycle(*each) for each in (hist, ref))
    if by_ratio:
        model, observed = (
            ratio(c, c.mean(axis=1, keepdims=True), np.nan) for c in (model, observed)
        )
        factor = np.nan_to_num((observed + _FLOOR) / (model + _FLOOR), nan=1)
        return values * factor.astype(values.dtype)[place]
    bias = np.nan_to_num(model - observed)
    return values - (bias - bias.mean(axis=1, keepdims=True)).astype(values.dtype)[place]


def _seasonal_cycle(record: np.ndarray, dates: Dates) -> np.ndarray:
    whole = np.isfinite(record.sum(axis=1))
    places = dates.place[whole]
    sums = np.column_stack([np.bincount(places, step, 365) for step in record[whole].T])
    counts = over_season(np.bincount(places, minlength=365))[:, None]
    return ratio(over_season(sums), counts * (counts >= FEWEST_DONORS), np.nan)


def rain_weights(
    hist: Record, ref: Record, modelled: rain.RankedDays, observed: rain.RankedDays
) -> np.ndarray:
    """Weigh the steps of each season so that hist's rain, put in their order, has ref's cycle.

    It is iterative proportional fitting, on hist's days with the observed totals of their ranks.
    """
    totals, ref_totals = (each[0].mean(axis=1) for each in (hist, ref))
    wet = np.flatnonzero(totals > 0)
    above = np.argsort(np.argsort(-totals[wet], kind="stable")) / np.isfinite(totals).sum()
    falling = -np.sort(-ref_totals[np.isfinite(ref_totals)])
    matched = falling[(above * len(falling)).astype(int)]
    wet, matched = wet[matched > 0], matched[matched > 0]
    ranks = modelled.ranks(hist[0], wet)
    scores, seasons = rain.wetness(hist[0][wet]), season_of(hist[1])[wet]
    wanted = _smooth_shares(ref[0][ref_totals > 0], season_of(ref[1])[ref_totals > 0])
    logs = np.zeros_like(wanted)
    for _ in range(_ROUNDS):
        order = rain.wettest_first(scores * np.exp(logs)[seasons])
        steps = observed.shared_out(matched[:, None], ranks, order)[..., 0]
        logs += _DAMPING * np.nan_to_num(wanted - _smooth_shares(steps, seasons))
    return np.exp(logs)


def season_of(dates: Dates) -> np.ndarray:
    return dates.month % 12 // 3


def _smooth_shares(wet_days: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    """Give each season's mean cycle by its first harmonics, or NaN if it has few wet days."""
    sums = np.column_stack([np.bincount(seasons, step, 4) for step in wet_days.T])
    is_known = np.bincount(seasons, minlength=4)[:, None] >= 3 * rain.FEWEST_WET_DAYS
    smooth = np.fft.irfft(np.fft.rfft(sums)[:, : _HARMONICS + 1], sums.shape[1])
    return ratio(smooth, sums.mean(axis=1, keepdims=True) * is_known, np.nan)


def compare_peaks(name: str, hist: np.ndarray, ref: np.ndarray, hours: np.ndarray) -> None:
    """Warn if both records have a daily cycle, and it peaks hours apart."""
    peaks = [_significant_peak(each, hours) for each in (hist, ref)]
    if abs(late := hours_between(*peaks)) > _APART:
        remedy = (
            f"If ref is in local time, give time_zone ({option('time_zone')}). If both have the "
            "same clock, it is a bias and is corrected; time_zone=0 says so."
        )
        _note("The daily cycle of ref is hours from the model's", remedy, name, late)


def compare_with_sun(
    meaning: StepMeaning, record: np.ndarray, hours: np.ndarray, lon: float
) -> None:
    """Warn if the sunshine or the warmth of a record is out of step with the sun in UTC."""
    if np.isnan(lon) or not (meaning.is_sunshine or meaning.name == "tas"):
        return
    if meaning.is_sunshine:
        late, allowed = lateness(record, hours, lon), max(12 / len(hours), 0.5)
    else:
        late = hours_between(_WARMEST - lon / 15, _significant_peak(record, hours))
        allowed = _WARMEST_WITHIN
    if abs(late) > allowed:
        remedy = (
            f"The result's is too. If ref is in local time and the days are not, give time_zone "
            f"({option('time_zone')}). If ref is stamped at the end of each step, give "
            f"ref_stamps='end' ({option('ref_stamps')}). To keep ref's clock, give time_zone=0."
        )
        _note(
            "The daily cycle of ref is out of step with the sun in UTC", remedy, meaning.name, late
        )


def _significant_peak(record: np.ndarray, hours: np.ndarray) -> float:
    record = record[np.isfinite(record.sum(axis=1))].astype(float)
    waves = (record * np.exp(2j * np.pi / 24 * hours)).sum(axis=1)
    if len(waves) < 2 or abs(waves.mean()) <= _SIGNIFICANT * waves.std() / len(waves) ** 0.5:
        return np.nan
    return peak_hour(record.mean(axis=0), hours)


def _note(headline: str, remedy: str, name: str, late: float) -> None:
    hours = round(abs(late))
    example = f"{name} peaks {hours} h {'later' if late > 0 else 'earlier'}"
    note(BlockFinding(headline, remedy, [(hours, example)]))
