"""Global mean temperatures from xarray: series of means, or a model's global maps."""

import numpy as np
import pandas as pd
import xarray as xr

from xbias.cf.axes import Data, find_axes, time_dim
from xbias.cf.calendars import dates_of
from xbias.cf.labels import listing
from xbias.cf.runs import run_of
from xbias.cf.screening import FillRule
from xbias.cf.tidy import tidy
from xbias.cf.units import conversion
from xbias.errors import XbiasError
from xbias.space.grid import Grid, places_of
from xbias.warming.records import DAYS_IN_YEAR, FACETS, facets_among, records, run_in_heading

_NAMES = ("tas", "gsat", "gmst", "global_tas", "t2m")
#: Maps that cover less of the globe than this give no global mean.
_LEAST_OF_GLOBE = 0.98


def records_of(data: Data, source: str) -> pd.DataFrame:
    data = tidy(data, source)  # type: ignore[type-var]
    run, tas = run_of(data), _temperature(data, source)
    time, dates, days = _dates(tas, source)
    units = str(tas.attrs.get("units", "K"))
    try:
        scale = conversion(units, "K").scale
    except XbiasError:
        raise XbiasError(f"{source} is in {units!r}, which is no temperature.") from None
    if len(find_axes(tas, source).dims) == 2:
        tas = _global_mean(tas, data, source)
    tas = tas.transpose(..., time).compute()
    values, runs = FillRule()(tas.values.reshape(-1, len(dates))) * scale, tas.isel({time: 0})
    labels = {part: run.get(part, "") for part in FACETS}
    parts = zip(values, _labels(runs), strict=True)
    return pd.concat(records(dates, days, own, **labels | named) for own, named in parts)


def _temperature(data: Data, source: str) -> xr.DataArray:
    if isinstance(data, xr.DataArray):
        return data
    names = [name for name in data.data_vars if str(name).lower() in _NAMES] or list(data.data_vars)
    if len(names) != 1:
        raise XbiasError(f"{source} holds {listing(names)}. Call the global temperature 'tas'.")
    return data[names[0]]


def _dates(tas: xr.DataArray, source: str) -> tuple[object, np.ndarray, np.ndarray | int]:
    """Give the dimension of time, its dates as yyyymmdd, and the days that each stands for."""
    for name in ("year", "time"):
        if name in tas.indexes and tas[name].dtype.kind in "fiu":
            return name, tas[name].values.astype(int) * 10_000, DAYS_IN_YEAR
    time, dates = time_dim(tas, source), dates_of(tas, source)
    if dates.step == "yearly":
        return time, dates.year * 10_000, DAYS_IN_YEAR
    if dates.step == "monthly":
        return time, dates.key // 100 * 100, dates.days_in_month
    if dates.step == "daily":
        return time, dates.key, 1
    raise XbiasError(f"{source} is {dates.step}. Give yearly, monthly or daily temperatures.")


def _labels(runs: xr.DataArray) -> list[dict[str, str]]:
    """Name each series by the coordinates of its model, experiment and member, or of all three."""

    def texts(name: object) -> list[str]:
        found = runs[name].variable.set_dims(dict(runs.sizes)).values.ravel().tolist()
        return [str(each).strip() for each in found]

    facets = facets_among(runs.coords)
    columns = {part: texts(name) for part, name in facets.items()}
    labels = [{part: own[at] for part, own in columns.items()} for at in range(runs.size)]
    labelled = {dim for name in facets.values() for dim in runs[name].dims}
    for dim in (dim for dim in runs.dims if dim not in labelled and dim in runs.coords):
        labels = [run_in_heading(text) | own for text, own in zip(texts(dim), labels, strict=True)]
    return labels


def _global_mean(tas: xr.DataArray, whole: Data, source: str) -> xr.DataArray:
    """Weight each cell by its area."""
    grid = places_of(whole, source)
    if not (isinstance(grid, Grid) and grid.frame.key == "lonlat"):
        raise XbiasError(
            f"{source} is not on a global grid of latitudes and longitudes. For a regional model, "
            "give the temperature of the global model that drives it."
        )
    heights = np.diff(np.sin(np.radians(grid.y.edges)))[grid.y.rank] / 2
    widths = np.zeros(grid.shape[1])
    widths[grid.x.order] = np.diff(grid.x.edges) / 360
    shares = xr.Variable(grid.dims, np.outer(heights, widths))
    values = xr.apply_ufunc(
        FillRule().__call__, tas, dask="parallelized", output_dtypes=[tas.dtype]
    )
    sums = {
        "tas": (values * shares).sum(grid.dims),
        "held": (values.notnull() * shares).sum(grid.dims),
    }
    found = xr.Dataset(sums).compute()
    if (most := float(found["held"].max())) < _LEAST_OF_GLOBE:
        raise XbiasError(
            f"{source} covers {most:.1%} of the globe ({grid.extent()}). A warming level needs the "
            "model's global temperature, over land and sea."
        )
    return found["tas"] / found["held"].where(found["held"] >= _LEAST_OF_GLOBE)
