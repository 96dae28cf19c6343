"""Writing results."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.cf.axes import holds_dates
from xbias.cf.provenance import sources_of
from xbias.cf.store import is_zarr, store
from xbias.compute.findings import announcing
from xbias.compute.limits import limited
from xbias.compute.spilling import spilled
from xbias.errors import XbiasError, require_choice
from xbias.io.conventions import as_cf_dataset
from xbias.io.netcdf_chunks import storing_on_threads, suits_threads
from xbias.io.trees import flattened
from xbias.publish import PathLike, publishing
from xbias.remote.urls import url_of

_SUFFIXES = (".nc", ".nc4", ".zarr", ".csv")


def write(
    data: xr.DataArray | xr.Dataset | xr.DataTree,
    path: PathLike,
    *,
    overwrite: bool = False,
    zarr_format: int = 2,
    memory: str | None = None,
) -> Path | str:
    """Write CF-1.11 NetCDF, Zarr or station CSV, by the suffix of ``path``.

    The output gets its name only once it is whole. A large lazy correction is computed in bounded
    memory, and shows its progress: inputs that are stored by time are first sorted into series,
    uncompressed, in a hidden folder beside the output.

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset or xarray.DataTree
        A tree, such as the indices of a Dataset, is flattened: ``pr/Rx1day`` becomes ``pr_Rx1day``.
    path : str or path-like
        A path or URL that ends in .nc, .zarr or .csv.
    overwrite : bool, default False
        Whether to replace an existing output. A file that ``data`` was read from never is.
    zarr_format : {2, 3}, default 2
        The version of a Zarr store.
    memory : str, optional
        The budget for a lazy correction, as "8GB". The default is 2 GB, which is enough for four
        cores. The workers of a dask.distributed cluster have their own limits instead.

    Returns
    -------
    pathlib.Path or str
        The output's path, or its URL.
    """
    with limited(memory):
        write_and_compute(data, path, overwrite=overwrite, zarr_format=zarr_format)
    return url_of(path) or Path(path).expanduser()


def check_suffix(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise XbiasError(f"The format of {path} is unknown. End its name in .nc, .zarr or .csv.")


def write_and_compute(
    data: xr.DataArray | xr.Dataset | xr.DataTree,
    path: PathLike,
    *,
    overwrite: bool,
    zarr_format: int = 2,
    also: Any = None,
) -> Any:
    """Write ``data``, and return ``also``, a dask collection computed in the same pass."""
    import dask

    if isinstance(data, xr.DataTree):
        data = flattened(data)
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise XbiasError(
            f"write needs an xarray object and then a path, not {type(data).__name__}."
        )
    check_suffix(path)
    require_choice("zarr_format", zarr_format, (2, 3))
    dataset = as_cf_dataset(data)
    with (
        announcing(),
        publishing(path, overwrite=overwrite, inputs=sources_of(data)) as partial,
        spilled((dataset, also), partial.parent) as (dataset, also),
    ):
        if Path(path).suffix.lower() == ".csv":
            from xbias.io.tables.write import write_csv
            from xbias.io.tables.write_undated import write_undated_csv

            dataset, also = dask.compute(dataset, also)
            dated = any(map(holds_dates, dataset.coords.values()))
            (write_csv if dated else write_undated_csv)(dataset, partial)
            return also
        with _storing(dataset, partial, zarr_format if is_zarr(path) else None) as task:
            # Fusing tasks would rename them in one collection only, and so run them twice.
            return dask.compute(task, also, optimize_graph=False)[1]


def _storing(dataset: xr.Dataset, path: Path, zarr_format: int | None) -> Any:
    if zarr_format is None and suits_threads(dataset):
        return storing_on_threads(dataset, path)
    return nullcontext(store(dataset, path, zarr_format=zarr_format, compute=False))
