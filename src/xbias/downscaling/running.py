"""The steps that take a plan from its coarse results to the fine ones."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.screening import fill_rule
from xbias.compute.findings import announcing
from xbias.compute.gathering import gathered
from xbias.compute.sea import blank_without, rearranged
from xbias.correction.execute.arrays import representable
from xbias.correction.execute.plausibility.results import checked_results
from xbias.correction.plan.adjustment import Adjustment
from xbias.correction.plan.labels import Corrected
from xbias.correction.plan.plan import Plan
from xbias.correction.plan.sources import Source
from xbias.correction.plan.variables import Result
from xbias.downscaling.graph import run_step
from xbias.downscaling.nesting import NestedPatch
from xbias.downscaling.planning import FineRef, numbered
from xbias.downscaling.plausibility import FineCheck
from xbias.downscaling.steps import (
    AVERAGED,
    CORRECTED,
    FINE,
    FLAGGED,
    RAW,
    REF,
    FinePart,
    Key,
    PatchReader,
    Scale,
    Step,
)
from xbias.errors import warn
from xbias.kernels.flags import CLIPPED_TO_BOUNDS, TOO_FEW_SAMPLES

#: The kinds that the last step gives for each result.
VALUES, FLAGS = "values", "flags"


def fine_ref_of(adjustment: Adjustment) -> FineRef:
    assert adjustment.training.fine is not None
    return adjustment.training.fine


def steps_of(plan: Plan) -> list[Step]:
    parts = [_part(name, each) for name, each in plan.adjustments.items()]
    first = next(iter(plan.adjustments.values()))
    *steps, last = fine_ref_of(first).method._fine_steps(parts)
    checks = {part.name: FineCheck.of(part, plan) for part in parts}
    return [*steps, Finishing(last, parts, checks, plan.variables.results, plan.kept)]


def _part(name: str, adjustment: Adjustment) -> FinePart:
    fine, coarse, pipeline = fine_ref_of(adjustment), adjustment.coarse, adjustment.pipeline
    assert coarse is not None

    def scale(source: Source) -> Scale:
        conversion = source.quantity.conversion_to(pipeline.context.quantity.units)
        return Scale(source.dates, fill_rule(source.quantity), conversion)

    return FinePart(
        name,
        pipeline.for_tasks(),
        fine.ratios,
        scale(fine.source),
        scale(coarse.sim),
        adjustment.dtype,
        fine.drizzle,
        {
            REF: fine.keys_of(fine.source, fine.nesting.fine),
            RAW: fine.keys_of(coarse.sim, fine.nesting.coarse),
        },
        fine.nesting.most_in_cell,
    )


@dataclass(frozen=True, eq=False)
class Finishing(Step):
    """The last step, and then the units of sim, the bounds, the check and the joining of parts."""

    last: Step
    parts: Sequence[FinePart]
    checks: Mapping[str, FineCheck]
    results: Mapping[Hashable, Result]
    kept: slice | np.ndarray
    is_fine = True

    @property
    def _has_flags(self) -> bool:
        return self.parts[0].pipeline.method.flags

    @property
    def reads(self) -> Sequence[Key]:
        kinds = (REF, AVERAGED, CORRECTED, *[FLAGGED] * self._has_flags)
        own = [(kind, part.name) for part in self.parts for kind in kinds]
        return list(dict.fromkeys([*self.last.reads, *own]))

    @property
    def gives(self) -> Mapping[Key, tuple[int, np.dtype]]:
        length, dtypes = (
            len(self.parts[0].sim.dates[self.kept]),
            {p.name: p.dtype for p in self.parts},
        )
        return {
            (kind, str(name)): (
                length,
                dtypes[result.parts[0]] if kind == VALUES else np.dtype("u1"),
            )
            for name, result in self.results.items()
            for kind in ((VALUES, FLAGS) if self._has_flags else (VALUES,))
        }

    def run(self, patch: NestedPatch, read: PatchReader) -> Mapping[Key, np.ndarray]:
        found, values, flags = self.last.run(patch, read), {}, {}
        checks, expected = {name: each.check for name, each in self.checks.items()}, {}
        with announcing(whole=False):
            for part in self.parts:
                fine = found[FINE, part.name]
                expected[part.name] = self.checks[part.name].expect(fine, patch, read)
                values[part.name] = fine[:, self.kept]
                flags[part.name] = self._finish(part, values[part.name], patch, read)
            joined = checked_results(self.results, values, flags, checks, expected)
        return {
            (kind, str(name)): array
            for name, arrays in joined.items()
            for kind, array in zip((VALUES, FLAGS), arrays, strict=True)
            if array is not None
        }

    def _finish(
        self, part: FinePart, values: np.ndarray, patch: NestedPatch, read: PatchReader
    ) -> np.ndarray:
        """Convert and clip ``values`` in place, and give their flags."""
        units = self.checks[part.name].check.quantity.units
        back = part.pipeline.context.quantity.conversion_to(units)
        low, high = representable(*map(back, part.pipeline.bounds), dtype=part.dtype)
        absent = np.isnan(read(CORRECTED, part.name)[:, self.kept])
        inherited = np.zeros(absent.shape, np.uint8)
        if self._has_flags:
            inherited = read(FLAGGED, part.name)[:, self.kept]
        flags, has_lost = inherited[patch.owners], False
        for row, marks, owner in zip(values, flags, patch.owners, strict=True):
            row[:] = back(row)
            if absent[owner].any():
                row[absent[owner]] = np.nan
            least, most = row.min(), row.max()
            if not low <= least <= most <= high:
                marks[(row < low) | (row > high)] |= CLIPPED_TO_BOUNDS
                np.clip(row, low, high, out=row)
            if np.isnan(least):
                missing = np.isnan(row)
                if missing.all():
                    marks[:] = 0
                elif (lost := missing & ~absent[owner]).any():
                    marks[lost], has_lost = TOO_FEW_SAMPLES, True
        if has_lost:
            # Without figures, so that Python shows it once and not once a tile.
            warn(
                f"In some cells, steps of sim {part.name!r} fall in parts of the year that ref "
                "hardly covers, and will be NaN. Select the trained season."
            )
        return flags


def downscaled(plan: Plan, coarse: Mapping[Hashable, Corrected]) -> dict[Hashable, Corrected]:
    """Give the fine results of a plan, from those of ``plan.coarse``."""
    first = next(iter(plan.adjustments.values()))
    nesting, sim, arrays = fine_ref_of(first).nesting, first.sim, dict[Key, Any]()
    assert first.fine_cells is not None
    others = {d: n for d, n in sim.data.sizes.items() if d not in (sim.time, *nesting.fine.dims)}

    def series(variable: xr.Variable, time: Hashable) -> Any:
        rest = [dim for dim in others if dim in variable.dims]
        if variable.chunks is not None:
            variable = gathered(variable, dict.fromkeys([*rest, time], -1), [time])
        data = variable.transpose(*nesting.coarse.dims, *rest, time).data
        return data.reshape(*nesting.coarse.shape, -1, variable.sizes[time])

    for name, each in plan.adjustments.items():
        assert each.coarse is not None
        fine, raw, (values, flags) = fine_ref_of(each), each.coarse.sim, coarse[name]
        arrays[REF, name] = fine.series
        arrays[AVERAGED, name] = fine.averages
        arrays[RAW, name] = series(raw.data.variable, raw.time)
        for kind, variable in ((CORRECTED, values), (FLAGGED, flags)):
            if variable is not None:
                arrays[kind, name] = series(variable, raw.time)
    for step in steps_of(plan):
        cells = first.fine_cells.values if step.is_fine else numbered(nesting.coarse)
        arrays |= run_step(step, nesting, cells, arrays)

    def result(key: Key) -> Any:
        if key not in arrays:
            return None
        data = arrays[key].reshape(*cells.shape, *others.values(), -1)
        data = blank_without(data, [[arrays[key]]])
        return rearranged(data, (*nesting.fine.dims, *others, sim.time), sim.data.dims)

    return {n: (result((VALUES, str(n))), result((FLAGS, str(n)))) for n in plan.variables.results}
