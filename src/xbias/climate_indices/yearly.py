"""The yearly indices of each season, and their change between two periods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import Dates, Period, period_keys
from xbias.climate_indices import samples
from xbias.climate_indices.catalogue import (
    DEFINITIONS,
    SEASONS,
    Subject,
    months_of,
    season_name,
)
from xbias.climate_indices.cellwise import Results, SeriesReader, over_cells
from xbias.climate_indices.climate import Climate, IndexRules
from xbias.climate_indices.horizons import Horizons
from xbias.climate_indices.timeline import Timeline, season_of, span, years_of
from xbias.errors import XbiasError, warn
from xbias.warming.option import why_not_at

#: The share of a period's years that may lack an index without a warning.
_MOST_LACKING = 0.2
_HORIZON = "__horizon"


@dataclass(frozen=True, eq=False)
class _SeasonalIndices:
    """A function of (cells, steps)."""

    rules: IndexRules
    #: Each season's steps in all the years, and in those of the baseline.
    timelines: list[Timeline]
    baselines: list[Timeline] | None
    #: Which of the years are in the baseline, and in each period.
    ends: list[np.ndarray] | None

    def __call__(self, values: np.ndarray) -> Results:
        climates = []
        for number, timeline in enumerate(self.timelines):
            base = self.baselines and Climate(self.rules.subject, self.baselines[number], values)
            climates.append(self.rules.climate(timeline, values, base or None))
        if self.ends is not None:
            _warn_of_few_years(np.stack([each["annual"] for each in climates]), self.ends)
        results: Results = {}
        for index in (name for name, (dims, _) in climates[0].indices.items() if dims == ("year",)):
            name, years = index.replace("annual", "mean"), np.stack([c[index] for c in climates], 1)
            results[name] = ("season", "year"), years
            if self.ends is not None:
                before, *later = (samples.mean(years[..., each]) for each in self.ends)
                after = np.stack(later, axis=-1)
                change = self.rules.subject.change(name, before[..., None], after)
                results[f"{name}_baseline"] = ("season",), before
                results[f"{name}_period"] = ("season", _HORIZON), after
                results[f"{name}_change"] = ("season", _HORIZON), change
        return results


def _warn_of_few_years(means: np.ndarray, ends: list[np.ndarray]) -> None:
    """``means`` are (seasons, cells, years), with NaN in the years that have no indices."""
    lacking = np.isnan(means)
    # The first winter of a record always lacks its December.
    is_thin = [
        lacking[..., each].sum(axis=-1) > max(_MOST_LACKING * each.sum(), 1) for each in ends
    ]
    if (np.any(is_thin, axis=0) & ~lacking.all(axis=-1)).any():
        # Without figures, so that Python shows it once and not once a batch.
        warn(
            "In some cells, over a fifth of the years of baseline or period have too many missing "
            "days for an index, and the change rests on the others. Choose years with fewer gaps."
        )


def yearly_indices(
    rules: IndexRules,
    reader: SeriesReader,
    wanted: Sequence[int] | None,
    period: Period | Horizons | None,
    baseline: Period | None,
    by_season: bool,
) -> xr.Dataset:
    dates, whole = reader.dates, season_of(reader.dates)
    years = np.unique(years_of(dates, whole)[np.isin(dates.month, whole)])
    years = years if wanted is None else years[np.isin(years, wanted)]
    seasons = {season_name(whole): whole}
    if by_season:
        seasons |= {name: months_of(name) for name in SEASONS if set(months_of(name)) <= set(whole)}
    ends, horizons = None, Horizons.of(period)
    if baseline is not None:
        if period is None:
            raise XbiasError(
                "baseline needs period or warming_level, to say where the change ends."
            )
        ends = [_among(years, baseline, "baseline", dates), *_ends(years, horizons, dates)]
    elif period is not None:
        years = years[_among(years, only_period(horizons, years), "period", dates)]

    def timelines(of: np.ndarray) -> list[Timeline]:
        return [Timeline.of(dates, months, of) for months in seasons.values()]

    baselines = timelines(years[ends[0]]) if ends else None
    task = _SeasonalIndices(rules, timelines(years), baselines, ends)
    packed = over_cells(task, [reader], needed=1).astype(np.float32)
    found = packed.unpack({"season": list(seasons), "year": years.astype(np.int32)})
    spans = {}
    if ends:
        used = [span(years[each]) if each.any() else "" for each in ends]
        found, spans = _with_horizons(found, horizons, used[1:]), {"baseline": used[0]}
        spans["period"] = _in_words(horizons, used[1:])
    for name, variable in found.data_vars.items():
        variable.attrs = _attributes(rules.subject, str(name), spans)
    found = found.assign_attrs(spans).transpose("season", "year", ...)
    return found if by_season else found.isel(season=0, drop=True)


def only_period(horizons: Horizons, years: np.ndarray) -> Any:
    """Give the one period to which data with these ``years`` is cut."""
    if horizons.are_listed:
        raise XbiasError(f"A list as {horizons.dim} goes with baseline. Give that, or only one.")
    period: Any = horizons.periods[0]
    if horizons.levels and (reason := why_not_at(horizons.levels[0], period, years)):
        raise XbiasError(f"The run {reason}")
    return period


def _ends(years: np.ndarray, horizons: Horizons, dates: Dates) -> Iterator[np.ndarray]:
    """Tell which years are in each period. A level that a list cannot have gets none."""
    periods: Any = horizons.periods if horizons.are_listed else [only_period(horizons, years)]
    for level, period in zip_longest(horizons.levels, periods):
        if level and (reason := why_not_at(level, period, years)):
            if period:  # A level that is never reached was warned of where that was found.
                warn(f"The run {reason} It has no change at that level.")
            yield np.zeros(years.shape, bool)
        else:
            yield _among(years, period, "period", dates)


def _with_horizons(found: xr.Dataset, horizons: Horizons, used: list[str]) -> xr.Dataset:
    """Label the periods or levels. ``used`` has the years that each rests on."""
    coords = {horizons.dim: horizons.labels} if horizons.levels or horizons.are_listed else {}
    if horizons.levels:
        coords["period"] = xr.Variable(horizons.dim, used, {"long_name": "years of the level"})
    found = found.rename_dims({_HORIZON: horizons.dim}).assign_coords(coords)
    return found if horizons.are_listed else found.isel({horizons.dim: 0})


def _in_words(horizons: Horizons, used: list[str]) -> str:
    if horizons.are_listed:
        return f"each {horizons.dim.replace('_', ' ')}"
    return f"{used[0]} ({horizons.levels[0]:g} K of warming)" if horizons.levels else used[0]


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
        if units == "%" and not subject.is_relative(index):
            meaning += ", in percentage points"
        elif subject.is_relative(index) and subject.units(index) == "%":
            meaning += ", relative to the baseline"
    elif suffix:
        meaning = f"{meaning}, averaged over {spans[suffix]}"
    return {"long_name": f"{subject.quantity.name}: {meaning}"} | (
        {"units": units} if units else {}
    )
