"""A job's inputs: opened once, and put before the plan as series that are read only once."""

import asyncio
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import time_dim
from xbias.cf.calendars import dates_of
from xbias.cf.provenance import sources_of
from xbias.compute.cluster.workers import Workers, all_of
from xbias.compute.gathering import InputOrigin, gathered, input_tiles
from xbias.core.options import PET, names_of
from xbias.correction.plan.formula import Formula
from xbias.correction.plan.placing import cell_dims
from xbias.correction.plan.sources import tidied
from xbias.derived.pet import pet_formula
from xbias.digest import digest
from xbias.errors import XbiasError, unspelled
from xbias.io import joining
from xbias.io.terrain import open_dem
from xbias.jobs.requests import InputFiles, Request
from xbias.space.tiling import common_tiles

#: Opening more files than this is worth sending the result back from a worker.
_FILES_OPENED_HERE = 24
_DATASETS_KEPT = 24
_ELEVATION_OF = {"ref": "target_elevation", "hist": "source_elevation", "sim": "source_elevation"}


@dataclass(frozen=True)
class RequestInputs:
    #: By role: the variables as they are read, and as they are corrected.
    raw: dict[str, xr.Dataset]
    data: dict[str, Any]
    #: The request's options, without those that deriving a variable has used.
    options: dict[str, Any]
    #: The global attributes that each variable of sim came with.
    file_attributes: Mapping[str, Mapping[Any, Any]]


class Opener:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._opened: dict[InputFiles, asyncio.Future[xr.Dataset]] = {}

    async def inputs_of(self, request: Request) -> RequestInputs:
        opened = await self._all(each for held in request.inputs.values() for each in held)
        raw = {role: _as_series(held, opened, role) for role, held in request.inputs.items()}
        options, data = dict(request.options), raw
        if request.derive:
            formulas = _pet_formulas(request, raw, options)
            data = {role: formulas[role].apply(each, role) for role, each in raw.items()}
        attributes = {each.name: opened[each].attrs for each in request.inputs["sim"]}
        return RequestInputs(raw, tidied(**data), options, attributes)

    async def _all(self, inputs: Iterable[InputFiles]) -> dict[InputFiles, xr.Dataset]:
        # Those of most files first, so that the workers end together.
        inputs = sorted(inputs, key=lambda each: -len(each.files()))
        wanted = {
            each: self._opened.pop(each)
            if each in self._opened
            else asyncio.ensure_future(self._open(each))
            for each in dict.fromkeys(inputs)
        }
        # The dates of a whole ensemble would fill the memory, so only the latest are kept.
        self._opened = dict([*self._opened.items(), *wanted.items()][-_DATASETS_KEPT:])
        return dict(zip(wanted, await all_of(wanted.values()), strict=True))

    async def _open(self, wanted: InputFiles) -> xr.Dataset:
        _ = wanted.key  # Taken first, so that a change while it is opened is noticed.
        if len(wanted.files()) > _FILES_OPENED_HERE:
            return await self._workers.run(wanted.open)
        return wanted.open()


def _as_series(
    inputs: tuple[InputFiles, ...], opened: Mapping[InputFiles, xr.Dataset], role: str
) -> xr.Dataset:
    """Join a role's variables into one Dataset, all gathered in the layout of the first."""
    parts = [joining.Part(Path(each.patterns[0]), opened[each]) for each in inputs]
    data, first = joining.join(parts).copy(), inputs[0]
    time, dates, like = time_dim(data, role), dates_of(data, role).key, data[first.name]
    cells = {dim: like.sizes[dim] for dim in cell_dims(like, [time], role)}
    series_in_cell = like.isel(dict.fromkeys([*cells, time], 0)).size
    # A cell's hours are as much as 24 series of days.
    series_in_cell *= round(len(dates) / len(np.unique(dates)))
    tiles = zip(cells, common_tiles(tuple(cells.values()), series_in_cell), strict=True)
    chunks = {**dict.fromkeys(like.dims, -1), **dict(tiles)}
    for each in inputs:
        variable, own = data[each.name].variable, opened[each][each.name].variable
        if set(variable.dims) != set(like.dims):
            raise XbiasError(
                f"{each.name!r} has the dimensions {variable.dims} in {each.patterns[0]}, but "
                f"{first.name!r} has {like.dims}. Give both the same."
            )
        variable = (variable if variable.chunks else variable.chunk()).transpose(*like.dims)
        is_moved = each != first and getattr(own.data, "name", None) != variable.data.name
        content = digest(each.key, first.key) if is_moved else each.key
        origin = InputOrigin(each.key, content, str(each), dates)
        data[each.name] = gathered(variable, input_tiles(variable, chunks, cells), [time], origin)
    data.encoding["sources"] = sources_of(*(part.data for part in parts))
    return data


def _pet_formulas(
    request: Request, raw: Mapping[str, xr.Dataset], options: dict[str, Any]
) -> dict[str, Formula]:
    """Build each role's formula, and take the options that are its own out of ``options``."""
    own = {name: options.pop(name) for name in names_of(PET) if name in options}
    take = options.get if options.get("regrid") == "topographic" else options.pop
    heights = {name: take(name, None) for name in set(_ELEVATION_OF.values())}
    formulas = {}
    for role, data in raw.items():
        height = heights[_ELEVATION_OF[role]]
        elevation = open_dem(height) if isinstance(height, str | Path) else height
        try:
            formula = pet_formula(data, role, elevation=elevation, **own)
        except XbiasError as error:
            remedy = f" Set {_ELEVATION_OF[role]}." if "needs the elevation" in str(error) else ""
            raise XbiasError(unspelled(error) + remedy) from None
        formulas[role] = replace(formula, results={request.names[0]: formula.results["pet"]})
    return formulas
