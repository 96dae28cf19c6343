"""Which series or tables serve which cells of sim. This is decided here, and nowhere else."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, find_axes
from xbias.cf.limits import is_sunshine
from xbias.cf.matching import match_cells
from xbias.core.series import is_single
from xbias.correction.plan.placing import (
    cells_of,
    cells_of_target,
    covers_only_part,
    cut_to,
    for_members_of,
    latitude_of,
    place,
    regridded,
    serving,
    smoothing_of,
    template,
)
from xbias.correction.plan.record import Record
from xbias.correction.plan.sources import Source
from xbias.correction.plan.training import Training
from xbias.errors import XbiasError, warn
from xbias.space.fields import find_elevation
from xbias.space.pools import AllCells, Bands, Labels, Pool
from xbias.stages.pipeline import YEARS_OF_A_CLIMATE, Pipeline

#: From the first step of a year to its last, in the shortest calendar.
_DAYS_IN_A_YEAR = {"daily": 359, "monthly": 329}


@dataclass(frozen=True)
class Destination:
    """Where the result of a pooled fit goes, and the map that gives its cells their pools."""

    target: Data | None = None
    elevation: Data | None = None
    labels: xr.DataArray | None = None

    def given(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None]


@dataclass(frozen=True, eq=False)
class Adjustment:
    """One variable's series and tables, all on the cells and members of the result."""

    training: Training
    pipeline: Pipeline
    #: The series to adjust, and the source whose labels, units and dtype the result takes.
    sim: Source
    result: Source
    #: ref and hist, if each cell is trained on the way, or only its dependence is.
    series: tuple[Source, ...] = ()
    #: Else the tables: those of each cell, or with ``pools`` those of each pool. If there are
    #: none, the pools are yet to be trained on ``training.series``.
    tables: Mapping[str, xr.Variable] = field(default_factory=dict)
    pools: xr.Variable | None = None
    #: If it downscales: the correction on the model's cells, and the number of each cell of the
    #: result among the fine ones. ``series`` is then ref alone, and ``sim`` only gives labels.
    coarse: "Adjustment | None" = None
    fine_cells: xr.Variable | None = None

    @property
    def record(self) -> Record:
        return self.training.record

    @property
    def trains_pools(self) -> bool:
        return self.pools is not None and not self.tables

    @property
    def dtype(self) -> np.dtype:
        return result_dtype(self.result)

    @property
    def latitude(self) -> xr.Variable | None:
        """Of the result's cells, if the sun limits the variable."""
        return sunlit_latitude(self.record, self.sim)


def sunlit_latitude(record: Record, source: Source) -> xr.Variable | None:
    # A grid mapping that cannot be read is no reason to refuse a correction.
    with suppress(XbiasError):
        return latitude_of(source.grid, source.role) if is_sunshine(record.quantity) else None
    return None


def result_dtype(sim: Source) -> np.dtype:
    """Give sim's dtype, or for whole numbers the float that holds them."""
    return np.dtype(np.float32 if is_single(sim.data.dtype) else np.float64)


def line_up(training: Training, sim: Source, destination: Destination) -> Adjustment:
    """Check sim against a training, and bring the two onto the same cells."""
    if training.fine is not None:
        return _downscaled(training, sim, destination)
    training.record.check_sim(sim)
    training = _for_length_of(sim, training)
    record, pipeline = training.record, training.record.pipeline
    if record.method._training_domain == "pool":
        series: list[Source] = []
        if pipeline.dependence:
            for name in destination.given():
                raise XbiasError(f"dependence needs ref in each cell, so {name} cannot be used.")
            sim, *series = _with_series(training, sim)
        sim, pools = _in_pools(training, sim, destination)
        _warn_of_other_smoothing(record, sim)
        tables = {n: training.tables[n].variable for n in pipeline.specs if n in training.tables}
        return Adjustment(training, pipeline, sim, sim, tuple(series), tables, pools)
    if given := destination.given():
        raise XbiasError(
            f"{given[0]} needs a pooled fit. Without pool, each cell has tables of its own and the "
            "result is on ref's cells."
        )
    if training.series is None:
        sim, tables = _with_tables(training, sim, list(pipeline.specs))
        return Adjustment(training, pipeline, sim, sim, tables=tables)
    sim, ref, hist = _with_series(training, sim)
    if record.method._training_domain == "observations":
        return _changing_observations(training, sim, ref, hist)
    return Adjustment(training, pipeline, sim, sim, (ref, hist))


