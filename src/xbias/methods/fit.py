"""A trained correction, and the call that trains and adjusts in one step."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from xbias.cf.calendars import Period
from xbias.cf.presets import find_preset, synonyms
from xbias.cf.provenance import with_history
from xbias.cf.quantity import describe
from xbias.errors import XbiasError, warn
from xbias.methods import bridge, storage
from xbias.methods.inputs import (
    Data,
    Source,
    check_values,
    counterpart,
    series_names,
    shared_variables,
    source_of,
    tidied,
    with_bounds,
)
from xbias.methods.method import Method, as_regrid
from xbias.methods.placing import cells_of, covers_only_part, for_members_of, place
from xbias.methods.registry import choose_method
from xbias.methods.trained import Destination, PerCell, Trained, refuse_destination
from xbias.methods.training import Training, prepare
from xbias.publish import PathLike
from xbias.space.regrid import Regrid

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """The tables that a method learned, for one variable or several. ``Method.fit`` makes one."""

    def __init__(self, variables: Mapping[str, Trained]) -> None:
        self._variables = dict(variables)

    def __repr__(self) -> str:
        lines = (
            f"  {name}: {each.record.method._name}, {each.record.period}, {dict(each.tables.sizes)}"
            for name, each in self._variables.items()
        )
        return "\n".join(["<xbias.Fit>", *lines])

    @property
    def dataset(self) -> xr.Dataset:
        """The tables. With several variables, each table's name starts with its variable's."""
        return storage.to_dataset(self._variables)

    def adjust(
        self,
        sim: Data,
        *,
        target: Data | None = None,
        elevation: Data | None = None,
        labels: xr.DataArray | None = None,
        regrid: Regrid | str | None = "fit",
        flags: bool | None = None,
    ) -> Data:
        """Correct ``sim``; lazily, if it or the fit is lazy.

        A pooled fit also serves other cells: those of ``target``, or of a new map of
        ``elevation`` (for ``Bands``) or of ``labels``. ``regrid`` and ``flags`` replace the
        method's own.
        """
        results = []
        for trained, source in self._pair_with(tidied(sim=sim)["sim"]):
            method = trained.record.method
            if not (isinstance(regrid, str) and regrid == "fit"):
                method = replace(method, regrid=regrid)
                trained = replace(
                    trained, regrid=storage.with_rate(as_regrid(regrid), trained.regrid)
                )
            method = method if flags is None else replace(method, flags=flags)
            trained = replace(trained, record=replace(trained.record, method=method))
            if source.data.chunks is None:
                check_values(source)
            results.append(_adjusted(trained, source, Destination(target, elevation, labels)))
        return assembled(sim, results)

    def plot(self, variable: str | None = None, **where: Any) -> "Figure":
        """Draw the transfer function in four parts of the year, for a few cells or each pool.

        ``where`` selects among them, as in ``fit.plot(lat=52.5, lon=13.5)``.
        """
        from xbias.methods.plot import plot_fit

        return plot_fit(self._variables, variable, where)

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the fit as NetCDF, or as Zarr if ``path`` ends in .zarr."""
        return storage.save(self._variables, path, overwrite=overwrite)

    def _pair_with(self, sim: Data) -> list[tuple[Trained, Source]]:
        names: list[Hashable] = list(self._variables)
        arrays = [sim] if isinstance(sim, xr.DataArray) else [sim[n] for n in series_names(sim)]
        pairs = []
        for data in arrays:
            name = counterpart(data.name, names, "the fit")
            if name is None and len(names) == len(arrays) == 1:
                # Under another name, unless it is known to be another variable.
                trained = self._variables[str(names[0])].record.quantity
                named = None not in (find_preset(data.name, {}), find_preset(trained.name, {}))
                if not named and find_preset(data.name, data.attrs) in (None, trained.preset):
                    name = names[0]
            if name is not None:
                found = self._variables[str(name)]
                known = found.record.quantity
                quantity = replace(
                    describe(data, "sim"), preset=known.preset, difference=known.difference
                )
                pairs.append((found, source_of(data, quantity, sim)))
        if not pairs:
            raise XbiasError(
                f"The fit is for {names}, but sim has {[data.name for data in arrays]}. "
                "Rename the variable if it is the same."
            )
        return pairs


def load_fit(path: PathLike) -> Fit:
    """Open a fit that ``Fit.save`` wrote. Its tables are read lazily."""
    return Fit(storage.load(path))


