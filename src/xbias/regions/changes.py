"""One run's change in each index, by region, season and period or warming level."""

import warnings
from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbias.cf.screening import FillRule
from xbias.climate_indices.catalogue import Subject
from xbias.climate_indices.compute import indices_of_years, subjects_of
from xbias.climate_indices.horizons import Horizons, years_text
from xbias.errors import XbiasWarning
from xbias.evaluation.ensemble.change_table import OF_THE_CELLS, OF_THE_MEAN
from xbias.io.trees import flat_name
from xbias.regions.means import REGION, mean_and_area
from xbias.regions.weights import RegionWeights


def changes_of(
    series: xr.Dataset, of_cells: xr.Dataset, weights: RegionWeights, options: Mapping[str, Any]
) -> pd.DataFrame:
    """Give a row for each change, from the regions' ``series`` and from a file of indices.

    ``options`` are those by which that file was made. It is read one index at a time.
    """
    with warnings.catch_warnings():
        # All that there is to say of the years was said of the cells.
        warnings.simplefilter("ignore", XbiasWarning)
        # Lazily, so that the units are not judged anew.
        tree: Any = indices_of_years(series.chunk(), **options).compute()
        subjects = subjects_of(series)
    horizons, tables = Horizons.of(options["period"]), []
    for variable, group in tree.items():
        indices = [name.removesuffix("_change") for name in group if name.endswith("_change")]
        for index in indices:
            names = f"{index}_baseline", f"{index}_period"
            maps = [of_cells.variables[flat_name(variable, each)].compute() for each in names]
            found = {
                OF_THE_MEAN: [group.variables[each] for each in names],
                OF_THE_CELLS: _means_where_both(maps, weights),
            }
            for averaging, ends in found.items():
                rows = _rows(ends, group, subjects[variable], index, horizons)
                labels = {"variable": variable, "index": index, "averaging": averaging}
                tables.append(pd.DataFrame(rows | labels))
    return pd.concat(tables, ignore_index=True).assign(baseline=years_text(options["baseline"]))


def _means_where_both(maps: list[xr.Variable], weights: RegionWeights) -> list[xr.Variable]:
    """A cell that lacks the index before or after must not move the change."""
    has_both = maps[0].notnull() & maps[1].notnull()
    no_codes = FillRule(-inf, inf)
    return [mean_and_area(each.where(has_both), weights, no_codes)[0] for each in maps]


def _rows(
    ends: list[xr.Variable], labels: xr.DataTree, subject: Subject, index: str, horizons: Horizons
) -> dict[str, Any]:
    sizes = {dim: labels.sizes[dim] for dim in (REGION, "season")}
    sizes[horizons.dim] = len(horizons.periods)
    # Members along a dimension are averaged.
    before, after = (
        each.mean([dim for dim in each.dims if dim not in sizes]).set_dims(sizes).values.ravel()
        for each in ends
    )
    with np.errstate(all="ignore"):
        change = subject.change(index, before, after)
    region, season, horizon = np.indices(list(sizes.values())).reshape(3, -1)
    return {
        REGION: labels.variables[REGION].values[region],
        "season": labels.variables["season"].values[season],
        "warming_level": np.array(horizons.levels)[horizon] if horizons.levels else np.nan,
        "period": np.array([years_text(each) for each in horizons.periods])[horizon],
        "baseline_value": before,
        "period_value": after,
        "value_units": subject.units(index),
        "change": change,
        "units": subject.signal_units(index),
        "coverage": labels.variables["coverage"].values[region],
    }