def _downscaled(training: Training, sim: Source, destination: Destination) -> Adjustment:
    import dask.array

    fine, regrid = training.fine, training.regrid
    assert fine is not None
    series = training.series and (fine.averaged, training.series[1])
    on_model = replace(training, series=series, fine=None)
    coarse = line_up(on_model, fine.on_model_cells(sim, regrid), destination)
    labels = sim
    if sim.data.chunks is None:  # Regridding it would be work, and only its labels are used.
        no_values = dask.array.empty(sim.data.shape, chunks=-1, dtype=sim.data.dtype)
        labels = sim.with_data(sim.data.copy(deep=False, data=no_values))
    assert regrid is not None
    labels = regridded(labels, fine.source.grid, regrid)
    del labels.data.attrs["regrid_method"]
    pipeline, cells = training.record.pipeline, fine.wanted(regrid)
    return Adjustment(
        training, pipeline, labels, labels, (fine.source,), coarse=coarse, fine_cells=cells
    )


def _for_length_of(sim: Source, training: Training) -> Training:
    """A short sim says nothing of its own climate, so its ranks and its trend are only weather."""
    record, dates = training.record, sim.dates
    plain, name = record.method._without_change(), record.method._name
    if plain is record.method or (dates.key.min(), dates.key.max()) == record.trained_on:
        return training
    if np.ptp(dates.ordinal) < _DAYS_IN_A_YEAR[dates.step]:
        warn(
            f"The {sim.quantity} covers under a year ({dates.span}), too little for {name} to tell "
            "its climate. It is looked up in the distribution of hist instead, as eqm does."
        )
        return replace(training, record=replace(record, method=plain))
    repeats = np.bincount(dates.month if dates.step == "monthly" else dates.place)
    years = np.median(repeats[repeats > 0])
    if years >= YEARS_OF_A_CLIMATE or not record.is_precipitation:
        return training
    if record.method._ranks_short_rain:
        warn(
            f"The {sim.quantity} covers only {dates.span}, and {name} takes that for a climate: a "
            "wet year loses rain, and a dry one gains it. Correct all years in one call, or "
            "use eqm."
        )
        return training
    warn(
        f"The {sim.quantity} covers only {dates.span}. Ranking takes that for a climate, so {name} "
        "looks it up in the distribution of hist instead, as eqm does. To keep the model's change, "
        "correct all years in one call."
    )
    return replace(training, record=replace(record, method=plain))


def _warn_of_other_smoothing(record: Record, sim: Source) -> None:
    """A pool's tables serve any cell, but only fit rain that is as smooth as what trained them."""
    trained, applied = record.smoothed_by, smoothing_of(sim)
    if trained is None or not record.is_precipitation:
        return
    # Averaging onto finer cells changes little, and onto coarser ones hist was averaged too.
    if (trained and sim.regridding is None) or (
        not trained and applied not in ("", "conservative")
    ):
        warn(
            f"The pools were trained on {trained or 'raw'} values of the model, but the "
            f"{sim.quantity} has {applied or 'raw'} ones. Interpolation lowers heavy rain, so that "
            "will be wrong. Use regrid='nearest' for both."
        )


def _with_series(training: Training, sim: Source) -> list[Source]:
    """Give sim, ref and hist on the same cells, and with sim's members."""
    assert training.series is not None
    series, members = list(training.series), training.record.method.members
    cells = cells_of(series[0], members)
    if covers_only_part(sim, cells):
        series = [cut_to(each, sim, members) for each in series]
    else:
        sim = place(sim, cells, series[0].grid, training.regrid, "ref")
    return [sim, *(serving(sim, each, members) for each in series)]


def _with_tables(
    training: Training, sim: Source, names: list[str]
) -> tuple[Source, dict[str, xr.Variable]]:
    """Give sim and the tables ``names`` on the same cells, and with sim's members."""
    tables = {name: training.tables[name] for name in names}
    own: set[Hashable] = {d for spec in training.record.pipeline.specs.values() for d in spec.dims}
    first = tables[names[0]]
    placed = set(find_axes(first, "the fit").dims) or set(first.dims) & set(sim.data.dims)
    cells = template(training.tables, {d: n for d, n in first.sizes.items() if d in placed})
    if covers_only_part(sim, cells):
        tables = {n: match_cells(t, cells_of(sim), "the fit", "sim") for n, t in tables.items()}  # type: ignore[misc]
    else:
        sim = place(sim, cells, training.tables.coords.to_dataset(), training.regrid, "the fit")
    return sim, {n: for_members_of(sim, t, "the fit", own).variable for n, t in tables.items()}


