"""The same check for downscaling, whose correction on the model's cells has had its own.

Downscaling takes coarse series to fine ones as a correction takes the model to ref. So the averaged
ref stands for hist, and the corrected coarse series for sim.
"""

from dataclasses import dataclass

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.correction.execute.plausibility.check import Allowance, Check
from xbias.correction.execute.plausibility.inputs import Summariser
from xbias.correction.execute.plausibility.summary import Months, empty_summaries
from xbias.correction.plan.adjustment import sunlit_latitude
from xbias.correction.plan.plan import Plan
from xbias.downscaling.nesting import NestedPatch
from xbias.downscaling.steps import AVERAGED, CORRECTED, REF, FinePart, PatchReader


@dataclass(frozen=True, eq=False)
class FineCheck:
    part: FinePart
    check: Check
    ref: Quantity
    #: Of each of ref's cells, if the sun limits the variable.
    latitude: np.ndarray | None

    @classmethod
    def of(cls, part: FinePart, plan: Plan) -> "FineCheck":
        adjustment = plan.adjustments[part.name]
        fine, maker = adjustment.training.fine, f"Downscaling by {part.pipeline.method._name}"
        assert fine is not None
        check = Check(part.pipeline, maker, adjustment.sim.quantity, part.sim.dates[plan.kept])
        places, latitude = fine.nesting.fine, sunlit_latitude(adjustment.record, fine.source)
        sizes = dict(zip(places.dims, places.shape, strict=True))
        flat = None if latitude is None else latitude.set_dims(sizes).values.ravel()
        return cls(part, check, fine.source.quantity, flat)

    def expect(self, result: np.ndarray, patch: NestedPatch, read: PatchReader) -> Allowance:
        """Take the fine ``result`` in the units of the tables."""
        part, summariser = self.part, Summariser(self.part.pipeline)
        observed, modelled = (
            Months(each.dates, "daily", part.pipeline.method.group) for each in (part.ref, part.sim)
        )
        summaries = empty_summaries(len(result), 4)
        owners, owner = np.unique(patch.owners, return_inverse=True)
        for place, kind, months in ((1, AVERAGED, observed), (2, CORRECTED, modelled)):
            coarse = read.values(kind, part)[owners]
            summaries[:, place] = summariser.of_input(coarse, months)[owner]
        for batch in patch.batches():
            ref = read.values(REF, part, batch)
            summaries[batch, 0] = summariser.of_input(ref, observed, self.ref)
            summaries[batch, 3] = summariser.of_result(result[batch], modelled)
        latitude = None if self.latitude is None else self.latitude[patch.fine]
        return self.check.expect(summaries, latitude)
