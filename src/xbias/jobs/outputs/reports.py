"""An output's report, evaluated from the series that the scratch store still holds.

Its cost is bounded by using every n-th row and column of a large grid, and a few compact windows
of it for the structure in space.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import time_dim
from xbias.cf.calendars import dates_of
from xbias.cf.units import Conversion
from xbias.correction.plan.variables import Result
from xbias.errors import XbiasError
from xbias.jobs.requests import Output, Request
from xbias.jobs.running.correcting import land_of, stream_of
from xbias.jobs.staging.routes import Cut, Route, SeriesFrame, series_numbers
from xbias.jobs.staging.scratch import Piece, ScratchTable
from xbias.jobs.staging.staged_plan import StagedPlan
from xbias.jobs.staging.workspace import Workspace

MOST_CELLS = 2000
#: The report of one variable takes about as long as correcting this many values.
_COST = 500_000_000
_CELLS_IN_BLOCK = 100
_PATCH_COPIES = 3


def report_cost(output: Output) -> float:
    return _COST * len(output.variables) if output.evaluated else 0


def report_path(output: Output) -> Path:
    return output.path.with_name(f"{output.stem or 'report'}.html")


@dataclass(frozen=True)
class Strand:
    """Some years of a variable in one block of cells. With ``mix``, from its parts."""

    tables: Mapping[str, ScratchTable]
    cuts: Sequence[Cut]
    steps: np.ndarray
    mix: Result | None

    def read(self) -> np.ndarray:
        """Give (cells, series in a cell, steps)."""
        parts = zip(self.tables.items(), self.cuts, strict=True)
        found = {name: cut.read(table, self.steps) for (name, table), cut in parts}
        values = self.mix.values(found) if self.mix else next(iter(found.values()))
        return values.reshape(len(values), -1, len(self.steps))


@dataclass(frozen=True)
class View:
    """A variable on the report's cells: its labels, and how to read each block of cells."""

    labels: xr.Dataset
    name: str
    attrs: dict[Any, Any]
    frame: SeriesFrame
    dtype: np.dtype
    #: For each block with land: which of its cells those are, and its strands in date order.
    blocks: Mapping[tuple[int, ...], tuple[np.ndarray, Sequence[Strand]]]

    def lazy(self) -> xr.Dataset:
        import dask.array

        frame, time = self.frame, time_dim(self.labels)
        shape = (*frame.cells.values(), *frame.others.values(), self.labels.sizes[time])
        wanted = (_side(frame),) * len(frame.cells) + (-1,) * (len(frame.others) + 1)
        chunks = dask.array.core.normalize_chunks(wanted, shape)
        meta = np.empty((0,) * len(shape), self.dtype)
        read = partial(_read_block, self.blocks, len(frame.cells), frame.series_in_cell)
        name = f"report-{id(self)}"
        values = dask.array.map_blocks(read, chunks=chunks, meta=meta, name=name)
        dims = (*frame.cells, *frame.others, time)
        return self.labels.assign({self.name: (dims, values, self.attrs)})


#: ref, raw and the result.
Views = tuple[View, View, View]
Runs = Sequence[tuple[StagedPlan, Sequence[Piece]]]


def _read_block(blocks: Any, cell_dims: int, series: int, block_info: Any = None) -> np.ndarray:
    about = block_info[None]
    values = np.full(about["chunk-shape"], np.nan, about["dtype"])
    if (place := about["chunk-location"][:cell_dims]) in blocks:
        land, strands = blocks[place]
        found = np.concatenate([strand.read()[:, :series] for strand in strands], axis=-1)
        values.reshape(-1, series, values.shape[-1])[land] = found
    return values


def _side(frame: SeriesFrame) -> int:
    cells = _CELLS_IN_BLOCK / frame.series_in_cell
    return max(int(cells ** (1 / max(len(frame.cells), 1))), 1)


