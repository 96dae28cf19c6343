"""The two usual steps for dry days: noise in their place, and removal of the drizzle."""

from dataclasses import dataclass, replace

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core import validation
from xbias.core.occurrence import ROUNDING_SLACK, Occurrence, zeroed
from xbias.core.series import Series, flat
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels import correction, noise

#: Keeps SSR's noise within the range of float32 when a model's smallest amount is absurdly small.
_SMALLEST_THRESHOLD = 1e-30


def dry_share(series: Series) -> np.ndarray:
    """Give the share of days that are 0 in each window: (cells, groups)."""
    return series.mean(1 - np.sign(series.values))


@dataclass(frozen=True)
class SSR(Occurrence):
    """Singularity stochastic removal (Vrac et al. 2016), as in Campbell et al. (2024).

    Values under the threshold ``t`` become uniform noise on ``[t/2, t)`` in ref, hist and sim, so
    the mapping can both add and remove wet days. Results under ``t`` become 0.

    ``threshold="min"`` takes the smallest positive amount of each month in ref and hist, as
    Van de Velde et al. (2021) do. A bare number is in the units of hist.

    Parameters
    ----------
    threshold : str or float, default '0.05 mm/d'
        The amount under which a day is dry, or "min".
        Give it with units; a bare number is in the units of hist.

    References
    ----------
    Vrac et al. (2016), doi:10.1002/2015JD024511.

    Examples
    --------
    >>> ref, model = xbias.example("stations"), xbias.example("station_model")
    >>> corrected = model.pr.bc.qdm(ref, occurrence=xbias.SSR("0.1 mm/d"))
    """

    _adds_noise = _wets_days = True
    _reach = 0

    threshold: str | float = "0.05 mm/d"

    def __post_init__(self) -> None:
        if self.threshold != "min":
            super().__post_init__()

    @property
    def _can_pool(self) -> bool:
        return self.threshold != "min"

    def _specs(self) -> dict[str, TableSpec]:
        spec = TableSpec(("month_of_year",), "smallest positive amount")
        return {"dry_threshold": spec} if self.threshold == "min" else {}

    def _screen(self, series: Series, context: Context) -> Series:
        if self.threshold == "min":
            return series
        return _with_noise(series, self._limit(context), context)

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        if self.threshold != "min":
            return {}
        smallest = np.full((len(ref.values), 12), np.inf)
        for series in (ref, hist):
            wet = np.where(series.values > 0, series.values, np.inf)
            for month in range(12):
                least = wet[:, series.steps.dated.month == month + 1].min(axis=1, initial=np.inf)
                smallest[:, month] = np.minimum(smallest[:, month], least)
        # A month without rain takes the year's smallest amount.
        smallest = np.where(np.isinf(smallest), smallest.min(axis=1, keepdims=True), smallest)
        return {
            "dry_threshold": np.where(np.isinf(smallest), 0, smallest).clip(_SMALLEST_THRESHOLD)
        }

    def _before(self, series: Series, lookup: Lookup, context: Context) -> Series:
        if self.threshold != "min":
            return series
        monthly = lookup["dry_threshold"] * ROUNDING_SLACK
        limit = np.take(monthly, series.steps.dated.month - 1, axis=1)
        noisy = _with_noise(series, limit, context)
        # One scale of noise all year, or a window would rank one month's dry days above another's.
        shrink = monthly.min(axis=1, keepdims=True) / limit
        np.multiply(noisy.values, shrink, out=noisy.values, where=noisy.values < limit)
        return noisy

    def _after(self, out: np.ndarray, sim: Series, lookup: Lookup, context: Context) -> None:
        assert sim.dry is not None
        correction.zero_below(out.ravel(), flat(sim.dry), lookup.flags.ravel())


def _with_noise(series: Series, dry: np.ndarray | float, context: Context) -> Series:
    noisy = np.empty_like(series.values)
    counters = series.counters(context.seed, f"ssr {series.role}")
    noise.replace_dry(series.values, dry, *counters, noisy)
    return replace(series, values=noisy, dry=dry)


@dataclass(frozen=True)
class Threshold(Occurrence):
    """Removal of the model's drizzle (Schmidli et al. 2006), as in Velasquez et al.

    A day of ref is wet from ``threshold`` up. In each window the model's values are set to 0
    below the amount that gives hist the same share of wet days, and the days left stay wet.
    A model with too few wet days gains none.

    With ``match=False`` the model is cut at ``threshold`` too, and results under it become 0.

    Parameters
    ----------
    threshold : str or float, default '0.1 mm/d'
        The least amount of an observed wet day.
        Give it with units; a bare number is in the units of hist.
    match : bool, default True
        Whether the model gets a threshold of its own, which matches the share of wet days.

    References
    ----------
    Schmidli et al. (2006), doi:10.1002/joc.1287.

    Examples
    --------
    >>> ref, model = xbias.example("stations"), xbias.example("station_model")
    >>> corrected = model.pr.bc.qdm(ref, occurrence=xbias.Threshold("1 mm/d"))
    """

    threshold: str | float = "0.1 mm/d"
    match: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.settle(self, match=validation.switch("match", self.match))

    @property
    def _can_pool(self) -> bool:
        return True

    def _specs(self) -> dict[str, TableSpec]:
        spec = TableSpec(("group",), "model amount under which a day is dry")
        return {"drizzle_threshold": spec} if self.match else {}

    def _screen(self, series: Series, context: Context) -> Series:
        return zeroed(series, 0.0 if self.match and series.role != "ref" else self._limit(context))

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        if not self.match:
            return {}
        share = np.nan_to_num(dry_share(ref))
        cut = hist.quantiles(share[..., None])[..., 0]
        return {"drizzle_threshold": np.where(share == 0, 0.0, np.where(share == 1, np.inf, cut))}

    def _before(self, series: Series, lookup: Lookup, context: Context) -> Series:
        if not self.match or series.role == "ref":
            return series
        return zeroed(series, lookup.by_step("drizzle_threshold", series) * ROUNDING_SLACK)

    def _after(self, out: np.ndarray, sim: Series, lookup: Lookup, context: Context) -> None:
        if self.match:
            np.maximum(out, context.quantity.amount(self.threshold), out=out)
        super()._after(out, sim, lookup, context)


def drizzle_threshold(quantity: Quantity) -> Threshold | None:
    """Give the default step of methods that work on wet days, if the variable has dry days."""
    return Threshold() if quantity.preset and quantity.preset.dry else None
