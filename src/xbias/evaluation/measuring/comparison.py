"""Bringing ref, the raw model and its corrections onto the same cells, units and years."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.calendars import Dates, Period, period_keys
from xbias.cf.matching import match_cells
from xbias.cf.presets import synonyms
from xbias.cf.quantity import Quantity
from xbias.climate_indices.catalogue import MONTHS, SEASONS, Subject
from xbias.climate_indices.cellwise import PackedResults, SeriesReader, over_cells
from xbias.climate_indices.compute import daily_range, range_pair
from xbias.climate_indices.timeline import Season, Timeline, season_of, span, years_of
from xbias.compute.gathering import gathered
from xbias.correction.plan.checks import check_steps, check_values, require_units
from xbias.correction.plan.placing import cells_of, fit_ref_to, place, serving
from xbias.correction.plan.sources import (
    Source,
    series_names,
    shared_variables,
    tidied,
    with_bounds,
)
from xbias.errors import XbiasError
from xbias.evaluation.measuring.attributes import validation_of
from xbias.evaluation.measuring.cell_measures import MeasuredRun, Measurer
from xbias.evaluation.measuring.damage.day_table import DayTable
from xbias.evaluation.measuring.damage.pairing import on_common_dates, pairing_of, steps_due
from xbias.space.regrid import Regrid
from xbias.space.tiling import tile_chunks

#: The inputs of one task. Its working arrays are small beside them.
_TASK_BYTES = 96 * 2**20
_FUTURE_YEARS, _FEWEST_YEARS = 30, 10
_ALWAYS = (0, 10**9)


@dataclass(frozen=True, eq=False)
class CorrectedRun:
    """One run of one method. Its skill is that of ``held_out``, if there is one."""

    whole: Data
    held_out: Data | None = None


@dataclass(frozen=True)
class ComparisonOptions:
    period: Period | None
    future: Period | None
    wet: str | float
    regrid: Regrid | None


@dataclass(frozen=True, eq=False)
class Comparison:
    """One variable's measurements, and what is known about how they came about."""

    subject: Subject
    ref: Source
    #: The coordinates of ref's cells and of the model's members.
    coords: dict[Hashable, xr.Variable]
    packed: PackedResults
    #: "ref", "raw", and the name of each correction.
    names: list[str]
    period: Timeline
    #: The years before and after the change, if the model's record shows one.
    change: tuple[str, str] | None
    #: For each correction: its attributes, its runs, and whether it came with flags.
    attrs: dict[str, dict[Any, Any]]
    runs: dict[str, int]
    flagged: dict[str, bool]
    bytes_per_cell: int
    #: All the years of the raw model.
    record_years: np.ndarray
    #: Measures the same inputs in some months only.
    in_months: Callable[[Season], "Comparison"]
    #: For each of ``names``, the series that is compared with ref; of several runs, the first's.
    scored: list[tuple[SeriesReader, Timeline]]
    #: The same for the whole record of raw and of each correction, on the dates that all have.
    paired: list[tuple[SeriesReader, Timeline]]
    #: The calendar years of raw, which the checks of damage score.
    calendar_years: np.ndarray
    #: For each correction, those of them that it lacks.
    lacking_years: dict[str, np.ndarray]
    #: If the cells are a thinned grid: compact parts of the whole one, and their land.
    windows: Sequence[tuple["Comparison", xr.Variable]] = ()

    def mappable(self, *, signal: bool) -> list[str]:
        """Name the indices and scores, or the changes, that have one number a cell."""
        groups = ("signal",) if signal else ("indices", "scores")
        names = [
            name.split("/")[1]
            for name, sizes in self.packed.shapes.items()
            if name.split("/")[0] in groups and set(sizes) <= {"data", "year"}
        ]
        return [name for name in names if name != "annual"] + (
            [] if signal else [*SEASONS, *MONTHS]
        )


@dataclass(frozen=True, eq=False)
class _RunSources:
    """The sources of one run of one variable."""

    whole: Source
    held_out: Source | None
    flags: Source | None

    @property
    def scored(self) -> Source:
        return self.held_out or self.whole


