"""A whole study as one table, one figure and a few lines, as the command line gives it."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xbias.extremes import flags
from xbias.extremes.plausibility import CHANGES
from xbias.extremes.result import MOST_SITES_PLOTTED, Extremes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: Resamples up to this size are kept, so that the figure need not fit them again.
_KEPT_BYTES = 256 * 2**20
_MOST_ROWS_PRINTED = 48


def held_if_small(result: Extremes) -> Extremes:
    return Extremes(result._fits.loaded()) if result._fits.arrays.nbytes <= _KEPT_BYTES else result


def full_table(result: Extremes, return_period: ArrayLike) -> xr.Dataset:
    """Join the return levels, the parameters and, if there is a projection, the Wald test."""
    parts = [result.return_level(np.atleast_1d(return_period)), result.parameters]
    if "sim" in result._fits.study.series:
        parts.append(result.wald_test())
    table = xr.merge(parts, compat="override", join="exact", combine_attrs="override")
    # The changes go last, for programs that read the columns of a CSV by position.
    return table[sorted(table.data_vars, key=lambda name: str(name).startswith(tuple(CHANGES)))]


def headline(table: xr.Dataset) -> xr.Dataset:
    """Select what ``describe`` needs: counts, changes, and the levels if they are few."""
    names = ["flag", "resamples_failed", "resamples_out_of_range"]
    if table["return_level"].size <= _MOST_ROWS_PRINTED:
        names += ["return_level", "return_level_lower", "return_level_upper"]
    return table[names + [name for name in CHANGES if name in table]]


def as_rows(table: xr.Dataset) -> "pd.DataFrame":
    """Give a row to each site, series and return period."""
    sites = table["flag"].dims[1:]
    mappings = [name for name in table.coords if "grid_mapping_name" in table[name].attrs]
    order = [*sites, "series", "return_period"]
    rows = table.drop_vars(mappings).to_dataframe(order).reset_index()
    labels = dict.fromkeys(name for name in (*sites, *table.coords) if name in rows)
    rows["units"] = table["return_level"].attrs.get("units", "")
    first = [*(name for name in labels if name not in order[-2:]), *order[-2:], "units"]
    return rows[[*first, *table.data_vars]]


def describe(computed: xr.Dataset) -> list[str]:
    """Report a computed ``headline``."""
    lines = []
    if "return_level" in computed:
        rows = as_rows(computed).drop(columns=["resamples_failed", "resamples_out_of_range"])
        rows = rows.rename(columns=lambda name: str(name).removeprefix("return_level_"))
        for name in CHANGES.keys() & set(rows):
            rows[name] = rows[name].map("{:.3g}".format).where(rows["series"] == "projected", "")
        lines.append(rows.to_string(index=False, float_format="{:.4g}".format))
    elif "model_change" in computed:
        lines += _median_changes(computed)
    flag, last = computed["flag"].values, computed.isel(series=-1)
    lines.append(
        f"Sites: {flag[-1].size:,}, of which {np.count_nonzero(flag[-1] & flags.NO_DATA):,} have "
        f"no data. Resamples left out: {int(last['resamples_failed'].sum()):,} failed, "
        f"{int(last['resamples_out_of_range'].sum()):,} mapped out of range."
    )
    return lines + flags.problems(np.bitwise_or.reduce(flag, axis=0) & ~flags.DOUBTFUL)


def warn_of_suspect_series(computed: xr.Dataset) -> None:
    """Warn of the flags that ``describe`` leaves out, whose results look like any others."""
    flag = np.bitwise_or.reduce(computed["flag"].values, axis=0)
    flags.warn_of(flag & (flags.DOUBTFUL | flags.NO_DATA))


def _median_changes(computed: xr.Dataset) -> list[str]:
    lines = []
    for index, years in enumerate(computed["return_period"].values):
        both = np.stack([computed[name].isel(return_period=index).values for name in CHANGES])
        if (held := np.isfinite(both).all(0)).any():
            projected, model = np.median(both[:, held], axis=-1)
            lines.append(
                f"At the median site, the {years:g}-year level is multiplied by {projected:.2f} in "
                f"the projection and by {model:.2f} in the model."
            )
    return lines


def figure_of(result: Extremes, computed: xr.Dataset) -> "Figure":
    """Plot every site, or of many an even spread of those that have data."""
    flag = computed["flag"].isel(series=-1)
    if flag.size <= MOST_SITES_PLOTTED:
        return result.plot()
    held = np.flatnonzero(~flag.values & flags.NO_DATA)
    held = held if held.size else np.zeros(1, int)
    chosen = held[np.unique(np.linspace(0, held.size - 1, MOST_SITES_PLOTTED).astype(int))]
    along = zip(flag.dims, np.unravel_index(chosen, flag.shape), strict=True)
    return result.isel(**{str(dim): xr.Variable("_site", at) for dim, at in along}).plot()
