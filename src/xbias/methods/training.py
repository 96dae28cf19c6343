"""Preparing one variable for training, and the record of it that labels every result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import Period
from xbias.cf.provenance import provenance
from xbias.cf.quantity import Quantity
from xbias.cf.units import temperature_scale
from xbias.errors import XbiasError, suggestion, warn
from xbias.kernels.flags import MEANINGS
from xbias.methods.blocks import is_single
from xbias.methods.bridge import Corrected
from xbias.methods.inputs import (
    Source,
    check_steps,
    check_values,
    training_period,
    with_bounds,
    years_spanned,
)
from xbias.methods.method import Method
from xbias.methods.pipeline import Pipeline
from xbias.methods.placing import (
    cells_of,
    covers_only_part,
    fit_ref_to,
    place,
    serving,
    trained_regrid,
)
from xbias.methods.settings import settings_of
from xbias.methods.steps import Steps, group_codes
from xbias.methods.tables import Context
from xbias.space.regrid import Regrid

_DAYS_IN_SHORTEST_YEAR = 330


@dataclass(frozen=True, eq=False)
class Record:
    """What a variable was trained on, and how."""

    #: With every default resolved.
    method: Method
    #: The variable, in the units of the tables.
    quantity: Quantity
    step: str
    single: bool
    trained_on: tuple[int, int]
    period: str
    observation: str
    #: The groups that the time axes of ref and hist leave with too few steps.
    untrained_groups: tuple[int, ...]
    files: tuple[str, ...] = ()

    @cached_property
    def pipeline(self) -> Pipeline:
        context = Context(self.quantity, self.method.seed, self.single, self.trained_on)
        return Pipeline(self.method, context)

    def check_sim(self, sim: Source) -> None:
        check_steps({self.quantity: self.step, sim.quantity: sim.dates.step})
        require_units(self.quantity, sim.quantity)
        sim.quantity.conversion_to(self.quantity.units)
        lost = np.isin(group_codes(sim.dates, self.method.group), self.untrained_groups)
        if lost.any():
            warn(
                f"{lost.sum():,} of the {lost.size:,} steps of sim fall in parts of the year that "
                "ref or hist hardly covers, and will be NaN. Select the trained season."
            )

    def label(self, sim: Source, corrected: Corrected) -> xr.Dataset:
        """Give corrected values sim's coordinates, bounds and attributes, and their provenance."""
        (values, flags), name = corrected, sim.quantity.name
        settings = settings_of(self.method)
        values.attrs = provenance(
            sim.data.attrs, self.method._name, settings, self.observation, self.period
        )
        values.encoding = {"sources": [*self.files, *sim.files]}
        variables = {name: values}
        if flags is not None:
            values.attrs["ancillary_variables"] = f"{name}_flag"
            flags.attrs = flag_attributes(name, values.attrs)
            variables[f"{name}_flag"] = flags
        return with_bounds(xr.Dataset(variables, coords=sim.data.coords), sim.coords)


def flag_attributes(name: str, attrs: dict[Any, Any]) -> dict[str, Any]:
    return {
        "long_name": f"bias-correction flags of {name}",
        "standard_name": "status_flag",
        "flag_masks": np.array(list(MEANINGS), np.uint8),
        "flag_meanings": " ".join(MEANINGS.values()),
    } | {key: attrs[key] for key in ("grid_mapping",) if key in attrs}


@dataclass(frozen=True, eq=False)
class Training:
    """ref and hist, cut to the training period and on the same cells."""

    record: Record
    ref: Source
    hist: Source
    #: As the method has it, but with any lapse rate estimated from hist.
    regrid: Regrid | None

    def place_sim(self, sim: Source) -> Source:
        """Put sim on ref's cells, unless it is on some of them already."""
        cells = cells_of(self.ref, self.record.method.members)
        if covers_only_part(sim, cells):
            return sim
        return place(sim, cells, self.ref.grid, self.regrid, "ref")

    def for_sim(self, sim: Source) -> tuple[Source, Source]:
        """Give ref and hist for the members of a sim that is on their cells."""
        members = self.record.method.members
        return serving(sim, self.ref, members), serving(sim, self.hist, members)


def prepare(method: Method, sources: dict[str, Source], train: Period | None) -> Training:
    """Check and line up the sources of one variable. sim is optional, and stands in for hist."""
    ref, sim = sources["ref"], sources.get("sim")
    hist = sources["hist"] if "hist" in sources else sources["sim"].as_role("hist")
    check_steps({source.quantity: source.dates.step for source in sources.values()})
    require_units(*(source.quantity for source in sources.values()))
    model = (sources.get("hist") or sources["sim"]).quantity
    method = method._resolved(model, hist.dates.step)
    for source in sources.values():
        source.quantity.conversion_to(model.units)
    _check_members(method.members, ref, hist)
    ref, hist = training_period(ref, hist, train, hist_given="hist" in sources)
    check_values(*(source for source in sources.values() if source.data.chunks is None))

    quantity = hist.quantity
    if method.kind == "*" and temperature_scale(quantity.units or "") and not quantity.difference:
        # Ratios of temperatures mean something only on an absolute scale.
        quantity = quantity.in_units("K")
    record = Record(
        method,
        quantity,
        hist.dates.step,
        is_single(ref.data.dtype) and is_single(hist.data.dtype),
        (int(hist.dates.key.min()), int(hist.dates.key.max())),
        years_spanned(ref, hist),
        ref.origin,
        _untrained_groups(method, ref, hist),
        (*ref.files, *hist.files),
    )
    regrid = trained_regrid(method.regrid, hist)
    ref = fit_ref_to(ref, hist if method.pool or sim is None else sim, method.members)
    hist = place(hist, cells_of(ref, method.members), ref.grid, regrid, "ref")
    return Training(record, ref, hist, regrid)


def require_units(*quantities: Quantity) -> None:
    """Accept inputs that all have units, or all lack them."""
    bare = [quantity for quantity in quantities if quantity.units is None]
    if bare and len(bare) < len(quantities):
        raise XbiasError(f"The {bare[0]} has no units. {bare[0].units_remedy}")


def _check_members(members: str | None, *sources: Source) -> None:
    dims = [dim for source in sources for dim in source.data.dims if dim != source.time]
    selected = any(members in s.data.coords and s.data[members].ndim == 0 for s in sources)
    if members is not None and members not in dims and not selected:
        raise XbiasError(
            f"members={members!r} is not a dimension of ref or hist, which have "
            f"{list(dict.fromkeys(dims))}.{suggestion(members, dims)}"
        )


def _untrained_groups(method: Method, *sources: Source) -> tuple[int, ...]:
    """Find the windows that are too small even without gaps, and refuse if all are."""
    too_small = np.zeros(1, bool)
    for source in sources:
        series = source.data.size // len(source.dates)
        series = series if method.pool else source.data.sizes.get(method.members, 1)
        sizes = series * Steps.of(source.dates, method.group, method.window or 1).window_sizes
        if sizes.max() < method.min_samples:
            raise XbiasError(
                f"The {source.quantity} is too short to train on: its {len(source.dates)} steps "
                f"({source.dates.span}) give no window min_samples={method.min_samples} values. "
                "Use a longer record, or a wider window."
            )
        too_small = too_small | (sizes < method.min_samples)
    for source in sources:
        if np.ptp(source.dates.ordinal) < _DAYS_IN_SHORTEST_YEAR:
            warn(
                f"The {source.quantity} covers only {source.dates.span}, which is weather rather "
                "than climate. Train on 20 years or more."
            )
    return tuple(np.flatnonzero(too_small).tolist())