def line_up(
    ref: Data,
    raw: Data,
    corrections: Mapping[str, Sequence[CorrectedRun]],
    options: ComparisonOptions,
) -> dict[str, Comparison]:
    """Measure each variable that ref, raw and all corrections share."""
    given = tidied(ref=ref, raw=raw)
    if len(given) < 2:
        raise XbiasError("evaluate needs ref, the observations, and raw, the uncorrected model.")
    bases: dict[str, tuple[Source, Source]] = {}
    found: dict[str, dict[str, list[_RunSources]]] = {}
    for method, runs in corrections.items():
        for run in runs:
            for name, base, series in _variables(given, run):
                bases.setdefault(name, base)
                found.setdefault(name, {}).setdefault(method, []).append(series)
    found = {name: each for name, each in found.items() if len(each) == len(corrections)}
    if not found:
        raise XbiasError(f"The corrections {list(corrections)} share no variable. Rename theirs.")
    return {name: _line_up(*bases[name], each, options) for name, each in found.items()}


def _variables(
    given: dict[str, Data], run: CorrectedRun
) -> Iterator[tuple[str, tuple[Source, Source], _RunSources]]:
    inputs = tidied(held_out=run.held_out, adjusted=run.whole)
    if "adjusted" not in inputs:
        raise XbiasError("adjusted is None. Pass the corrected model.")
    adjusted, raw = inputs["adjusted"], given["raw"]
    if isinstance(adjusted, xr.Dataset) and isinstance(raw, xr.Dataset):
        # A variable that was derived during the correction has no raw form to be compared with.
        known = {synonyms(name) for name in series_names(raw)}
        derived = [name for name in series_names(adjusted) if synonyms(name) not in known]
        if len(derived) < len(series_names(adjusted)):
            inputs["adjusted"] = adjusted.drop_vars(derived)
    shared = {each["adjusted"].quantity.name: each for each in shared_variables(given | inputs)}
    if pair := range_pair(list(shared)):
        high, low = (shared[name] for name in pair)
        shared["dtr"] = {role: daily_range(high[role], low[role]) for role in high}
        ranges = shared["dtr"]["adjusted"].data
        ranges.attrs["derived_from"] = " - ".join(pair)
    for name, sources in shared.items():
        whole, flags = sources["adjusted"], None
        if isinstance(adjusted, xr.Dataset) and f"{name}_flag" in adjusted:
            meaning = Quantity("adjusted", f"{name}_flag", None, None)
            flags = replace(whole, data=adjusted[f"{name}_flag"], quantity=meaning)
        yield (
            name,
            (sources["ref"], sources["raw"]),
            _RunSources(whole, sources.get("held_out"), flags),
        )


