"""``indices``: from xarray objects to the indices of their cells."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, time_dim
from xbias.cf.calendars import Period, period_keys
from xbias.cf.presets import synonyms
from xbias.cf.provenance import PROVENANCE_ATTRIBUTES, sources_of
from xbias.cf.quantity import describe
from xbias.cf.screening import without_fills
from xbias.errors import XbiasError, require_choice
from xbias.evaluation.indices.catalogue import LABELS, Subject
from xbias.evaluation.indices.cellwise import Results, SeriesReader, over_cells
from xbias.evaluation.indices.climate import WET, Climate
from xbias.evaluation.indices.timeline import Timeline, season_of, years_of
from xbias.evaluation.indices.yearly import yearly_indices
from xbias.plan.checks import check_values
from xbias.plan.sources import Source, series_names, source_of, tidied


def indices(
    data: Data,
    *,
    period: Period | None = None,
    wet: str | float = WET,
    by_season: bool = False,
    baseline: Period | None = None,
) -> xr.Dataset | xr.DataTree:
    """Compute the climate indices of each cell; lazily, if ``data`` is lazy.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Daily or monthly series. Precipitation is converted to mm/day, and temperature to °C.
    period : (str, str) or str, optional
        The years to use; by default all. With ``baseline``, the years in which the change ends.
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

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        A DataArray gives a Dataset of indices. A Dataset gives a DataTree with one of those for
        each variable, and for ``dtr`` if it has tasmax and tasmin. ``xbias.write`` writes either.

    Notes
    -----
    A missing day is neither wet nor dry, and ends a spell. A year or season needs 90 % of its days,
    and its counts and totals are scaled up to the whole. The manual's page on indices defines each.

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
    require_choice("by_season", by_season, (False, True))
    tidy = tidied(data=data)["data"]
    arrays = [tidy]
    if isinstance(tidy, xr.Dataset):
        time_dim(tidy)
        arrays = [tidy[name] for name in series_names(tidy)]
    sources = {str(a.name): source_of(a, describe(a, "data"), tidy) for a in arrays}  # type: ignore[arg-type]
    if pair := range_pair(list(sources)):
        sources["dtr"] = daily_range(*(sources[name] for name in pair))
    found = {}
    for name, source in sources.items():
        subject = Subject.of(source.quantity, source.dates.step, wet)
        if source.data.chunks is None:
            check_values(source)
        reader = SeriesReader.of(source, subject.quantity.units)
        if by_season or baseline is not None:
            own = yearly_indices(subject, reader, period, baseline, by_season)
        else:
            own = _all_indices(subject, reader, period)
        found[name] = _with_origin(with_cells(own, source), source, sources_of(data))
    if isinstance(tidy, xr.DataArray):
        return next(iter(found.values()))
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=tidy.attrs), **found})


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


def _all_indices(subject: Subject, reader: SeriesReader, period: Period | None) -> xr.Dataset:
    dates, season = reader.dates, season_of(reader.dates)
    keys = (0, 10**9) if period is None else period_keys(period, "period")
    inside = (dates.key >= keys[0]) & (dates.key <= keys[1]) & np.isin(dates.month, season)
    if not inside.any():
        raise XbiasError(f"period={period!r} lies outside the data, which covers {dates.span}.")
    timeline = Timeline.of(dates, season, np.unique(years_of(dates, season)[inside]), keys)
    packed = over_cells(partial(_whole, subject, timeline), [reader], needed=1)
    return subject.labelled(packed.unpack(LABELS | {"year": timeline.years}))


def with_cells(found: xr.Dataset, source: Source) -> xr.Dataset:
    """Add the coordinates of the source's cells."""
    coords = source.grid.coords
    return found.assign_coords({n: c.variable for n, c in coords.items() if n not in found.coords})


def _whole(subject: Subject, timeline: Timeline, values: np.ndarray) -> Results:
    return Climate(subject, timeline, values).indices
