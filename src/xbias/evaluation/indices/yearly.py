"""The yearly indices of each season, and their change between two periods."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbias.cf.calendars import Dates, Period, period_keys
from xbias.errors import XbiasError, warn
from xbias.evaluation.indices import samples
from xbias.evaluation.indices.catalogue import (
    DEFINITIONS,
    SEASONS,
    Subject,
    months_of,
    season_name,
)
from xbias.evaluation.indices.cellwise import Results, SeriesReader, over_cells
from xbias.evaluation.indices.climate import Climate
from xbias.evaluation.indices.timeline import Timeline, season_of, span, years_of


@dataclass(frozen=True, eq=False)
class _SeasonalIndices:
    """A function of (cells, steps)."""

    subject: Subject
    #: Each season's steps in all the years, and in those of the baseline.
    timelines: list[Timeline]
    baselines: list[Timeline] | None
    #: Which of the years are in the baseline and in the period.
    ends: tuple[np.ndarray, np.ndarray] | None

    def __call__(self, values: np.ndarray) -> Results:
        climates = []
        for number, timeline in enumerate(self.timelines):
            base = self.baselines and Climate(self.subject, self.baselines[number], values)
            climates.append(Climate(self.subject, timeline, values, base or None))
        results: Results = {}
        for index in (name for name, (dims, _) in climates[0].indices.items() if dims == ("year",)):
            name, years = index.replace("annual", "mean"), np.stack([c[index] for c in climates], 1)
            results[name] = ("season", "year"), years
            if self.ends is not None:
                before, after = (samples.mean(years[..., each]) for each in self.ends)
                change = self.subject.change(name, before, after)
                for suffix, each in (("baseline", before), ("period", after), ("change", change)):
                    results[f"{name}_{suffix}"] = ("season",), each
        return results


def yearly_indices(
    subject: Subject,
    reader: SeriesReader,
    period: Period | None,
    baseline: Period | None,
    by_season: bool,
) -> xr.Dataset:
    dates, whole = reader.dates, season_of(reader.dates)
    years = np.unique(years_of(dates, whole)[np.isin(dates.month, whole)])
    seasons = {season_name(whole): whole}
    if by_season:
        seasons |= {name: months_of(name) for name in SEASONS if set(months_of(name)) <= set(whole)}
    ends = None
    if baseline is not None:
        if period is None:
            raise XbiasError("baseline needs period, the years in which the change ends.")
        ends = _among(years, baseline, "baseline", dates), _among(years, period, "period", dates)
    elif period is not None:
        years = years[_among(years, period, "period", dates)]

    def timelines(of: np.ndarray) -> list[Timeline]:
        return [Timeline.of(dates, months, of) for months in seasons.values()]

    task = _SeasonalIndices(subject, timelines(years), ends and timelines(years[ends[0]]), ends)
    packed = over_cells(task, [reader], needed=1).astype(np.float32)
    found = packed.unpack({"season": list(seasons), "year": years.astype(np.int32)})
    spans = {"baseline": span(years[ends[0]]), "period": span(years[ends[1]])} if ends else {}
    for name, variable in found.data_vars.items():
        variable.attrs = _attributes(subject, str(name), spans)
    found = found.assign_attrs(spans).transpose("season", "year", ...)
    return found if by_season else found.isel(season=0, drop=True)


def _among(years: np.ndarray, period: Period, name: str, dates: Dates) -> np.ndarray:
    first, last = (key // 10_000 for key in period_keys(period, name))
    inside = (years >= first) & (years <= last)
    if not inside.any():
        raise XbiasError(f"{name}={period!r} lies outside the data, which covers {dates.span}.")
    asked = last - first + 1
    if inside.sum() < asked:
        warn(
            f"The data has only {inside.sum()} of the {asked} years of {name}={period!r}: "
            f"{span(years[inside])}. Only those are used."
        )
    return inside


def _attributes(subject: Subject, name: str, spans: dict[str, str]) -> dict[str, str]:
    index, _, suffix = name.partition("_")
    meaning = DEFINITIONS[index].long_name.removesuffix(" of the year")
    units = subject.signal_units(index) if suffix == "change" else subject.units(index)
    if suffix == "change":
        meaning = f"change in {meaning} from {spans['baseline']} to {spans['period']}"
    elif suffix:
        meaning = f"{meaning}, averaged over {spans[suffix]}"
    return {"long_name": f"{subject.quantity.name}: {meaning}"} | (
        {"units": units} if units else {}
    )
