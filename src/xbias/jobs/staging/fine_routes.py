"""Following a plan that downscales back to the store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from xbias.correction.plan.plan import Plan
from xbias.downscaling.nesting import Nesting
from xbias.downscaling.running import fine_ref_of, steps_of
from xbias.downscaling.steps import Step
from xbias.jobs.staging.routes import Route, SeriesFrame, series_numbers
from xbias.jobs.staging.scratch import Piece


@dataclass(eq=False)
class Averaged:
    """ref on the model's cells. Its pieces are there once its step has been run."""

    step: Step
    key: str
    shape: tuple[int, ...]
    source: str
    dtype: np.dtype
    pieces: list[Piece] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class FineRoutes:
    """The steps of downscaling, and how their cells are numbered in the store."""

    nesting: Nesting
    steps: Sequence[Step]
    #: By part: ref on all its cells, as the nesting numbers them.
    refs: Mapping[str, Route]
    #: The nesting's number of each cell of the result, or -1; and the place of each of its coarse
    #: cells in the frame of the coarse correction.
    cells: np.ndarray
    coarse_cells: np.ndarray

    @classmethod
    def of(cls, plan: Plan, frame: SeriesFrame, coarse: SeriesFrame) -> "FineRoutes":
        first = next(iter(plan.adjustments.values()))
        nesting = fine_ref_of(first).nesting
        whole = SeriesFrame(dict(zip(nesting.fine.dims, nesting.fine.shape, strict=True)), {})
        refs = {
            name: Route.of(fine_ref_of(each).source, whole, each.pipeline)
            for name, each in plan.adjustments.items()
        }
        assert first.fine_cells is not None
        cells = first.fine_cells.set_dims(frame.cells).values.ravel()
        places = series_numbers(coarse.cells).transpose(*nesting.coarse.dims).values.ravel()
        return cls(nesting, steps_of(plan), refs, cells, places)