@dataclass(frozen=True)
class _Thinning:
    """The cells that a report uses."""

    indexers: dict[Hashable, slice]
    stride: int
    cells: np.ndarray
    land: np.ndarray

    @classmethod
    def of(cls, frame: SeriesFrame, land: np.ndarray) -> "_Thinning":
        if not land.any():
            raise XbiasError("No cell has data.")
        share = land.sum() * frame.series_in_cell / MOST_CELLS
        stride = ceil(share ** (1 / len(frame.cells))) if frame.cells else 1
        land = land.reshape([*frame.cells.values()])
        held = np.nonzero(land) if frame.cells else ()
        # A margin of sea keeps a single row of land a grid.
        indexers = {
            dim: slice(max(int(at.min()) - stride, 0), int(at.max()) + stride + 1, stride)
            for dim, at in zip(frame.cells, held, strict=True)
        }
        return cls._cut(frame, land, indexers, stride)

    @classmethod
    def windows(cls, frame: SeriesFrame, land: np.ndarray) -> list["_Thinning"]:
        """Give the patches in which an evaluation of the whole grid would measure its structure."""
        from xbias.evaluation.measuring.patches import windows_of

        found = windows_of(land.reshape([*frame.cells.values()])) if len(frame.cells) == 2 else []
        return [
            cls._cut(frame, land, dict(zip(frame.cells, each, strict=True)), 1) for each in found
        ]

    @classmethod
    def _cut(
        cls, frame: SeriesFrame, land: np.ndarray, indexers: dict[Hashable, slice], stride: int
    ) -> "_Thinning":
        cells = series_numbers(frame.cells).isel(indexers).values
        return cls(indexers, stride, cells, np.asarray(land.ravel()[cells]))

    def blocks(self, side: int) -> dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]]:
        """Give the land of each block: its places in the block, and its cells of the frame."""
        found = {}
        for place in np.ndindex(*(ceil(size / side) for size in self.cells.shape)):
            part: Any = (*(slice(at * side, (at + 1) * side) for at in place), ...)
            if (land := np.flatnonzero(self.land[part])).size:
                found[place] = land, self.cells[part].ravel()[land]
        return found


def _check_alike(name: str, runs: Runs) -> None:
    last = runs[-1][0]
    frame, labelled = last.frame, last.labelled()
    if last.first.sim.role != "sim":
        raise XbiasError("The delta method's result has no raw counterpart.")
    for correction, _ in runs:
        same = correction.frame == frame and len(correction.first.learning[0].keys) == frame.size
        if not same or correction.labelled()[name].attrs.get("units") != labelled[name].attrs.get(
            "units"
        ):
            raise XbiasError("ref, hist and sim differ in their cells, members or units.")


async def views_of(workspace: Workspace, name: str, runs: Runs, thinning: _Thinning) -> Views:
    """Give ref, raw and the result for the corrected ``runs``, of which the last is sim's."""
    last = runs[-1][0]
    frame, labelled = last.frame, last.labelled()
    thinning = replace(thinning, land=np.asarray((await land_of(workspace, last))[thinning.cells]))
    thinned = SeriesFrame(dict(zip(frame.cells, thinning.cells.shape, strict=True)), frame.others)
    blocks, time = thinning.blocks(_side(thinned)), time_dim(labelled)
    grid = labelled[name].isel(thinning.indexers).coords.to_dataset().drop_dims([time])
    mix = last.task.results[name]
    # A variable that is a part itself is read as it is, and not put in order with the others.
    mix = Result(mix.parts) if mix.part_conversions else mix
    parts = list(mix.parts)

    async def strands(of: StagedPlan, routes: list[Route], keep: Any, mix: Any) -> list[Strand]:
        tables = {
            part: (await stream_of(workspace, of, route)).table
            for part, route in zip(parts, routes, strict=True)
        }
        return [
            Strand(tables, [route.cut(cells) for route in routes], routes[0].steps[keep], mix)
            for _, cells in blocks.values()
        ]

    def view(periods: list[list[Strand]], stamps: Any, attrs: Any, frame: SeriesFrame) -> View:
        held = {
            place: (land, [period[at] for period in periods])
            for at, (place, (land, _)) in enumerate(blocks.items())
        }
        labels = grid.drop_dims(set(grid.dims) - {*frame.cells, *frame.others})
        return View(labels.assign_coords({time: stamps}), name, attrs, frame, last.dtype, held)

    raw, adjusted, stamps = [], [], []
    begins = dates_of(labelled).key.min()
    for correction, pieces in runs:
        own = correction.labelled()
        keep = np.flatnonzero((dates_of(own).key < begins) | (correction is last))
        if keep.size:
            stamps.append(own[time_dim(own)].values[keep])
            routes = [correction.parts[part].sim for part in parts]
            raw.append(await strands(correction, routes, keep, mix))
            table, series = ScratchTable.of(pieces, name, own[name].dtype), frame.series_in_cell
            ids = (np.add.outer(cells * series, np.arange(series)) for _, cells in blocks.values())
            adjusted.append(
                [Strand({name: table}, [Cut(each, each, None)], keep, None) for each in ids]
            )
    if len({type(each[0]) for each in stamps}) > 1:
        raise XbiasError("hist and sim differ in their calendars.")

    attrs = labelled[name].attrs
    plain = {k: v for k, v in attrs.items() if k in ("units", "standard_name", "grid_mapping")}
    routes = [last.parts[part].learning[0] for part in parts]
    observed = await strands(last, routes, slice(None), replace(mix, conversion=Conversion()))
    units = {"units": units} if (units := routes[0].layout.quantity.units) else {}
    ref_stamps = last.ref[time_dim(last.ref)].values[routes[0].steps]
    return (
        view([observed], ref_stamps, plain | units, SeriesFrame(thinned.cells, {})),
        view(raw, np.concatenate(stamps), plain, thinned),
        view(adjusted, np.concatenate(stamps), attrs, thinned),
    )


