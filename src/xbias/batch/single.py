"""``xbias adjust`` as a run of one output, for inputs that are too large to correct in memory."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.batch.engine import Settings, run
from xbias.batch.orders import Form, Input, Order, Output
from xbias.batch.summary import Listener
from xbias.batch.workers import Workers
from xbias.cf.axes import find_axes, time_dim
from xbias.derived.temperature import EXTREMES, recipe_variables
from xbias.errors import XbiasError, require_choice
from xbias.io.joining import only
from xbias.io.maps import map_files, with_maps
from xbias.methods import storage
from xbias.methods.fit import load_fit, paired
from xbias.methods.inputs import shared_variables, tidied
from xbias.methods.trained import Observed
from xbias.publish import check_target

#: From this many values on, starting workers costs less than it saves.
LARGE = 60_000_000


def is_large(data: Mapping[str, xr.Dataset], options: Mapping[str, Any], fit: Path | None) -> bool:
    """Tell whether the inputs, or the result on its own grid, need the batch engine."""
    sim = data["sim"]
    grids = [data["ref"]] if fit is None else [load_fit(fit).dataset]
    named = {name: options[name] for name in ("target", "elevation", "labels") if name in options}
    grids += with_maps(named).values() if fit or "target" in named else []
    cells = max(prod(grid.sizes[dim] for dim in find_axes(grid).dims) for grid in grids)
    result = cells * sim.sizes[time_dim(sim, "sim")] * len(sim.data_vars)
    read = sum(each.size for dataset in data.values() for each in dataset.data_vars.values())
    return max(read, result) >= LARGE


def can_run(fit: Path | None) -> bool:
    """A saved delta fit holds whole series, which only the lazy path reads."""
    return fit is None or not any(isinstance(t, Observed) for t in storage.load(fit).values())


def adjust_in_batch(
    data: Mapping[str, xr.Dataset],
    reading: Mapping[str, Input],
    like: Order,
    path: Path,
    workers: Workers,
    listener: Listener,
    *,
    zarr_format: int,
    overwrite: bool,
) -> dict[str, dict[str, int]]:
    """Correct the opened ``data`` with the settings of ``like``, and return the counts of flags.

    ``reading`` says how each role was opened, whatever the variable.
    """
    require_choice("zarr_format", zarr_format, (2, 3))
    check_target(path, overwrite=overwrite)
    maps = {name: file.resolve() for name, file in map_files(like.options).items()}
    like = replace(like, options={**like.options, **maps})
    opened: dict[Input, xr.Dataset] = {}

    def inputs_of(names: list[str]) -> dict[str, tuple[Input, ...]]:
        inputs = {}
        for role, dataset in data.items():
            inputs[role] = tuple(replace(reading[role], name=name) for name in names)
            for each in inputs[role]:
                held = shared[each.name][role]
                opened[each] = only(dataset, [held]).rename_vars({held: each.name})
                opened[each].encoding = dataset.encoding
        return inputs

    shared, heat = _variables(data, like)
    variables = {
        name: replace(like, names=(name,), inputs=inputs_of([name]))
        for name in shared
        if name not in heat.values()
    }
    if heat:
        names, pair = tuple(heat.values()), [heat[name] for name in EXTREMES]
        order = replace(like, names=names, inputs=inputs_of(pair), recipe="temperature")
        order = replace(order, attributes={n: data["sim"][n].attrs for n in names if n not in pair})
        variables |= dict.fromkeys(names, order)
    output = Output(path.expanduser().absolute(), variables, Form(zarr_format=zarr_format))
    settings = Settings(workers.resources.scratch_for(output.path), overwrite)
    (outcome,) = run([[output]], workers, settings, listener, opened).outcomes
    if outcome.error:
        raise XbiasError(outcome.error)
    return outcome.counts


def _variables(
    data: Mapping[str, xr.Dataset], like: Order
) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
    """Give each variable's name in each role, and those that the temperature recipe makes."""
    if like.fit is not None:
        names = [str(sim.data.name) for _, sim in paired(storage.load(like.fit), data["sim"])]
        return {name: {"sim": name} for name in names}, {}
    shared = {
        sources["sim"].quantity.name: {role: each.data.name for role, each in sources.items()}
        for sources in shared_variables(tidied(**data))
    }
    heat = {} if like.options.get("method") else recipe_variables(data["sim"], data["ref"])
    return shared, {usual: str(name) for usual, name in heat.items()}
