"""One run's change in each index, by region, season and period or warming level."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbias.climate_indices.catalogue import Subject
from xbias.climate_indices.compute import indices_of_years, subjects_of
from xbias.climate_indices.horizons import Horizons, years_text
from xbias.errors import XbiasWarning
from xbias.evaluation.ensemble.change_table import OF_THE_CELLS, OF_THE_MEAN
from xbias.io.trees import flat_name, flattened
from xbias.regions.means import REGION, means_of
from xbias.regions.weights import RegionWeights

_ENDS = ("baseline", "period")


def cell_index_means(of_cells: xr.Dataset, weights: RegionWeights) -> xr.Dataset:
    """Average the baseline and the period of each index, over the cells that have both."""
    ends = {}
    for stem in (str(n).removesuffix("_change") for n in of_cells if str(n).endswith("_change")):
        before, after = (of_cells[f"{stem}_{end}"].variable for end in _ENDS)
        ends[f"{stem}_baseline"] = before.where(after.notnull())
        ends[f"{stem}_period"] = after.where(before.notnull())
    return means_of(xr.Dataset(ends, of_cells.coords), weights).drop_vars("coverage")


def changes_of(
    series: xr.Dataset, of_cells: xr.Dataset, options: Mapping[str, Any]
) -> pd.DataFrame:
    """Give a row for each change, from the regions' ``series`` and from ``cell_index_means``.

    ``options`` are those by which the indices of the cells were made.
    """
    with warnings.catch_warnings():
        # All that there is to say of the years was said of the cells.
        warnings.simplefilter("ignore", XbiasWarning)
        tree: Any = indices_of_years(series.chunk(), **options)
        of_means, subjects = flattened(tree).compute(), subjects_of(series)
    horizons, rows = Horizons.of(options["period"]), []
    for variable, group in tree.items():
        indices = [name.removesuffix("_change") for name in group if name.endswith("_change")]
        for index in indices:
            for averaging, found in ((OF_THE_MEAN, of_means), (OF_THE_CELLS, of_cells)):
                ends = [found[flat_name(variable, f"{index}_{end}")] for end in _ENDS]
                own = _rows(*ends, subjects[variable], index, horizons)
                rows.append(own.assign(variable=variable, index=index, averaging=averaging))
    table = pd.concat(rows, ignore_index=True)
    coverage = series["coverage"].to_series()
    return table.assign(
        baseline=years_text(options["baseline"]), coverage=table[REGION].map(coverage)
    )


def _rows(
    before: xr.DataArray, after: xr.DataArray, subject: Subject, index: str, horizons: Horizons
) -> pd.DataFrame:
    dims = [REGION, "season", horizons.dim]
    if not horizons.are_listed:
        after = after.expand_dims(horizons.dim)
    # Members along a dimension are averaged.
    before, after = (
        each.mean(set(each.dims) - set(dims)).transpose(*dims)
        for each in xr.broadcast(before, after)
    )
    with np.errstate(all="ignore"):
        change = subject.change(index, before.values, after.values)
    region, season, horizon = np.indices(change.shape).reshape(3, -1)
    columns = {
        REGION: after[REGION].values[region],
        "season": after["season"].values[season],
        "warming_level": np.array(horizons.levels)[horizon] if horizons.levels else np.nan,
        "period": np.array([years_text(each) for each in horizons.periods])[horizon],
        "baseline_value": before.values.ravel(),
        "period_value": after.values.ravel(),
        "value_units": subject.units(index),
        "change": change.ravel(),
        "units": subject.signal_units(index),
    }
    return pd.DataFrame(columns)
