"""The years that train a correction."""

import numpy as np

from xbias.cf.calendars import Period, period_keys
from xbias.correction.plan.sources import Source
from xbias.errors import XbiasError, option, warn


def training_period(
    ref: Source, hist: Source, train: Period | None, *, hist_given: bool
) -> tuple[Source, Source]:
    """Cut ref and hist to ``train``; without it, to their common years unless hist was given."""
    if train is not None:
        return within(ref, train), within(hist, train)
    years = [np.unique(source.dates.year) for source in (ref, hist)]
    common = np.intersect1d(years[0], years[1])
    periods = f"ref covers {ref.dates.span} and the model {hist.dates.span}"
    if hist_given:
        if 2 * len(common) < len(np.union1d(*years)):
            warn(
                f"The training periods barely overlap: {periods}. Any change of climate between "
                "them is corrected as if it were bias. Choose common years with train."
            )
        return ref, hist
    if len(common) == 0:
        raise XbiasError(
            f"There are no common years to train on: {periods}. Pass the model's historical run "
            f"as hist, or {option('hist', 'pass')}."
        )
    if 2 * len(common) < min(*map(len, years), 20):
        warn(f"The periods barely overlap, in {len(common)} years: {periods}. Pass a longer hist.")
    ref, hist = (source.select(np.isin(source.dates.year, common)) for source in (ref, hist))
    return ref, hist


def years_spanned(*sources: Source) -> str:
    """Give the first and last year in words; by role, if the sources differ."""
    spans = {s.role: f"{s.dates.year.min():04d}-{s.dates.year.max():04d}" for s in sources}
    if len(set(spans.values())) == 1:
        return spans[sources[0].role]
    return ", ".join(f"{span} ({role})" for role, span in spans.items())


def within(source: Source, period: Period, name: str = "train") -> Source:
    """Cut a source to a period, which must lie inside its years."""
    (first, last), dates = period_keys(period, name), source.dates
    keep = (dates.key >= first) & (dates.key <= last)
    if first // 10_000 < dates.year.min() or last // 10_000 > dates.year.max() or not keep.any():
        raise XbiasError(
            f"{name}={period!r} reaches outside the {source.quantity}, which covers "
            f"{dates.span}. Choose years within that."
        )
    return source.select(keep)