def fit_variables(
    method: Method | str | None,
    ref: Data,
    hist: Data,
    *,
    train: Period | None = None,
    options: Mapping[str, Any] | None = None,
) -> Fit:
    """Train each variable that ref and hist share; without a method, by its preset's."""
    if hist is None:
        raise XbiasError("fit needs hist, the model's output for the training period.")
    variables = {}
    for sources in shared_variables(tidied(ref=ref, hist=hist)):
        quantity = sources["hist"].quantity
        chosen = choose_method(method, options or {}, quantity)
        variables[quantity.name] = Trained.of(prepare(chosen, sources, train))
    if method is None and {"tasmin", "tasmax"} <= {synonyms(name)[0] for name in variables}:
        warn(
            "A fit corrects tasmin and tasmax each by itself, so they may cross. To correct them "
            "together, adjust in one step; to accept this, name the method."
        )
    return Fit(variables)


def correct(
    sim: Data,
    ref: Data,
    hist: Data | None = None,
    *,
    method: Method | str | None = None,
    train: Period | None = None,
    target: Data | None = None,
    **options: Any,
) -> Data:
    """Train and adjust each variable that sim shares with ref."""
    if ref is None:
        raise XbiasError("ref is None. Pass the observations, as read by xbias.open.")
    inputs, results = tidied(ref=ref, hist=hist, sim=sim), []
    for sources in shared_variables(inputs):
        chosen = choose_method(method, options, sources["sim"].quantity)
        training = prepare(chosen, sources, train)
        if Trained.kind_for(chosen) is PerCell:
            refuse_destination(Destination(target))
            results.append(_in_one_pass(training, sources["sim"]))
            continue
        source = sources["sim"] if target is not None else on_cells_of_ref(training, sources["sim"])
        results.append(_adjusted(Trained.of(training), source, Destination(target)))
    return assembled(sim, results)


def on_cells_of_ref(training: Training, sim: Source) -> Source:
    ref, members = training.ref, training.record.method.members
    if covers_only_part(sim, cells_of(ref, members)):
        return sim
    return place(sim, cells_of(ref, members), ref.grid, training.regrid, "ref")


def _in_one_pass(training: Training, sim: Source) -> xr.Dataset:
    record = training.record
    record.check_sim(sim)
    sim = on_cells_of_ref(training, sim)
    ref, hist = (
        each.with_data(
            for_members_of(sim, each.data, each.role, {each.time, record.method.members})
        )
        for each in (training.ref, training.hist)
    )
    return with_bounds(
        record.label(sim, bridge.correct(record.pipeline, ref, hist, sim)), sim.coords
    )


def _adjusted(trained: Trained, sim: Source, destination: Destination) -> xr.Dataset:
    trained.record.check_sim(sim)
    sim, corrected = trained.adjust(sim, destination)
    return with_bounds(trained.record.label(sim, corrected), sim.coords)


def _with_lone_dims(result: xr.Dataset, sim: Data) -> xr.Dataset:
    """Restore a member or level of length 1, which tidying made a scalar coordinate."""
    raw = sim if isinstance(sim, xr.DataArray) else sim.get(next(iter(result)), xr.DataArray())
    lone = [dim for dim, size in raw.sizes.items() if size == 1 and dim not in result.dims]
    regridded = not set(next(iter(result.values())).dims) <= set(raw.dims)
    lone = [dim for dim in lone if dim in result.coords or not regridded]
    if not lone:
        return result
    widened = {name: each.expand_dims(lone) for name, each in result.data_vars.items()}
    order = [dim for dim in raw.dims if dim in lone or dim in result.dims]
    return result.drop_vars(lone, errors="ignore").assign(
        {name: each.transpose(*order, ...) for name, each in widened.items()}
    )


def assembled(sim: Data, results: list[xr.Dataset]) -> Data:
    """Join the variables. A DataArray stays one, unless it has gained flags."""
    results = [_with_lone_dims(result, sim) for result in results]
    if isinstance(sim, xr.DataArray) and len(results[0].data_vars) == 1:
        return next(iter(results[0].data_vars.values())).rename(sim.name)
    dataset = xr.merge(results, compat="override", join="exact", combine_attrs="override")
    dataset.attrs = dict(sim.attrs) if isinstance(sim, xr.Dataset) else {}
    for variable in dataset.data_vars.values():
        if "bc_method" in variable.attrs:
            dataset.attrs = with_history(dataset.attrs, variable.attrs["history"].splitlines()[-1])
    return dataset
