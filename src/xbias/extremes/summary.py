"""A whole study as one table, one figure and a few lines, as the command line gives it."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xbias.extremes import flags
from xbias.extremes.result import MOST_SITES_PLOTTED, Extremes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: Resamples up to this size are kept, so that the figure need not fit them again.
_KEPT_BYTES = 256 * 2**20
_MOST_ROWS_PRINTED = 48


def held_if_small(result: Extremes) -> Extremes:
    return result._loaded() if result._fits.nbytes <= _KEPT_BYTES else result


def full_table(result: Extremes, return_period: ArrayLike) -> xr.Dataset:
    """Join the return levels, the parameters and, if there is a projection, the Wald test."""
    parts = [result.return_level(np.atleast_1d(return_period)), result.parameters]
    if "sim" in result._study.series:
        parts.append(result.wald_test())
    return xr.merge(parts, compat="override", join="exact", combine_attrs="override")


def headline(table: xr.Dataset) -> xr.Dataset:
    """Select what ``describe`` needs: the counts, and the return levels if they are few."""
    names = ["flag", "resamples_failed", "resamples_out_of_range"]
    if table["return_level"].size <= _MOST_ROWS_PRINTED:
        names += ["return_level", "return_level_lower", "return_level_upper"]
    return table[names]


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
        lines.append(rows.to_string(index=False, float_format="{:.4g}".format))
    flag, last = computed["flag"].values, computed.isel(series=-1)
    lines.append(
        f"Sites: {flag[-1].size:,}, of which {np.count_nonzero(flag[-1] & flags.NO_DATA):,} have "
        f"no data. Resamples left out: {int(last['resamples_failed'].sum()):,} failed, "
        f"{int(last['resamples_out_of_range'].sum()):,} mapped out of range."
    )
    return lines + flags.problems(np.bitwise_or.reduce(flag, axis=0))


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
