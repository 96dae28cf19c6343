"""``xbias adjust`` as a run of one output, for inputs that are too large to correct in memory."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.cf.axes import find_axes, time_dim
from xbias.compute.cluster.workers import Workers
from xbias.core.options import EXTENT, TARGET, names_of
from xbias.correction.fits.fit import Fit
from xbias.correction.fits.trained import paired
from xbias.correction.plan.sources import Source, tidied
from xbias.correction.plan.variables import Variables, grouped
from xbias.errors import XbiasError, require_choice
from xbias.io.joining import only
from xbias.io.maps import map_files, with_maps
from xbias.jobs.requests import InputFiles, Output, OutputForm, Request
from xbias.jobs.running.engine import RunSettings, run
from xbias.jobs.summary import Listener
from xbias.methods.registry import chooser_of
from xbias.publish import check_target

#: From this many values on, starting workers costs less than it saves.
LARGE = 60_000_000


def is_large(data: Mapping[str, xr.Dataset], options: Mapping[str, Any], fit: Fit | None) -> bool:
    """Tell whether the inputs, or the result on its own grid, need the batch engine."""
    sim = data["sim"]
    grids = [data["ref"]] if fit is None else [fit.dataset]
    named = {name: options[name] for name in ("target", "elevation", "labels") if name in options}
    grids += with_maps(named).values() if fit or "target" in named else []
    cells = max(prod(grid.sizes[dim] for dim in find_axes(grid).dims) for grid in grids)
    result = cells * sim.sizes[time_dim(sim, "sim")] * len(sim.data_vars)
    read = sum(each.size for dataset in data.values() for each in dataset.data_vars.values())
    return max(read, result) >= LARGE


def adjust_in_batch(
    data: Mapping[str, xr.Dataset],
    reading: Mapping[str, InputFiles],
    like: Request,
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
    opened: dict[InputFiles, xr.Dataset] = {}

    def input_of(name: str, source: Source) -> InputFiles:
        files, dataset, held = (
            replace(reading[source.role], name=name),
            data[source.role],
            source.data.name,
        )
        opened[files] = only(dataset, [held]).rename_vars({held: name})
        opened[files].encoding = dataset.encoding
        return files

    variables: dict[str, Request] = {}
    for group in _groups(data, like):
        read = {each["sim"].quantity.name: each for each in group.read}
        inputs = {role: tuple(input_of(n, each[role]) for n, each in read.items()) for role in data}
        names = tuple(map(str, group.results))
        attributes = {name: data["sim"][name].attrs for name in names if name not in read}
        variables |= dict.fromkeys(
            names, replace(like, names=names, inputs=inputs, attributes=attributes)
        )
    output = Output(path.expanduser().absolute(), variables, OutputForm(zarr_format=zarr_format))
    settings = RunSettings(workers.resources.scratch_for(output.path), overwrite)
    (outcome,) = run([[output]], workers, settings, listener, opened).outcomes
    if outcome.error:
        raise XbiasError(outcome.error)
    return outcome.counts


def _groups(data: Mapping[str, xr.Dataset], like: Request) -> list[Variables]:
    # Lazy, so that nothing is computed here.
    inputs = tidied(**{role: _lazy(each) for role, each in data.items()})
    if like.fit is not None:
        return [variables for variables, _ in paired(like.fit._trained, inputs["sim"], {})]
    placing = names_of((TARGET, *EXTENT))
    options = with_maps({name: each for name, each in like.options.items() if name not in placing})
    return grouped(inputs, chooser_of(options.pop("method", None), options))


def _lazy(data: xr.Dataset) -> xr.Dataset:
    """``Dataset.chunk`` would take most of a second to hash a century's dates."""
    held = {name: each.variable for name, each in data.data_vars.items()}
    return data.assign({name: each.chunk() for name, each in held.items() if not each.chunks})
