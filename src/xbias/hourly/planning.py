"""From the objects that a user passes to their variables, and from results back to such objects."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from xbias.cf.axes import Data, time_dim
from xbias.cf.provenance import sources_of
from xbias.cf.step_bounds import with_step_bounds
from xbias.compute.budget import budget
from xbias.compute.findings import announcing
from xbias.correction.plan.sources import series_names, tidied, with_bounds
from xbias.errors import XbiasError
from xbias.hourly.clock import DayLayout
from xbias.hourly.meaning import StepMeaning
from xbias.hourly.places import CellNumbers
from xbias.hourly.series import Input, SubDailyInput


def datasets(**inputs: Data | None) -> dict[str, xr.Dataset]:
    """Tidy the inputs that were given, and keep only their series."""
    found = {}
    for role, given in tidied(**inputs).items():
        time_dim(given, role)
        data = with_step_bounds(as_dataset(given))
        if not (names := series_names(data)):
            raise XbiasError(f"{role} has no variable that is numbers along its time axis.")
        found[role] = data.drop_vars(set(data.data_vars) - set(names))
        found[role].encoding["sources"] = sources_of(given)
    return found


def as_dataset(data: Data) -> xr.Dataset:
    if isinstance(data, xr.Dataset):
        return data
    return data.to_dataset(name="unnamed" if data.name is None else data.name)


def sub_daily_series(
    data: xr.Dataset, role: str, days: Mapping[Hashable, DayLayout]
) -> list[SubDailyInput]:
    return [
        SubDailyInput(each, StepMeaning.of(each, role), CellNumbers.of(each, role), days[name])
        for name, each in data.items()
    ]


def counterpart_of(
    series: Input, offered: list[SubDailyInput], *, alone: bool
) -> SubDailyInput | None:
    """Find the same variable. If each input has one ``alone``, their names need not agree."""
    wanted = series.meaning.name, "mean"
    alike = [each for each in offered if (each.meaning.name, each.meaning.statistic) == wanted]
    if len(alike) > 1:
        names = [each.data.name for each in alike]
        raise XbiasError(f"Any of {names} could serve the {series.meaning.quantity}. Select one.")
    if not alike and alone and len(offered) == 1:
        one, other = series.meaning, offered[0].meaning
        both_rain = one.is_intermittent and one.quantity.preset == other.quantity.preset
        alike = offered if both_rain or None in (one.quantity.kind, other.quantity.kind) else []
    if not alike:
        return None
    role = alike[0].meaning.quantity.role
    return replace(alike[0], meaning=StepMeaning.of(alike[0].data, role, series.data))


def on_steps(
    variables: Mapping[Hashable, xr.Variable], daily: xr.Dataset, steps: xr.Dataset
) -> xr.Dataset:
    """Label results with the cells of ``daily`` and the time coordinates of ``steps``."""
    cells = daily.coords.to_dataset().drop_dims([time_dim(daily)])
    coords = {**cells.coords.variables, **steps.coords.variables}
    return with_step_bounds(with_bounds(xr.Dataset(variables, coords, daily.attrs), steps))


def like_inputs(result: xr.Dataset, model: Any, *others: Any) -> Data:
    """Give a DataArray for one, and compute the result of inputs in memory unless it is large."""
    given = [each for each in (model, *others) if isinstance(each, xr.DataArray | xr.Dataset)]
    is_lazy = any(each.chunks for data in given for each in as_dataset(data).values())
    if not is_lazy and 2 * result.nbytes < budget():
        with announcing():
            result = result.compute()
    if isinstance(model, xr.DataArray) and len(result) == 1:
        (only,) = result.values()
        return only.rename(None) if model.name is None else only
    return result
