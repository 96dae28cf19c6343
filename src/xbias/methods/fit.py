"""A trained correction."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from xbias.cf.calendars import Period
from xbias.cf.presets import find_preset, synonyms
from xbias.cf.quantity import describe
from xbias.errors import XbiasError, warn
from xbias.methods import storage
from xbias.methods.assembly import assembled
from xbias.methods.inputs import (
    Data,
    Source,
    check_values,
    counterpart,
    series_names,
    shared_variables,
    source_of,
    tidied,
)
from xbias.methods.method import Method, as_regrid
from xbias.methods.registry import choose_method
from xbias.methods.trained import Destination, Trained
from xbias.methods.training import prepare
from xbias.publish import PathLike
from xbias.space.regrid import Estimate, Regrid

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
        for trained, source in paired(self._variables, tidied(sim=sim)["sim"]):
            trained = overridden(trained, regrid=regrid, flags=flags)
            if source.data.chunks is None:
                check_values(source)
            results.append(trained.result(source, Destination(target, elevation, labels)))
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


def load_fit(path: PathLike) -> Fit:
    """Open a fit that ``Fit.save`` wrote. Its tables are read lazily."""
    return Fit(storage.load(path))


def paired(variables: Mapping[str, Trained], sim: Data) -> list[tuple[Trained, Source]]:
    """Find the variables of a tidied sim that a fit is for."""
    names: list[Hashable] = list(variables)
    arrays = [sim] if isinstance(sim, xr.DataArray) else [sim[n] for n in series_names(sim)]
    pairs = []
    for data in arrays:
        name = counterpart(data.name, names, "the fit")
        if name is None and len(names) == len(arrays) == 1:
            # Under another name, unless it is known to be another variable.
            trained = variables[str(names[0])].record.quantity
            named = None not in (find_preset(data.name, {}), find_preset(trained.name, {}))
            if not named and find_preset(data.name, data.attrs) in (None, trained.preset):
                name = names[0]
        if name is not None:
            found = variables[str(name)]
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


def overridden(trained: Trained, *, regrid: Regrid | str | None, flags: bool | None) -> Trained:
    """Replace the method's options as ``Fit.adjust`` does: "fit" and None keep its own."""
    method = trained.record.method
    if not (isinstance(regrid, str) and regrid == "fit"):
        method = replace(method, regrid=regrid)
        trained = replace(trained, regrid=_with_rate(as_regrid(regrid), trained.regrid))
    method = method if flags is None else replace(method, flags=flags)
    return replace(trained, record=replace(trained.record, method=method))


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


def _with_rate(regrid: Regrid | None, trained: Regrid | None) -> Regrid | None:
    """Carry the lapse rate that was estimated from hist over to another topographic regridding."""
    if regrid is None or regrid.method != "topographic" or regrid.lapse_rate is not None:
        return regrid
    if trained is None or not isinstance(trained.lapse_rate, Estimate):
        return regrid
    return replace(regrid, lapse_rate=trained.lapse_rate)
