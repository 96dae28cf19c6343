"""The errors by which corrections are judged, the least that counts in each, and their ranks."""

import numpy as np
import xarray as xr

from xbias.climate_indices.catalogue import DEFINITIONS, MONTHS
from xbias.evaluation.measuring.domain_statistics import DomainStatistics

YEARLY = (
    *("TXx", "TNn", "maximum", "minimum", "TX25", "FD"),
    *("WetDays", "SDII", "Rx1day", "Rx3day", "CDD", "CWD"),
)
#: The indices that are judged, where a variable has them. Others repeat these.
JUDGED = ("mean", "IQR", "lag1", *YEARLY, "dry_to_dry", "wet_to_dry")
CYCLE = "monthly"
#: An error must move by this share of the index's size to count.
NEGLIGIBLE = 0.02
_SMALLEST = {"1": 0.01, "days": 0.5}
#: A signal has changed if it moves by this share of itself, and by more than the least change.
_SIGNAL_SHARE, _LEAST_PER_CENT, _LEAST_OF_IQR = 0.2, 5.0, 0.04


def errors_of(stats: DomainStatistics) -> xr.DataArray:
    """Give the errors by which corrections are judged and ranked: (data, metric)."""
    summary, held = stats.summary["mae"], stats.summary["index"].values
    columns = {name: stats.scores[name].variable for name in ("quantile_mae", "mae95")}
    months = [name for name in MONTHS if name in held]
    columns[CYCLE] = summary.sel(index=months).mean("index").variable
    columns |= {name: summary.sel(index=name).variable for name in JUDGED if name in held}
    table = xr.Dataset(columns, {"data": stats.comparison.names}).to_dataarray("metric")
    return table.T.isel(data=slice(1, None)).drop_attrs()


def negligible(stats: DomainStatistics, name: str) -> float:
    """Give the difference in an index or score that is too small to speak of."""
    size, kind = stats.summary["size"].sel(data="ref"), DEFINITIONS[name].units
    own = name if name in size["index"] else "P95" if name == "mae95" else "mean"
    if kind in ("level", "spread") and not stats.subject.by_ratio:
        own = "IQR"
    return max(NEGLIGIBLE * float(size.sel(index=own)), _SMALLEST.get(kind, 0))


def least_change(stats: DomainStatistics, name: str, size: float) -> float:
    """Give the least difference in a signal of this ``size`` that counts as a change."""
    least = _LEAST_OF_IQR / NEGLIGIBLE * negligible(stats, name)
    return max(_SIGNAL_SHARE * size, _LEAST_PER_CENT if stats.subject.is_relative(name) else least)


def ranking_of(stats: DomainStatistics) -> xr.Dataset:
    """Rank raw and the corrections by their mean rank over the errors; the best comes first."""
    from scipy.stats import rankdata

    errors = errors_of(stats)
    least = [negligible(stats, str(name)) for name in errors["metric"].values]
    if stats.signal is not None and "mean" in stats.signal["index"]:
        signal = stats.signal["mae"].sel(index=["mean"]).isel(data=slice(1, None))
        errors = xr.concat(
            [errors, signal.rename(index="metric").assign_coords(metric=["signal"])], "metric"
        )
        least.append(least_change(stats, "mean", 0) / 2)
    # Errors that are all but zero tie, so that rounding decides no place.
    floored = np.maximum(np.nan_to_num(errors.values, nan=np.inf), np.array(least) / 10)
    ranks = errors.copy(data=rankdata(floored, axis=0))
    median = np.median(floored, axis=0)
    with np.errstate(all="ignore"):
        relative = errors.copy(data=np.where(errors.notnull(), floored / median, np.nan))
    table = xr.Dataset({"error": errors, "relative": relative, "mean_rank": ranks.mean("metric")})
    return table.sortby("mean_rank")
