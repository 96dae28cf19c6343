"""Frequency adaptation, for a model with too many dry days."""

from dataclasses import dataclass

import numpy as np

from xbias.core.occurrence import Occurrence
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import require_choice
from xbias.stages.dry_days import dry_share
from xbias.stages.gamma_fit import fit_gamma

_FEWEST_DAYS_FOR_A_SHAPE = 10


@dataclass(frozen=True, kw_only=True)
class AddWetDays(Occurrence):
    """Frequency adaptation (Themessl et al. 2012), as in Campbell et al. (2024), section 2.3.

    Where hist has a larger share of dry days than ref, each dry day of hist and sim is made wet
    with probability ``(f_hist - f_ref) / f_hist``. Its amount lies between ``threshold`` and
    ``Qref(f_hist)``: uniform for ``fill="linear"``, or from the gamma distribution of ref's wet
    days for ``fill="gamma"``.

    Parameters
    ----------
    threshold : str or float, default '0.1 mm/d'
        The least amount of a wet day.
        Give it with units; a bare number is in the units of hist.
    fill : {'linear', 'gamma'}, default 'linear'
        The distribution of the amounts of the new wet days.

    References
    ----------
    Themessl et al. (2012), doi:10.1007/s10584-011-0224-4.

    Examples
    --------
    >>> ref, model = xbias.example("stations"), xbias.example("station_model")
    >>> corrected = model.pr.bc.qdm(ref, occurrence=xbias.AddWetDays())
    """

    _wets_days = True

    threshold: str | float = "0.1 mm/d"
    fill: str = "linear"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("fill", self.fill, ("linear", "gamma"))

    def _specs(self) -> dict[str, TableSpec]:
        specs = {
            "wetted_share": TableSpec(("group",), "share of dry days made wet", has_units=False),
            "wetted_limit": TableSpec(("group",), "largest amount of a day made wet"),
        }
        if self.fill == "gamma":
            specs["wetted_shape"] = TableSpec(("group",), "gamma shape of ref", has_units=False)
            specs["wetted_scale"] = TableSpec(("group",), "gamma scale of ref")
        return specs

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        observed, modelled = dry_share(ref), np.nan_to_num(dry_share(hist))
        tables = {
            "wetted_share": np.where(modelled > observed, 1 - observed / modelled, 0.0),
            "wetted_limit": ref.quantiles(modelled[..., None])[..., 0],
        }
        if self.fill == "gamma":
            shape, scale, _ = fit_gamma(ref, _FEWEST_DAYS_FOR_A_SHAPE)
            tables |= {"wetted_shape": shape, "wetted_scale": scale}
        return tables

    def _before(self, series: Series, lookup: Lookup, context: Context) -> Series:
        if series.role == "ref":
            return series
        # hist and sim share their draws, so the training period is the sample that was trained on.
        draws, share = (
            series.random(context.seed, "wet days"),
            lookup.by_step("wetted_share", series),
        )
        cell, step = np.nonzero((series.values == 0) & (draws < share))
        # Given that a day was chosen, its draw over the share is uniform again.
        uniform, at = draws[cell, step] / share[cell, step], (cell, series.steps.group[step])
        low = context.quantity.amount(self.threshold)
        high = np.maximum(lookup["wetted_limit"][at], low)
        if self.fill == "linear":
            amounts = low + uniform * (high - low)
        else:
            from scipy.special import gammainc, gammaincinv

            shape, scale = lookup["wetted_shape"][at], lookup["wetted_scale"][at]
            first, last = gammainc(shape, low / scale), gammainc(shape, high / scale)
            amounts = (scale * gammaincinv(shape, first + uniform * (last - first))).clip(low, high)
        values = series.values.copy()
        values[cell, step] = amounts
        return series.with_values(values)
