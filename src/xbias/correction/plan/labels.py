"""Giving corrected values their coordinates and attributes, and joining the variables."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.provenance import provenance, with_history
from xbias.correction.plan.plan import Plan
from xbias.correction.plan.sources import with_bounds
from xbias.correction.plan.variables import Result
from xbias.kernels.flags import MEANINGS

#: The values of one variable, and their flags if those are wanted.
Corrected = tuple[xr.Variable, xr.Variable | None]


def labelled(plan: Plan, corrected: Mapping[Hashable, Corrected]) -> xr.Dataset:
    """Give the results of a plan sim's coordinates, bounds and attributes, and their provenance."""
    variables: dict[Hashable, xr.Variable] = {}
    for name, (values, flags) in corrected.items():
        result = plan.variables.results[name]
        first = plan.adjustments[result.parts[0]]
        values.attrs = _attributes(plan, result)
        values.encoding = {"sources": [*first.record.files, *first.result.files]}
        variables[name] = values
        if flags is not None:
            values.attrs["ancillary_variables"] = f"{name}_flag"
            flags.attrs = flag_attributes(str(name), values.attrs)
            variables[f"{name}_flag"] = flags
    kept = {first.result.time: plan.kept}
    coords = first.result.data.coords.to_dataset().isel(kept).coords
    bounds = first.result.coords
    if coords.sizes[first.result.time] < len(first.result.dates):
        bounds = bounds.isel(kept)
    return with_bounds(xr.Dataset(variables, coords=coords), bounds)


def _attributes(plan: Plan, result: Result) -> dict[Any, Any]:
    first = plan.adjustments[result.parts[0]]
    attrs, record = first.result.data.attrs, first.record
    name, settings = record.method._name, record.method._settings()
    if result.attrs is not None and result.joint is not None:
        methods = {part: plan.adjustments[part].record.method for part in result.parts}
        name = "+".join(dict.fromkeys(method._name for method in methods.values()))
        settings = {result.joint.part_titles.get(p, p): m._settings() for p, m in methods.items()}
        placing = {k: v for k, v in attrs.items() if k in ("grid_mapping", "regrid_method")}
        attrs = placing | {k: v for k, v in result.attrs.items() if k != "grid_mapping"}
    attrs = provenance(attrs, name, settings, record.observation, record.period)
    return attrs | record.fit_attributes


def flag_attributes(name: str, attrs: dict[Any, Any]) -> dict[str, Any]:
    return {
        "long_name": f"bias-correction flags of {name}",
        "standard_name": "status_flag",
        "flag_masks": np.array(list(MEANINGS), np.uint8),
        "flag_meanings": " ".join(MEANINGS.values()),
    } | {key: attrs[key] for key in ("grid_mapping",) if key in attrs}


def _with_lone_dims(result: xr.Dataset, sim: Data) -> xr.Dataset:
    """Restore a member or level of length 1, which tidying made a scalar coordinate."""
    raw = sim if isinstance(sim, xr.DataArray) else sim.get(next(iter(result)), xr.DataArray())
    lone = [dim for dim, size in raw.sizes.items() if size == 1 and dim not in result.dims]
    regridded = not set(next(iter(result.values())).dims) <= set(raw.dims)
    lone = [dim for dim in lone if dim in result.coords or not regridded]
    if not lone:
        return result
    widened = {name: each.expand_dims(lone) for name, each in result.data_vars.items()}
    order = [dim for dim in raw.dims if dim in lone or dim in result.dims]
    return result.drop_vars(lone, errors="ignore").assign(
        {name: each.transpose(*order, ...) for name, each in widened.items()}
    )


def assembled(sim: Data, results: list[xr.Dataset]) -> Data:
    """Join the variables. A DataArray stays one, unless it has gained flags."""
    results = [_with_lone_dims(result, sim) for result in results]
    if isinstance(sim, xr.DataArray) and len(results[0].data_vars) == 1:
        return next(iter(results[0].data_vars.values())).rename(sim.name)
    dataset = xr.merge(results, compat="override", join="exact", combine_attrs="override")
    dataset.attrs = dict(sim.attrs) if isinstance(sim, xr.Dataset) else {}
    for variable in dataset.data_vars.values():
        if "bc_method" in variable.attrs:
            dataset.attrs = with_history(dataset.attrs, variable.attrs["history"].splitlines()[-1])
    return dataset
