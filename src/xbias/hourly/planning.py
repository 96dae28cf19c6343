"""From the objects that a user passes to their variables, and from results back to such objects."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from xbias.cf.axes import Data, time_dim
from xbias.cf.provenance import sources_of
from xbias.cf.refusals import require_correctable
from xbias.compute.findings import announcing
from xbias.compute.limits import budget
from xbias.correction.plan.sources import series_names, tidied, with_bounds
from xbias.errors import XbiasError
from xbias.hourly.clock import Days
from xbias.hourly.series import Series

#: What a DataArray without a name is called meanwhile.
UNNAMED = "unnamed"


def datasets(**inputs: Data | None) -> dict[str, xr.Dataset]:
    """Tidy the inputs that were given, and keep only their series."""
    found = {}
    for role, data in tidied(**inputs).items():
        time_dim(data, role)
        if isinstance(data, xr.DataArray):
            sources = sources_of(data)
            data = data.to_dataset(name=UNNAMED if data.name is None else data.name)
            data.encoding["sources"] = sources
        if not (names := series_names(data)):
            raise XbiasError(f"{role} has no variable that is numbers along its time axis.")
        found[role] = data.drop_vars(set(data.data_vars) - set(names))
        for name in names:
            require_correctable(data[name], f"the {role} variable {name!r}")
    return found


def series_of(
    data: xr.Dataset, role: str, days: Mapping[Hashable, Days] | None = None
) -> list[Series]:
    return [replace(Series.of(each, role), days=days and days[name]) for name, each in data.items()]


def counterpart_of(series: Series, offered: list[Series], *, alone: bool) -> Series | None:
    """Find the same variable. If each input has one ``alone``, their names need not agree."""
    alike = [each for each in offered if each.meaning == (series.meaning[0], "mean")]
    if len(alike) > 1:
        names = [each.data.name for each in alike]
        raise XbiasError(f"Any of {names} could serve the {series.quantity}. Select one.")
    if not alike and alone and len(offered) == 1:
        presets = {
            each.quantity.preset and each.quantity.preset.name for each in (series, *offered)
        }
        alike = offered if len(presets - {None}) < 2 else []
    if not alike:
        return None
    lent = Series.of(alike[0].data, alike[0].quantity.role, series.data)
    return replace(alike[0], quantity=lent.quantity)


def on_steps(
    variables: Mapping[Hashable, xr.Variable], daily: xr.Dataset, steps: xr.Dataset
) -> xr.Dataset:
    """Label results with the cells of ``daily`` and the time coordinates of ``steps``."""
    cells = daily.coords.to_dataset().drop_dims([time_dim(daily)])
    coords = {**cells.coords.variables, **steps.coords.variables}
    return with_bounds(xr.Dataset(variables, coords, daily.attrs), steps)


def like_inputs(result: xr.Dataset, model: Any, *others: Any) -> Data:
    """Give a DataArray for one, and compute the result of inputs in memory unless it is large."""
    given = [each for each in (model, *others) if isinstance(each, xr.DataArray | xr.Dataset)]
    if not any(map(_is_lazy, given)) and 2 * result.nbytes < budget():
        with announcing():
            result = result.compute()
    if isinstance(model, xr.DataArray) and len(result) == 1:
        (only,) = result.values()
        return only.rename(None) if model.name is None else only
    return result


def _is_lazy(data: Data) -> bool:
    arrays = data.values() if isinstance(data, xr.Dataset) else [data]
    return any(each.chunks is not None for each in arrays)
