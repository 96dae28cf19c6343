"""The tasks of a sub-daily correction: making days, and giving corrected days their own course."""

from dataclasses import dataclass, replace

import numpy as np

from xbias.errors import warn
from xbias.hourly import cycles, lending, rain
from xbias.hourly.clock import DayLayout
from xbias.hourly.courses import Daily, ratio
from xbias.hourly.cycles import Record
from xbias.hourly.graph import Rows
from xbias.hourly.lending import Lender, Loan
from xbias.hourly.meaning import StepMeaning


@dataclass(frozen=True, eq=False)
class Restored:
    """What a task knows of one variable of the result."""

    meaning: StepMeaning
    days: DayLayout
    #: The days that were corrected, and for each step of the result its place among their steps.
    kept_days: np.ndarray
    kept_steps: np.ndarray
    #: For ref and hist, if they are sub-daily: their days, and which of those train.
    training: tuple[tuple[DayLayout, np.ndarray], ...] = ()
    checks_clock: bool = False


def daily_means(per_day: int, counts_parts: bool, record: Rows) -> np.ndarray:
    """With ``counts_parts``, a day of which some steps are missing has the mean of the rest."""
    steps = record.series.reshape(len(record.series), -1, per_day)
    return (_mean_of_known(steps) if counts_parts else steps.mean(axis=-1))[record.numbers]


def _mean_of_known(steps: np.ndarray) -> np.ndarray:
    means = steps.mean(axis=-1)
    parts = steps[np.isnan(means)]
    means[np.isnan(means)] = ratio(np.nansum(parts, axis=1), np.isfinite(parts).sum(axis=1), np.nan)
    return means


def repeated(day_of_step: np.ndarray, daily: Rows) -> np.ndarray:
    return daily.of(slice(None))[:, day_of_step]


def steps_of_cells(
    variable: Restored, corrected: Rows, lonlat: Rows, site_lonlat: Rows, *rest: Rows
) -> np.ndarray:
    """``rest`` has the records of sim and of what trains, and then any ceiling on the steps."""
    records, ceilings = rest[: 1 + len(variable.training)], rest[1 + len(variable.training) :]
    days, kept, dtype = variable.days, variable.kept_days, corrected.series.dtype
    out = np.empty((len(kept), days.per_day, len(corrected.numbers)), dtype)
    steps, daily, ceiling = out.reshape(-1, out.shape[-1]), corrected.by_time(), None
    if ceilings:
        ceiling = np.full_like(out, np.nan)
        ceiling.reshape(steps.shape)[variable.kept_steps] = ceilings[0].by_time()
    for first, cells in lending.groups(records):
        own = records[0].of(first).reshape(-1, days.per_day).astype(dtype)
        means = _mean_of_known(own)[:, None]
        # A day that is wholly missing has a value only by regridding, and is then even.
        missing = (np.isnan(own) & np.isfinite(means))[kept]
        own = np.where(np.isnan(own), np.nan_to_num(means, nan=1), own)
        training = [
            _on_own_steps(variable, record.of(first), *each)
            for record, each in zip(records[1:], variable.training, strict=True)
        ]
        loan = Loan(own, days, site_lonlat.of(first), kept, days.dates[kept], lonlat.of(cells))
        lend = _lender(variable, loan, *training)
        lending.fill(out, cells, lend, Daily(np.ascontiguousarray(daily[:, cells])), ceiling)
        steps[np.ix_(missing.ravel(), np.arange(out.shape[-1])[cells])] = np.nan
    out = steps.take(variable.kept_steps, axis=0).T
    return out / days.per_day if variable.meaning.is_amount else out


def _on_own_steps(
    variable: Restored, record: np.ndarray, days: DayLayout, trains: np.ndarray
) -> Record:
    """Bring the training days of a record to the steps of sim."""
    steps = record.reshape(len(days), variable.days.per_day, -1)[trains]
    return steps[..., 0] if variable.meaning.is_instant else steps.mean(axis=2), days.dates[trains]


def _lender(
    variable: Restored, loan: Loan, ref: Record | None = None, hist: Record | None = None
) -> Lender:
    meaning = variable.meaning
    if ref and hist and variable.checks_clock:
        cycles.compare_peaks(meaning.quantity.name, hist[0], ref[0], variable.days.hours)
    if meaning.is_intermittent:
        return _rain_lender(loan, ref, hist)
    if ref and hist:
        sim, by_ratio = (loan.record, loan.days.dates), meaning.quantity.kind == "*"
        loan = replace(loan, record=cycles.with_observed_cycle(sim, hist, ref, by_ratio=by_ratio))
    return lending.lend_course(loan, meaning)


def _rain_lender(loan: Loan, ref: Record | None, hist: Record | None) -> Lender:
    # A day that only the correction made wet takes the course of the next wet one.
    record = loan.record if (loan.record > 0).any() else np.ones_like(loan.record)
    lent = rain.wet_stand_ins(record)[loan.donors]
    if ref and hist:
        observed, modelled = rain.RankedDays.of(ref[0]), rain.RankedDays.of(hist[0])
        if min(len(observed), len(modelled)) >= rain.FEWEST_WET_DAYS:
            weights = cycles.rain_weights(hist, ref, modelled, observed)
            scores = rain.wetness(record[lent]) * weights[cycles.season_of(loan.dates)]
            ranks = modelled.ranks(record, lent)
            return lending.lend_rain(observed, ranks, rain.wettest_first(scores))
        if len(observed):
            warn(
                f"In some cells ref or hist has under {rain.FEWEST_WET_DAYS} wet days without a "
                "gap. There the days are corrected, but not the intensity of their steps."
            )
    return lending.lend_shares(record[lent])
