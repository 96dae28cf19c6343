"""An output's indices, from the corrected series that the scratch store still holds."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import dates_of
from xbias.errors import XbiasError
from xbias.io.conventions import as_cf_dataset
from xbias.io.index_files import indices_to_write
from xbias.jobs.requests import Output, Request
from xbias.jobs.running.planning import Correction

#: Computing the indices of a value, as a share of correcting it.
COST = 2.0
#: Gives the lazy values of a variable of a request.
SeriesOf = Callable[[Request, str], xr.Variable]


def indices_path(output: Output) -> Path:
    return output.path.with_name(f"{output.stem}_indices{output.path.suffix}".lstrip("_"))


def in_sequence(runs: Sequence[Correction]) -> list[tuple[Correction, slice]]:
    """Give the last run whole, and before it the steps of the others that are earlier."""
    begins = dates_of(runs[-1].labels).key.min()
    ends = [np.count_nonzero(dates_of(each.labels).key < begins) for each in runs[:-1]]
    parts = zip(runs, [*ends, runs[-1].steps], strict=True)
    return [(each, slice(0, end)) for each, end in parts if end]


def check(output: Output, corrections: Mapping[Request, Correction]) -> None:
    """Refuse bad options, and years that the series lack, before any of them is corrected."""
    data = _joined(
        output, corrections, lambda request, name: corrections[request].labels[name].variable
    )
    time = corrections[output.requests[0]].time
    corner = {dim: slice(2) for each in data.values() for dim in each.dims if dim != time}
    indices_to_write(data.isel(corner), _options(output, corrections))


def dataset_of(
    output: Output, corrections: Mapping[Request, Correction], series_of: SeriesOf
) -> xr.Dataset:
    data = _joined(output, corrections, series_of)
    return as_cf_dataset(indices_to_write(data, _options(output, corrections)))


def _joined(
    output: Output, corrections: Mapping[Request, Correction], series_of: SeriesOf
) -> xr.Dataset:
    """Put the corrected past, if a baseline needs it, before each variable."""
    variables = []
    for name, request in output.variables.items():
        runs = [corrections[each] for each in output.indexed[request]]
        last, parts = runs[-1], in_sequence(runs)
        stamps = [each.labels[each.time].values[steps] for each, steps in parts]
        forms = {
            (*e.cells.items(), e.series_in_cell, e.labels[name].attrs.get("units")) for e in runs
        }
        if runs[1:] and last.first.sim.as_read.role != "sim":
            raise XbiasError("The delta method corrects no past. Leave out indices_baseline.")
        if len(forms) > 1 or len({type(each[0]) for each in stamps}) > 1:
            raise XbiasError(
                "hist and sim differ in their cells, members, units or calendars, so their indices "
                "cannot be joined. Leave out indices_baseline."
            )
        series = [series_of(each.request, name).isel({each.time: steps}) for each, steps in parts]
        values = xr.Variable.concat(series, last.time).chunk({last.time: -1})
        values.attrs = last.labels[name].attrs
        grid = last.labels.drop_dims([last.time]).assign_coords({last.time: np.concatenate(stamps)})
        variables.append(grid.assign({name: values}))
    return xr.merge(variables, compat="override", join="exact", combine_attrs="override")


def _options(output: Output, corrections: Mapping[Request, Correction]) -> dict[str, Any]:
    """Leave out the years that were corrected only to complete a winter or a spell."""
    options, request = dict(output.index_options), output.requests[0]
    *past, last = output.indexed[request]
    if not last.margin:
        return options
    own, *earlier = (np.unique(dates_of(corrections[e].labels).year) for e in (request, *past))
    before = [year for years in earlier for year in years[years < own[0]].tolist()]
    return options | {"years": before + own.tolist()}
