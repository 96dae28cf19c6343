"""What a variable was trained on, and how."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.method import Method
from xbias.core.seasons import group_codes
from xbias.core.tables import Context
from xbias.correction.plan.checks import check_steps, require_units
from xbias.correction.plan.sources import Source
from xbias.errors import warn
from xbias.stages.pipeline import Pipeline


@dataclass(frozen=True, eq=False)
class Record:
    #: With every default resolved.
    method: Method
    #: The variable, in the units of the tables.
    quantity: Quantity
    #: Such as "daily".
    step: str
    #: Whether compact tables are float32, as ref and hist were.
    single: bool
    #: The first and last date of hist, as yyyymmdd.
    trained_on: tuple[int, int]
    period: str
    observation: str
    #: The groups that the time axes of ref and hist leave with too few steps.
    untrained_groups: tuple[int, ...]
    files: tuple[str, ...] = ()
    #: The regridding that averaged hist's cells: "" if none did, and None if that is not known.
    smoothed_by: str | None = None
    #: hist's title and files, and what it says of its run. Early fits recorded neither.
    hist: str = ""
    run: Mapping[str, str] = field(default_factory=dict)
    #: If it was loaded: the file, and the identifier that it was given when it was saved.
    saved_as: Path | None = None
    fit_id: str = ""

    @cached_property
    def pipeline(self) -> Pipeline:
        context = Context(
            self.quantity, self.method.seed, self.single, self.trained_on, self.untrained_groups
        )
        return Pipeline(self.method, context, pooled=self.method._training_domain == "pool")

    @property
    def is_precipitation(self) -> bool:
        preset = self.quantity.preset
        return bool(preset and preset.name == "precipitation")

    @property
    def fit_attributes(self) -> dict[str, str]:
        """Name the saved fit, if any, for the provenance of a result."""
        if self.saved_as is None:
            return {}
        hist = "; ".join(filter(None, (" ".join(self.run.values()), self.hist)))
        described = self.saved_as.name + (f", trained on {hist}" if hist else "")
        return {"bc_fit": described} | ({"bc_fit_id": self.fit_id} if self.fit_id else {})

    def check_sim(self, sim: Source) -> None:
        check_steps({self.quantity: self.step, sim.quantity: sim.dates.step})
        require_units(self.quantity, sim.quantity)
        sim.quantity.conversion_to(self.quantity.units)  # It refuses what cannot be converted.
        lost = np.isin(group_codes(sim.dates, self.method.group), self.untrained_groups)
        if lost.any():
            warn(
                f"{lost.sum():,} of the {lost.size:,} steps of sim fall in parts of the year that "
                "ref or hist hardly covers, and will be NaN. Select the trained season."
            )