def _merged(views: Sequence[Views]) -> list[xr.Dataset]:
    return [
        xr.merge([view.lazy() for view in role], compat="override", join="exact")
        for role in zip(*views, strict=True)
    ]


def write(
    path: Path,
    views: Sequence[Views],
    windows: Sequence[tuple[Sequence[Views], xr.Variable]],
    title: str,
    run: Any,
    counts: Any,
    memory: int,
) -> str:
    """Evaluate ref, raw and the result of each variable, and give the verdict's headline.

    ``windows`` has the views and the land of compact parts of a grid that was thinned.
    """
    import dask

    from xbias.evaluation.evaluating import write_report

    ref, raw, adjusted = _merged(views)
    parts = [(_merged(each), land) for each, land in windows]
    ref.attrs["title"], raw.attrs = title, run._asdict()
    page = path.with_suffix(".html")
    with dask.config.set(scheduler="synchronous"):
        verdict = write_report(
            ref, raw, adjusted, page, counts=counts, windows=parts, memory=memory
        )
    page.rename(path)
    return verdict.headline


async def report(
    workspace: Workspace,
    output: Output,
    finished: Mapping[Request, tuple[StagedPlan, Sequence[Piece]]],
    counts: Mapping[str, Any],
    path: Path,
) -> str:
    """Write the report of ``output`` at ``path``, and give its headline."""
    from xbias.evaluation.measuring.patches import SIDES
    from xbias.evaluation.naming import RunName, name_of

    runs = {n: [finished[o] for o in output.evaluated[r]] for n, r in output.variables.items()}
    for name, own in runs.items():
        _check_alike(name, own)
    plans = [own[-1][0] for own in runs.values()]
    frame = plans[0].frame
    if any(each.frame.cells != frame.cells for each in plans):
        raise XbiasError("The variables differ in their cells.")
    land = np.any([await land_of(workspace, each) for each in plans], axis=0)

    async def views_on(cut: _Thinning) -> list[Views]:
        return [await views_of(workspace, name, own, cut) for name, own in runs.items()]

    thinning = _Thinning.of(frame, land)
    views, stride = await views_on(thinning), thinning.stride
    windows = [
        (await views_on(each), xr.Variable(tuple(frame.cells), each.land))
        for each in (_Thinning.windows(frame, land) if stride > 1 else ())
    ]
    title = views[0][2].attrs["bc_observation"]
    sampled = f" (sampled at one cell in {stride} along each axis)" if stride > 1 else ""
    labels, sim = finished[output.requests[0]][0].labels, output.requests[0].inputs["sim"][0]
    known = name_of(labels, labels)
    model = output.model or known.model or sim.files()[-1].stem
    run = RunName(
        " ".join(filter(None, (model, output.member))), output.experiment or known.scenario
    )
    memory = workspace.workers.room // 2
    arguments = path, views, windows, title + sampled, run, counts, memory
    # A patch is read whole, however little memory is allowed.
    steps = max(each.labels.sizes[time_dim(each.labels)] for each in views[0])
    cells = max((each.size for _, each in windows), default=min(int(land.sum()), SIDES[-1] ** 2))
    size = _PATCH_COPIES * 4 * cells * steps
    return await workspace.workers.run(write, *arguments, size=size) + sampled