def _line_up(
    ref: Source, raw: Source, methods: dict[str, list[_RunSources]], options: ComparisonOptions
) -> Comparison:
    everything = [_RunSources(raw, None, None), *(run for runs in methods.values() for run in runs)]
    models = [s for run in everything for s in (run.whole, run.held_out) if s is not None]
    check_steps({source.quantity: source.dates.step for source in (ref, *models)})
    require_units(*(source.quantity for source in (ref, *models)))
    check_values(*(source for source in (ref, raw) if source.data.chunks is None))
    named = replace(ref.quantity, name=models[1].quantity.name)
    subject = Subject.of(named, ref.dates.step, options.wet)
    years = _ComparedYears.of(ref, everything, options)

    flags = [run.flags for run in everything if run.flags is not None]
    size = sum(len(s.dates) * s.data.dtype.itemsize for s in (ref, *models, *flags))
    placed = _on_same_cells(ref, [*models, *flags], size, options.regrid)
    units = subject.quantity.units
    readings = [SeriesReader.of(source, units) for source in placed[:2]]
    readings += [
        SeriesReader.of(source, units, screen=False) for source in placed[2 : 1 + len(models)]
    ]
    readings += [
        SeriesReader.of(source, None, screen=False) for source in placed[1 + len(models) :]
    ]

    def number(source: Source) -> int:
        return 1 + [*models, *flags].index(source)

    table = DayTable(readings[1].dates)

    def run_of(series: _RunSources, years: _ComparedYears, record: np.ndarray) -> MeasuredRun:
        scored, whole = number(series.scored), number(series.whole)
        period, dates = years.timeline(readings[scored].dates), readings[whole].dates
        shared = _same_dates(dates, readings[1].dates)
        return MeasuredRun(
            scored,
            period,
            whole,
            Timeline.of(dates, years.season, record),
            dates.year,
            years.change_in(dates, period if scored == whole else None),
            shared,
            steps_due(table.dates, shared[1]),
            pairing_of(table, years.years, series.whole),
            validation_of(_attributes(series), years.years).noise,
            None if series.flags is None else number(series.flags),
        )

    def measured(season: Season) -> Comparison:
        cut = replace(years, season=season)
        record = _common_years([readings[1].dates], season, _ALWAYS)
        groups = (everything[:1], *methods.values())
        runs = [[run_of(run, cut, record) for run in each] for each in groups]
        period, observed = cut.timeline(readings[0].dates), readings[0].dates
        measurer = Measurer(subject, period, Timeline.of(observed, season, record), runs)
        return Comparison(
            subject,
            placed[0],
            {n: c.variable for s in (placed[2], placed[0]) for n, c in s.grid.coords.items()},
            over_cells(measurer, readings, needed=2),
            ["ref", "raw", *methods],
            period,
            years.change and (span(years.change[0]), span(years.change[1])),
            {name: _attributes(each[0]) for name, each in methods.items()},
            {name: len(each) for name, each in methods.items()},
            {name: each[0].flags is not None for name, each in methods.items()},
            size,
            record,
            measured,
            [(readings[0], period), *((readings[r[0].scored], r[0].period) for r in runs)],
            on_common_dates([readings[each[0].whole] for each in runs], season),
            table.years,
            {n: np.setdiff1d(table.years, own[0].whole.dates.year) for n, own in methods.items()},
        )

    return measured(years.season)


def _attributes(series: _RunSources) -> dict[Any, Any]:
    held_out = series.scored.data.attrs
    return series.whole.data.attrs | {k: held_out[k] for k in ["bc_validation"] if k in held_out}


