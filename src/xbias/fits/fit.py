"""A trained correction."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.calendars import Period
from xbias.core.method import Chooser
from xbias.errors import XbiasError
from xbias.execute.bridge import run_plans
from xbias.fits import storage
from xbias.fits.trained import Trained, all_learnt, all_parts, paired
from xbias.plan.checks import Sampler, if_in_memory
from xbias.plan.extent import narrowed
from xbias.plan.footprints import Destination
from xbias.plan.plan import Plan, check_variables, checked, plan_of, trainings_of
from xbias.plan.sources import tidied
from xbias.plan.variables import grouped
from xbias.publish import PathLike
from xbias.space.regrid import Regrid

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """The tables that a method learned, for one variable or several. ``Method.fit`` makes one."""

    def __init__(self, trained: Sequence[Trained]) -> None:
        self._trained = list(trained)

    def __repr__(self) -> str:
        lines = (
            f"  {name}: {each.record.method._name}, {each.record.period}, "
            f"{dict(storage.tables_of(each).sizes)}"
            for name, each in all_parts(self._trained).items()
        )
        return "\n".join(["<xbias.Fit>", *lines])

    @property
    def dataset(self) -> xr.Dataset:
        """The tables. With several variables, each table's name starts with its variable's."""
        return storage.to_dataset(self._trained)

    def adjust(
        self,
        sim: Data,
        *,
        target: Data | None = None,
        elevation: Data | None = None,
        labels: xr.DataArray | None = None,
        regrid: Regrid | str | None = "fit",
        flags: bool | None = None,
        check_units: bool | None = None,
        period: Period | None = None,
        region: Sequence[float] | None = None,
    ) -> Data:
        """Correct ``sim``; lazily, if it or the fit is lazy.

        A pooled fit also serves other cells: those of ``target``, or of a new map of
        ``elevation`` (for ``Bands``) or of ``labels``. ``regrid``, ``flags`` and
        ``check_units`` replace the method's own. ``period`` and ``region`` give only that part,
        with the values of the whole.
        """
        changes: dict[str, Any] = {"flags": flags, "check_units": check_units}
        changes = {name: value for name, value in changes.items() if value is not None}
        changes |= {} if isinstance(regrid, str) and regrid == "fit" else {"regrid": regrid}
        plans = self._plans(sim, Destination(target, elevation, labels), changes)
        return run_plans(narrowed(plans, period, region), sim)

    @property
    def _files(self) -> list[Path]:
        parts = all_parts(self._trained).values()
        return list(dict.fromkeys(Path(file) for each in parts for file in each.record.files))

    def _plans(
        self,
        sim: Data,
        destination: Destination,
        changes: Mapping[str, Any],
        sampler: Sampler = if_in_memory,
    ) -> list[Plan]:
        pairs = paired(self._trained, tidied(sim=sim)["sim"], changes)
        return [checked(plan_of(*pair, destination), sampler) for pair in pairs]

    def plot(self, variable: str | None = None, **where: Any) -> "Figure":
        """Draw the transfer function in four parts of the year, for a few cells or each pool.

        ``where`` selects among them, as in ``fit.plot(lat=52.5, lon=13.5)``.
        """
        from xbias.fits.plot import plot_fit

        return plot_fit(all_parts(self._trained), variable, where)

    def plot_choices(self) -> "Figure":
        """Draw how far ``auto`` smoothed the bias in each cell, as maps or by station."""
        from xbias.fits.choices import plot_choices

        return plot_choices(all_parts(self._trained))

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path | str:
        """Write the fit as NetCDF, or as Zarr if ``path`` ends in .zarr."""
        return storage.save(self._trained, path, overwrite=overwrite)


def fit_variables(
    chooser: Chooser,
    ref: Data,
    hist: Data,
    *,
    train: Period | None = None,
    sampler: Sampler = if_in_memory,
) -> Fit:
    """Train each variable that ref and hist share."""
    if hist is None:
        raise XbiasError("fit needs hist, the model's output for the training period.")
    trained = []
    for variables in grouped(tidied(ref=ref, hist=hist), chooser):
        trainings = trainings_of(variables, chooser, train)
        doubted = check_variables(variables, sampler)
        parts = all_learnt(trainings, doubted=doubted)
        trained += [Trained({n: parts[n] for n in g.parts}, g.joint) for g in variables.groups]
    return Fit(trained)