def _in_pools(
    training: Training, sim: Source, destination: Destination
) -> tuple[Source, xr.Variable]:
    """Give sim on the cells of the result, and the pool of each."""
    for name in destination.given():
        if not isinstance(found := getattr(destination, name), xr.DataArray | xr.Dataset):
            raise XbiasError(f"{name} must be an xarray object, not {type(found).__name__}.")
    pool = _pool_for(training.record.method.pool, destination)
    maps = (destination.target, destination.elevation, destination.labels)
    if (target := next((each for each in maps if each is not None), None)) is not None:
        sim = place(sim, *cells_of_target(target), training.regrid, "the target")
    elif training.series is not None:
        cells = cells_of(training.series[0], training.record.method.members)
        if not covers_only_part(sim, cells):
            sim = place(sim, cells, training.series[0].grid, training.regrid, "ref")
    if target is None and not isinstance(pool, AllCells):
        sim, found = _with_tables(training, sim, ["pool_of_cell"])
        return sim, found["pool_of_cell"].compute()
    grid = sim.grid
    if destination.elevation is not None and (own := find_elevation(grid)) is not None:
        grid = grid.drop_vars([own.name])  # New terrain wins over the stations' altitudes.
    return sim, pool._assign(cells_of(sim), grid)


def _pool_for(pool: object, destination: Destination) -> Pool:
    assert isinstance(pool, Pool)
    wanted = {Bands: "elevation", Labels: "labels"}.get(type(pool))
    for name in set(destination.given()) - {"target", wanted}:
        raise XbiasError(f"{name} does not apply to this fit, whose pools are {pool._names[:3]}.")
    if isinstance(pool, Bands) and destination.elevation is not None:
        return pool._on(destination.elevation)
    if isinstance(pool, Bands) and destination.target is not None:
        # The altitudes of stations, or of a saved fit, say nothing of the target's cells.
        own = find_elevation(destination.target)
        if own is not None and (pool.elevation is None or len(pool.elevation.dims) < 2):
            return pool._on(own)
    if isinstance(pool, Labels) and destination.labels is not None:
        return replace(pool, labels=Labels.of(destination.labels).labels)
    if wanted and destination.target is not None and getattr(pool, wanted) is None:
        raise XbiasError(f"A saved fit needs {wanted} to find the pools of the target's cells.")
    return pool


def _changing_observations(
    training: Training, sim: Source, ref: Source, hist: Source
) -> Adjustment:
    """The delta method trains on sim in place of ref, and then adjusts ref."""
    first, last = training.record.trained_on
    in_training = (sim.dates.key >= first) & (sim.dates.key <= last)
    if in_training.any() and not in_training.all():
        warn(
            f"delta takes all of sim, {sim.dates.span}, as the future, training years too. "
            "Select the future period as sim, and pass the model's past as hist."
        )
    cells, observed = cells_of(sim), bare_series(ref, sim.time)
    observed = observed.drop_vars(cells.coords, errors="ignore")
    observed = observed.expand_dims(
        {d: n for d, n in cells.sizes.items() if d not in observed.dims}
    )
    observed = observed.transpose(*(d for d in sim.data.dims if d in observed.dims), ...)
    observed = observed.assign_coords(cells.coords)
    labels = observed.rename(sim.data.name)
    labels.attrs = sim.data.attrs | {"bc_future": sim.dates.span}
    return Adjustment(
        training,
        training.record.pipeline,
        ref.changed(data=observed, time=sim.time).as_role("sim"),
        sim.changed(data=labels, dates=ref.dates),
        (sim.as_role("ref"), hist),
    )


def bare_series(source: Source, time: Hashable) -> xr.DataArray:
    """Give a source's values along ``time``, with no coordinate on it but the dates."""
    along = [n for n, each in source.data.coords.items() if source.time in each.dims]
    data = source.data.drop_vars(set(along) - {source.time})
    return data if time == source.time else data.rename({source.time: time})
