"""Preparing one variable for training: its defaults, its years and its cells."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.calendars import Period
from xbias.cf.matching import match_cells
from xbias.cf.screening import check_units
from xbias.cf.units import temperature_scale
from xbias.core.method import Method
from xbias.core.seasons import Steps
from xbias.core.series import is_single
from xbias.correction.plan.checks import check_steps, if_in_memory, require_units
from xbias.correction.plan.periods import training_period, years_spanned
from xbias.correction.plan.placing import (
    cells_of,
    cells_of_target,
    fit_ref_to,
    place,
    smoothing_of,
    trained_regrid,
)
from xbias.correction.plan.record import Record
from xbias.correction.plan.sources import Source
from xbias.downscaling.option import Downscaler
from xbias.downscaling.planning import FineRef
from xbias.errors import XbiasError, suggestion, warn
from xbias.space.pools import AllCells, Pool
from xbias.space.regrid import Regrid

_DAYS_IN_SHORTEST_YEAR = 330


@dataclass(frozen=True, eq=False)
class Training:
    """What one variable's correction rests on: series to learn from, or the tables learnt."""

    record: Record
    #: As the method has it, but with any lapse rate estimated from hist.
    regrid: Regrid | None
    #: ref and hist, cut to the training period and on the same cells. None once they are learnt.
    series: tuple[Source, Source] | None
    #: The tables, on their cells; and from the start ``pool_of_cell``, if there are several pools.
    tables: xr.Dataset = field(default_factory=xr.Dataset)
    #: Whether lazy tables are only to be read, and not to be computed.
    stored: bool = False
    #: If it downscales: ref as it was given. The series and tables are then on the model's cells.
    fine: FineRef | None = None

    @property
    def grid(self) -> xr.Dataset:
        """The coordinates of ref's cells and of hist's members, unless those are pooled."""
        if self.series is None:
            return self.tables.coords.to_dataset()
        ref, hist = (each.grid for each in self.series)
        extra = {n: c.variable for n, c in hist.coords.items() if c.dims and n not in ref.coords}
        return ref.assign_coords(extra).drop_dims(self.record.method.members or [], errors="ignore")


def prepare(
    method: Method, sources: Mapping[str, Source], train: Period | None, target: Data | None = None
) -> Training:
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
    for source in sources.values():
        # Before regridding, which would take impossible values for fill values.
        if (sample := if_in_memory(source)) is not None:
            check_units(sample, source.quantity)

    quantity = replace(hist.quantity, trusted=False)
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
        hist=hist.origin,
        run=hist.run,
    )
    regrid = trained_regrid(method.regrid, hist)
    if isinstance(method, Downscaler) and method._downscales:
        fine = FineRef.of(ref, sim or hist, method)
        series = fine.averaged, fine.on_model_cells(hist, regrid)
        return Training(record, regrid, series, fine=fine)
    if regrid and regrid.method == "auto" and record.is_precipitation and _is_on(sim, target):
        # Pools that are applied to the model's own cells must be trained on those.
        regrid = replace(regrid, method="nearest")
    ref = fit_ref_to(ref, hist if method.pool or sim is None else sim, method.members)
    hist = place(hist, cells_of(ref, method.members), ref.grid, regrid, "ref")
    return with_pools(
        Training(replace(record, smoothed_by=smoothing_of(hist)), regrid, (ref, hist))
    )


def _is_on(sim: Source | None, target: object) -> bool:
    if sim is None or not isinstance(target, xr.DataArray | xr.Dataset):
        return False
    return match_cells(cells_of(sim), cells_of_target(target)[0], "sim", "the target") is not None


def with_pools(training: Training) -> Training:
    """Give each training cell its pool, if the method has any."""
    method, pool = training.record.method, training.record.method.pool
    if not isinstance(pool, Pool):
        return training
    assert training.series is not None
    ref, hist = training.series
    cells = cells_of(ref, method.members)
    for dim in set(hist.data.dims) - {*cells.dims, hist.time, method.members}:
        if cells.dims and hist.data.sizes[dim] > 1:
            raise XbiasError(
                f"pool would merge the dimension {dim!r} of hist too. Say so with "
                f"members={dim!r}, or select one of its entries."
            )
    if isinstance(pool, AllCells):
        return training
    numbers = pool._assign(cells, ref.grid)
    numbers.attrs = {"long_name": "pool of each training cell, from 0; -1 for none"}
    return replace(training, tables=training.grid.assign(pool_of_cell=numbers))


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
