"""A trained correction."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.calendars import Period
from xbias.cf.runs import other_model, run_of
from xbias.core.docstrings import with_options
from xbias.core.method import Chooser
from xbias.core.tables import SUMMARY
from xbias.correction.execute.bridge import run_plans
from xbias.correction.fits import storage
from xbias.correction.fits.trained import Trained, all_learnt, all_parts, paired
from xbias.correction.plan.adjustment import Destination
from xbias.correction.plan.checks import Sampler, if_in_memory
from xbias.correction.plan.extent import narrowed
from xbias.correction.plan.plan import Plan, check_variables, checked, plan_of, trainings_of
from xbias.correction.plan.sources import tidied
from xbias.correction.plan.training import Training
from xbias.correction.plan.variables import grouped
from xbias.errors import XbiasError, warn
from xbias.hourly.clock import is_sub_daily
from xbias.hourly.sub_daily import by_days
from xbias.publish import PathLike
from xbias.space.regrid import Regrid
from xbias.warming.option import period_or_level

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """The tables that a method learned, for one variable or several. ``Method.fit`` makes one.

    Examples
    --------
    >>> ref, model = xbias.example("stations"), xbias.example("station_model")
    >>> fit = xbias.QDM().fit(ref.pr, model.pr, train=slice("1976", "2005"))
    >>> corrected = fit.adjust(model.pr, period="2071:2100")
    """

    def __init__(self, trained: Sequence[Trained]) -> None:
        self._trained = list(trained)

    def __repr__(self) -> str:
        lines = (
            f"  {name}: {each.record.method._name}, {each.record.period}, "
            f"{_sizes_of(each)}"
            + (f", of {' '.join(each.record.run.values())}" if each.record.run else "")
            for name, each in all_parts(self._trained).items()
        )
        return "\n".join(["<xbias.Fit>", *lines])

    def _repr_html_(self) -> str:
        rows = [
            (name, repr(each.record.method), each.record.period, each.record.quantity.units)
            for name, each in all_parts(self._trained).items()
        ]
        table = pd.DataFrame(rows, columns=["Variable", "Method", "Trained on", "Units"])
        with pd.option_context("display.max_colwidth", None):
            summary = table.to_html(index=False, border=0, justify="left")
        tables = f"<details><summary>Tables</summary>{self.dataset._repr_html_()}</details>"
        return f"<div><strong>xbias.Fit</strong>{summary}{tables}</div>"

    @property
    def dataset(self) -> xr.Dataset:
        """The tables. With several variables, each table's name starts with its variable's."""
        return storage.to_dataset(self._trained)

    @with_options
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
        warming_level: float | None = None,
        global_tas: Any = None,
    ) -> Data:
        """Correct ``sim``; lazily, if it or the fit is lazy.

        Parameters
        ----------
        sim : xarray.DataArray or xarray.Dataset
            The model output to correct.
        {target}
        elevation : xarray.DataArray or xarray.Dataset, optional
            A new map of heights, for a fit that is pooled by ``Bands``.
        {labels}
        regrid : str, Regrid or None, default 'fit'
            How sim is brought to the fit's cells. By default it is as in training.
        flags, check_units : bool, optional
            These replace the method's own settings.
        {period, region, warming_level, global_tas}

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            The corrected data, with the model's time axis, calendar and units. With ``flags``
            it is a Dataset that also has ``<name>_flag``.
        """
        period = period_or_level(period, warming_level, global_tas, sim)
        changes: dict[str, Any] = {"flags": flags, "check_units": check_units}
        changes = {name: value for name, value in changes.items() if value is not None}
        changes |= {} if isinstance(regrid, str) and regrid == "fit" else {"regrid": regrid}
        days = by_days(sim, period=period)
        plans = self._plans(days.sim, Destination(target, elevation, labels), changes)
        return days.with_steps(run_plans(narrowed(plans, days.period, region), days.sim))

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
        _warn_of_other_model([part for _, parts in pairs for part in parts.values()], sim)
        return [checked(plan_of(*pair, destination), sampler) for pair in pairs]

    def plot(self, variable: str | None = None, **where: Any) -> "Figure":
        """Draw the transfer function in four parts of the year, for a few cells or each pool.

        Parameters
        ----------
        variable : str, optional
            The variable to draw, if the fit has several.
        **where
            The cells to draw, as in ``fit.plot(lat=52.5, lon=13.5)``.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from xbias.correction.fits.plot import plot_fit

        return plot_fit(all_parts(self._trained), variable, where)

    def plot_choices(self) -> "Figure":
        """Draw how far ``auto`` smoothed the bias in each cell, as maps or by station.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from xbias.correction.fits.choices import plot_choices

        return plot_choices(all_parts(self._trained))

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path | str:
        """Write the fit as NetCDF, or as Zarr if ``path`` ends in .zarr.

        Parameters
        ----------
        path : str or path
            Where to write it. ``xbias.load_fit`` opens it again.
        overwrite : bool, default False
            Whether to replace an earlier file.

        Returns
        -------
        pathlib.Path or str
            The path or URL that was written.
        """
        return storage.save(self._trained, path, overwrite=overwrite)


def _sizes_of(training: Training) -> dict[Hashable, int]:
    tables = storage.tables_of(training)
    used = {dim for name, table in tables.items() if name != SUMMARY for dim in table.dims}
    return {dim: size for dim, size in tables.sizes.items() if dim in used}


def _warn_of_other_model(trainings: Sequence[Training], sim: Data) -> None:
    for record in (each.record for each in trainings):
        if found := other_model(record.run, run_of(sim)):
            fit = f"The fit {record.saved_as.name}" if record.saved_as else "The fit"
            warn(
                f"{fit} was trained on {found[0]!r} and sim is of {found[1]!r}, so one model's "
                "bias is taken for another's. Use a fit of sim's own model."
            )
            return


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
    if is_sub_daily(hist):
        raise XbiasError(
            "hist is sub-daily, but a fit holds only a correction of days. Fit daily data, and "
            "the fit can then adjust a sub-daily sim. To correct the daily cycle too, use no fit."
        )
    trained = []
    for variables in grouped(tidied(ref=ref, hist=hist), chooser):
        trainings = trainings_of(variables, chooser, train)
        already_warned = check_variables(variables, sampler)
        parts = all_learnt(trainings, already_warned=already_warned)
        trained += [Trained({n: parts[n] for n in g.parts}, g.joint) for g in variables.groups]
    return Fit(trained)
