"""``indices``: from xarray objects to the indices of their cells."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, time_dim
from xbias.cf.calendars import Period, period_keys
from xbias.cf.cell_methods import time_methods
from xbias.cf.presets import synonyms
from xbias.cf.provenance import PROVENANCE_ATTRIBUTES, sources_of
from xbias.cf.quantity import describe
from xbias.cf.screening import without_fills
from xbias.climate_indices.catalogue import LABELS, Subject, is_monthly_amount
from xbias.climate_indices.cellwise import Results, SeriesReader, over_cells
from xbias.climate_indices.climate import WET, IndexRules
from xbias.climate_indices.gaps import GAP_RULES
from xbias.climate_indices.horizons import Horizons, horizons_of
from xbias.climate_indices.timeline import Timeline, season_of, years_of
from xbias.climate_indices.yearly import only_period, yearly_indices
from xbias.correction.plan.checks import check_values
from xbias.correction.plan.sources import Source, series_names, source_of, tidied
from xbias.errors import XbiasError, require_choice, warn

#: A calendar month that has less of its steps than this, beside the fullest, gets a warning.
_LEAST_SHARE_OF_MONTH = 0.4


def indices(
    data: Data,
    *,
    period: Period | Sequence[Period] | None = None,
    wet: str | float = WET,
    by_season: bool = False,
    baseline: Period | None = None,
    warming_level: float | Sequence[float] | None = None,
    global_tas: Any = None,
    gaps: str = "climdex",
    spells_span_years: bool = False,
) -> xr.Dataset | xr.DataTree:
    """Compute the climate indices of each cell; lazily, if ``data`` is lazy.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Daily or monthly series. Precipitation is converted to mm/day, and temperature to °C.
    period : (str, str), str or list of them, optional
        The years to use; by default all. With ``baseline``, the years in which the change ends,
        or a list of such periods, which gives a dimension ``period``.
    wet : str or float, default "0.1 mm/d"
        The least amount of a wet day. CDD, CWD, SDII and spells always use 1 mm.
    by_season : bool, default False
        Give only the yearly indices, along a dimension ``season``: for the whole year, and for
        DJF, MAM, JJA and SON. A winter counts for the year of its January.
    baseline : (str, str) or str, optional
        Give only the yearly indices, for all the years of the data. Each, such as ``Rx1day``, comes
        with its means ``Rx1day_baseline`` and ``Rx1day_period``, and with ``Rx1day_change``, which
        is in per cent for amounts and a difference otherwise. The percentiles of the D and S
        indices are those of the baseline.
    warming_level : float or list of float, optional
        In place of ``period``: the years in which the run reaches this global warming, in K. A
        list gives a dimension ``warming_level``, with NaN at a level that is never reached.
    global_tas : str, path-like, xarray object or GlobalWarming, optional
        The run's global temperature, in any form that ``xbias.GlobalWarming`` reads.
    gaps : {'climdex', 'tolerant'}, default 'climdex'
        Which years have indices. Climdex lets a year lack 15 days, a season 6 and a month 3. With
        'tolerant', a year or season needs 90 % of its days, and half of those of each month.
    spells_span_years : bool, default False
        Count each spell of CDD and CWD whole, in the year in which it ends, as Climdex does. By
        default spells are cut at New Year, as in xclim.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        A DataArray gives a Dataset of indices. A Dataset gives a DataTree with one of those for
        each variable, and for ``dtr`` if it has tasmax and tasmin. ``xbias.write`` writes either.

    Notes
    -----
    A missing day is neither wet nor dry, and ends a spell. The counts and totals of a year with
    gaps are scaled up to the whole. The manual's page on indices defines each index.

    References
    ----------
    Campbell, Gibson and Rampal (2024), NIWA report 2024154WN.
    Holthuijzen et al. (2022), doi:10.1007/s00704-022-04035-2.
    Van de Velde et al. (2021), doi:10.3390/w13111573.

    Examples
    --------
    >>> pr = xbias.example("station_model").pr
    >>> change = xbias.indices(pr, baseline="1981:2010", period="2071:2100")["Rx1day_change"]
    """
    period = horizons_of(period, warming_level, global_tas, data)
    return indices_of_years(data, None, period, wet, by_season, baseline, gaps, spells_span_years)


def indices_of_years(
    data: Data,
    years: Sequence[int] | None = None,
    period: Any = None,
    wet: str | float = WET,
    by_season: bool = True,
    baseline: Period | None = None,
    gaps: str = "climdex",
    spells_span_years: bool = False,
) -> xr.Dataset | xr.DataTree:
    """As ``indices``. Data outside ``years`` serves only to complete a winter or a spell."""
    require_choice("by_season", by_season, (False, True))
    require_choice("spells_span_years", spells_span_years, (False, True))
    require_choice("gaps", gaps, GAP_RULES)
    tidy = tidied(data=data)["data"]
    found = {}
    for name, source in _sources(tidy).items():
        subject = Subject.of(source.quantity, source.dates.step, wet)
        if source.data.chunks is None:
            check_values(source)
        reader = SeriesReader.of(source, subject.quantity.units)
        rules = IndexRules(subject, reader.dates, gaps, spells_span_years)
        if by_season or baseline is not None:
            own = yearly_indices(rules, reader, years, period, baseline, by_season)
        else:
            own = _all_indices(rules, reader, period)
        found[name] = _with_origin(with_cells(own, source), source, sources_of(data))
    if isinstance(tidy, xr.DataArray):
        return next(iter(found.values()))
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=tidy.attrs), **found})


def subjects_of(data: xr.Dataset) -> dict[str, Subject]:
    """Give the units and the kind of change of each group of the indices of tidy ``data``."""
    return {n: Subject.of(s.quantity, s.dates.step, WET) for n, s in _sources(data).items()}


def _sources(tidy: Data) -> dict[str, Source]:
    """Give each variable that has indices, and the daily range if it can be made."""
    arrays = [tidy]
    if isinstance(tidy, xr.Dataset):
        time_dim(tidy)
        arrays = [tidy[name] for name in series_names(tidy)]
    sources = {str(a.name): source_of(a, describe(a, "data"), tidy) for a in arrays}  # type: ignore[arg-type]
    if pair := range_pair(list(sources)):
        sources["dtr"] = daily_range(*(sources[name] for name in pair))
    return {n: _as_rate(s) if is_monthly_amount(s.quantity) else s for n, s in sources.items()}


def _as_rate(source: Source) -> Source:
    """Give monthly amounts the span of time that their ``cell_methods`` state, if they do."""
    quantity, methods = source.quantity, time_methods(source.data.attrs)
    if span := {"sum": "month", "mean": "day"}.get(methods[-1] if methods else ""):
        return replace(source, quantity=quantity.in_units(f"{quantity.units}/{span}"))
    warn(
        f"The monthly {quantity.name!r} is in {quantity.units!r}, which may be a total or a daily "
        f"mean, so its indices are in mm. For mm/day, give its units as '{quantity.units}/month' "
        f"or '{quantity.units}/day'."
    )
    return source


def _with_origin(found: xr.Dataset, source: Source, files: list[str]) -> xr.Dataset:
    """Add what a file needs: the projection, how the data was corrected, and what was read."""
    given = source.data
    shared = {key: given.attrs[key] for key in PROVENANCE_ATTRIBUTES if key in given.attrs}
    if mapping := given.attrs.get("grid_mapping", given.encoding.get("grid_mapping")):
        shared["grid_mapping"] = mapping
    for variable in found.data_vars.values():
        variable.attrs |= shared
        variable.encoding["sources"] = files
        if variable.attrs.get("units") in ("K", "degC") and source.quantity.preset:
            kind = "difference" if variable.attrs["units"] == "K" else "on_scale"
            variable.attrs["units_metadata"] = f"temperature: {kind}"
    return found


def range_pair(names: list[str]) -> tuple[str, str] | None:
    """Find tasmax and tasmin, unless their difference is among the variables already."""
    usual = {synonyms(name)[0]: name for name in names}
    if "dtr" in usual or not {"tasmax", "tasmin"} <= set(usual):
        return None
    return usual["tasmax"], usual["tasmin"]


def daily_range(high: Source, low: Source) -> Source:
    units = "K" if high.quantity.units else None
    warm, cold = (
        each.quantity.conversion_to(units)(without_fills(each.data, each.quantity))
        for each in (high, low)
    )
    data = (warm - cold).rename("dtr")
    data.attrs = high.data.attrs | ({"units": units} if units else {})
    return replace(high, data=data, quantity=describe(data, high.role))


def _all_indices(rules: IndexRules, reader: SeriesReader, period: Any) -> xr.Dataset:
    dates, season = reader.dates, season_of(reader.dates)
    period = only_period(Horizons.of(period), dates.year)
    keys = (0, 10**9) if period is None else period_keys(period, "period")
    inside = (dates.key >= keys[0]) & (dates.key <= keys[1]) & np.isin(dates.month, season)
    if not inside.any():
        raise XbiasError(f"period={period!r} lies outside the data, which covers {dates.span}.")
    timeline = Timeline.of(dates, season, np.unique(years_of(dates, season)[inside]), keys)
    packed = over_cells(partial(_whole, rules, timeline), [reader], needed=1)
    return rules.subject.labelled(packed.unpack(LABELS | {"year": timeline.years}))


def with_cells(found: xr.Dataset, source: Source) -> xr.Dataset:
    """Add the coordinates of the source's cells."""
    coords = source.grid.coords
    return found.assign_coords({n: c.variable for n, c in coords.items() if n not in found.coords})


def _whole(rules: IndexRules, timeline: Timeline, values: np.ndarray) -> Results:
    climate = rules.climate(timeline, values)
    present = timeline.by_year_and_month(climate.months[0]).sum(axis=1)
    shares = present / timeline.month_lengths.sum(axis=0)
    if (shares.min(axis=1) < _LEAST_SHARE_OF_MONTH * shares.max(axis=1)).any():
        # Without figures, so that Python shows it once and not once a batch.
        warn(
            f"In some cells, {rules.subject.quantity.name!r} is mostly missing in some calendar "
            "months. The mean and the percentiles of the whole period lean to the other months."
        )
    return climate.indices
