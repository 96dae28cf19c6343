"""Triangular distribution adjustment of the number of dry days."""

from dataclasses import dataclass

import numpy as np

from xbias.core import validation
from xbias.core.occurrence import Occurrence
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels.triangular import adjust_dry_days


@dataclass(frozen=True, kw_only=True)
class TDA(Occurrence):
    """Triangular distribution adjustment (Van de Velde et al. 2021, Algorithm 2).

    In each month the share of dry days in hist and sim is multiplied by ``f_ref / f_hist``; if
    hist has no dry day, ``f_ref`` is added. A wet day at probability ``p`` among the month's wet
    days is dried with weight ``(1 - p / b)^2``, so never above ``b``. A dry day made wet takes the
    wet-day quantile at ``b (1 - sqrt(1 - u))``, with ``u`` uniform.

    Parameters
    ----------
    threshold : str or float, default '0.1 mm/d'
        The least amount of a wet day.
        Give it with units; a bare number is in the units of hist.
    b : float, default 0.9
        The probability among the wet days above which no day is dried or added.

    References
    ----------
    Van de Velde et al. (2021), doi:10.3390/w13111573.

    Examples
    --------
    >>> ref, model = xbias.example("stations"), xbias.example("station_model")
    >>> corrected = model.pr.bc.qdm(ref, occurrence=xbias.TDA())
    """

    _wets_days = True

    threshold: str | float = "0.1 mm/d"
    b: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.settle(self, b=validation.number("b", self.b, 0.01, 1))

    def _specs(self) -> dict[str, TableSpec]:
        return {
            f"{role}_dry_share": TableSpec(
                ("month_of_year",), f"share of dry days in {role}", False
            )
            for role in ("ref", "hist")
        }

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        def share(series: Series) -> np.ndarray:
            months = (series.values[:, series.steps.dated.month == m] for m in range(1, 13))
            return np.stack([(v == 0).sum(axis=1) / (v >= 0).sum(axis=1) for v in months], axis=1)

        return {"ref_dry_share": share(ref), "hist_dry_share": share(hist)}

    def _before(self, series: Series, lookup: Lookup, context: Context) -> Series:
        if series.role == "ref":
            return series
        # hist and sim share their draws, so the training period is the sample that was trained on.
        values, month = series.values.copy(), series.steps.dated.month
        by_month = np.argsort(month, kind="stable")
        adjust_dry_days(
            values,
            by_month,
            np.searchsorted(month[by_month], np.arange(1, 14)),
            lookup["ref_dry_share"],
            lookup["hist_dry_share"],
            series.random(context.seed, "tda choice"),
            series.random(context.seed, "tda amount"),
            self.b,
            context.quantity.amount(self.threshold),
        )
        return series.with_values(values)
