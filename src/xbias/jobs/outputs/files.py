"""The files of an output: their names, their metadata and their chunks."""

import itertools
from collections.abc import Collection, Hashable, Mapping, Sequence
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import dates_of
from xbias.compute.results import StoredVariable
from xbias.compute.stored import is_missing
from xbias.correction.plan.labels import assembled
from xbias.errors import XbiasError
from xbias.io.conventions import as_cf_dataset
from xbias.jobs.outputs import cordex
from xbias.jobs.requests import YEARS, Output, OutputForm
from xbias.jobs.running.planning import Correction

#: A chunk for series holds this many cells; any chunk holds about this many bytes.
_CELLS_IN_CHUNK, _CHUNK_BYTES = 64, 4 * 2**20
#: Longer series are sub-daily, and get narrower chunks.
_MOST_DAYS = 200_000


def stored_name(name: str, form: OutputForm) -> str:
    return cordex.adjusted_name(name) if form.cordex_adjust else name


def dataset_of(output: Output, corrections: Sequence[Correction]) -> xr.Dataset:
    """Give the output's coordinates and attributes, with the variables under their own names."""
    results = []
    for correction in corrections:
        result = correction.labels
        wanted = [n for name in output.variables for n in (name, f"{name}_flag")]
        results.append(result.drop_vars(set(result.data_vars) - set(wanted)))
    sim, (name, *others) = corrections[0].inputs.raw["sim"].copy(), output.variables
    if not others and len(of_files := corrections[0].inputs.file_attributes) > 1:
        # It was made from several variables, and must not pass for the first of them.
        own = {"variable_id": name} if "variable_id" in sim.attrs else {}
        sim.attrs = dict(of_files.get(name, sim.attrs | own))
    try:
        return as_cf_dataset(assembled(sim, results))
    except xr.AlignmentError:
        raise XbiasError(
            f"{', '.join(output.variables)} differ in their dates or cells, so they cannot share "
            f"{output.path.name}. Put {{variable}} in the output's name."
        ) from None


def files_of(output: Output, dataset: xr.Dataset) -> dict[Path, range]:
    """Give each file of the output, and its steps."""
    years, every = dates_of(dataset).year, output.form.years_per_file
    if every is None:
        return {output.path: range(len(years))}
    if (np.diff(years) < 0).any():
        raise XbiasError("years_per_file needs time steps in date order. Sort the input.")
    edges = [0, *(np.flatnonzero(np.diff((years - years[0]) // every)) + 1).tolist(), len(years)]
    files = {}
    for start, stop in itertools.pairwise(edges):
        label = f"{years[start]:04d}" + (f"-{years[stop - 1]:04d}" if every > 1 else "")
        files[output.path.with_name(output.path.name.replace(YEARS, label))] = range(start, stop)
    return files


def dressed(dataset: xr.Dataset, output: Output, ref_attributes: Mapping[Any, Any]) -> xr.Dataset:
    """Add the names and attributes that the output's form asks for."""
    dataset, form = dataset.copy(), output.form
    for each in dataset.values() if form.keep_bits else ():
        if "bc_method" in each.attrs:
            each.attrs["bc_keep_bits"] = form.keep_bits
    if not form.cordex_adjust:
        return dataset
    read = [
        each
        for name, request in output.variables.items()
        for each in [e for e in request.inputs["sim"] if e.name == name] or request.inputs["sim"]
    ]
    files = (path for each in read for path in each.files())
    return cordex.as_cordex(dataset, form, ref_attributes, files)


def as_stored(
    variable: StoredVariable, time: Hashable, cells: Collection[Hashable], form: OutputForm
) -> xr.Variable:
    """Read a variable of one file in the chunks, and with the precision, that the form asks for."""
    sizes = dict(zip(variable.dims, variable.array.shape, strict=True))
    chunks = dict.fromkeys(sizes, 1)
    if form.chunks == "maps":
        map_bytes = prod(sizes[dim] for dim in cells) * variable.array.dtype.itemsize
        chunks |= {**dict.fromkeys(cells, -1), time: max(_CHUNK_BYTES // map_bytes, 1)}
    else:
        side = round(_CELLS_IN_CHUNK ** (1 / max(len(cells), 1)))
        # Chunks of a short file are wider, or there would be a great many tiny ones.
        side *= 4 if sizes[time] <= 1000 else 2 if sizes[time] <= 4000 else 1
        side = max(side // 4, 1) if sizes[time] > _MOST_DAYS else side
        chunks |= {**dict.fromkeys(cells, side), time: -1}
    lazy, bits = variable.lazy(chunks), form.keep_bits
    if bits is None or lazy.dtype.kind != "f" or bits >= np.finfo(lazy.dtype).nmant:
        return lazy
    return xr.Variable(lazy.dims, lazy.data.map_blocks(_rounded, bits, meta=lazy.data))


def _rounded(values: np.ndarray, keep_bits: int) -> np.ndarray:
    from numcodecs import BitRound

    if is_missing(values):
        return values
    rounded = BitRound(keep_bits).encode(np.ascontiguousarray(values))
    return rounded.view(values.dtype).reshape(values.shape)