def _on_same_cells(
    ref: Source, others: list[Source], bytes_per_cell: int, regrid: Regrid | None
) -> list[Source]:
    """Put raw and then the corrections on ref's cells, all in the same chunks if any is lazy."""
    lead = others[1]
    ref = fit_ref_to(fit_ref_to(ref, lead, None), others[0], None)
    cells, target = cells_of(ref), ref.grid
    lazy = [source for source in (lead, ref, *others) if source.data.chunks is not None]
    chunks: dict[Hashable, Any] = {}
    if lazy:
        alike = [s.data for s in lazy if cells.sizes.items() <= s.data.sizes.items()]
        wanted = [alike[0].variable.chunksizes[dim] if alike else None for dim in cells.dims]
        members = max(lead.data.size // len(lead.dates) // cells.size, 1)
        most = max(_TASK_BYTES // (bytes_per_cell * members), 1)
        chunks = dict(zip(cells.dims, tile_chunks(cells.shape, wanted, most), strict=True))
        # Regridding cuts its tiles as the target is chunked.
        target = with_bounds(_blank(cells, chunks).to_dataset(name="cells"), target)
        others = [s if s.data.chunks else s.with_data(s.data.chunk()) for s in others]
    placed = [place(source, cells, target, regrid, "ref") for source in others]
    placed = [_for_members_of(placed[1], source) for source in placed]
    if lazy:
        whole = (
            (s, gathered(s.data.variable, chunks | {s.time: -1}, [s.time])) for s in (ref, *placed)
        )
        return [s.with_data(s.data.copy(deep=False, data=each.data)) for s, each in whole]
    return [ref, *placed]


def _blank(cells: xr.DataArray, chunks: dict[Hashable, Any]) -> xr.DataArray:
    import dask.array

    return cells.copy(data=dask.array.zeros(cells.shape, chunks=tuple(chunks.values())))


def _for_members_of(lead: Source, source: Source) -> Source:
    if source is lead:
        return source
    matched = match_cells(source.data, cells_of(lead), source.role, "adjusted")
    return serving(lead, source if matched is None else source.with_data(matched))


def _same_dates(one: Dates, other: Dates) -> tuple[np.ndarray | slice, np.ndarray | slice]:
    keys = [each.key if each.step == "daily" else each.key // 100 for each in (one, other)]
    if np.array_equal(keys[0], keys[1]):
        return slice(None), slice(None)
    _, first, second = np.intersect1d(keys[0], keys[1], return_indices=True)
    return first, second


@dataclass(frozen=True, eq=False)
class _ComparedYears:
    """The part of the record that is compared with ref, and the two ends of the signal."""

    season: Season
    years: np.ndarray
    keys: tuple[int, int]
    calendar: str
    change: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(
        cls, ref: Source, runs: list[_RunSources], options: ComparisonOptions
    ) -> "_ComparedYears":
        sources = [ref, *(run.scored for run in runs)]
        axes = [source.dates for source in sources]
        season = season_of(*axes)
        # To the month, since calendars differ in their last days.
        first = max(int(dates.key.min()) // 100 * 100 for dates in axes)
        last = min(int(dates.key.max()) // 100 * 100 + 99 for dates in axes)
        if options.period is not None:
            asked = period_keys(options.period, "period")
            first, last = max(first, asked[0]), min(last, asked[1])
        years = _common_years(axes, season, (first, last))
        if not len(years):
            covered = ", ".join(dict.fromkeys(f"{s.role} {s.dates.span}" for s in sources))
            within = "" if options.period is None else f" within period={options.period!r}"
            raise XbiasError(
                f"The inputs have no years and months in common{within}: {covered}. Only observed "
                "years can be evaluated, so correct the model's historical run too."
            )
        found = cls(season, years, (first, last), ref.dates.calendar)
        return replace(found, change=found._change([run.whole for run in runs], options.future))

    def _change(
        self, models: list[Source], future: Period | None
    ) -> tuple[np.ndarray, np.ndarray] | None:
        axes = [source.dates for source in models]
        keys = _ALWAYS if future is None else period_keys(future, "future")
        held = _common_years(axes, self.season, keys)
        if future is not None:
            if not len(held):
                covered = ", ".join(dict.fromkeys(f"{s.role} {s.dates.span}" for s in models))
                raise XbiasError(f"future={future!r} lies outside the model's record: {covered}.")
            return self.years, held
        later = held[held > self.years[-1]][-_FUTURE_YEARS:]
        if len(later) >= _FEWEST_YEARS:
            return self.years, later
        # Held-out years were corrected by different fits, so their trend is not the method's.
        if len(self.years) < 2 * _FEWEST_YEARS or any(
            "bc_validation" in source.data.attrs for source in models
        ):
            return None
        half = len(self.years) // 2
        return self.years[:half], self.years[-half:]

    def timeline(self, dates: Dates) -> Timeline:
        return Timeline.of(dates, self.season, self.years, self.keys, self.calendar)

    def change_in(self, dates: Dates, period: Timeline | None) -> tuple[Timeline, Timeline] | None:
        if self.change is None:
            return None
        before, after = (
            Timeline.of(dates, self.season, years, _ALWAYS, self.calendar) for years in self.change
        )
        same = period is not None and np.array_equal(period.dates.key, before.dates.key)
        return (period if period is not None and same else before), after


def _common_years(axes: list[Dates], season: Season, keys: tuple[int, int]) -> np.ndarray:
    held = [
        years_of(d, season)[np.isin(d.month, season) & (d.key >= keys[0]) & (d.key <= keys[1])]
        for d in axes
    ]
    return reduce(np.intersect1d, held, held[0])
