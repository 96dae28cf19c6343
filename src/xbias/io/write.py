"""Writing results."""

from pathlib import Path

import xarray as xr

from xbias.cf.axes import holds_dates
from xbias.cf.provenance import sources_of
from xbias.cf.store import is_zarr
from xbias.compute.budget import limited, scratch_folder
from xbias.compute.cluster.workers import Workers
from xbias.compute.computing import computed, write_dataset
from xbias.compute.findings import announcing
from xbias.errors import XbiasError, require_choice
from xbias.io.conventions import as_cf_dataset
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
    memory, and shows its progress. Its inputs and its finished tiles wait, uncompressed, in a
    hidden folder beside the output, so that the same call goes on from them after a kill.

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
    also: xr.Dataset | None = None,
    workers: Workers | None = None,
) -> xr.Dataset:
    """Write ``data``, and give ``also``, which is small, as computed in the same pass."""
    if isinstance(data, xr.DataTree):
        data = flattened(data)
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise XbiasError(
            f"write needs an xarray object and then a path, not {type(data).__name__}."
        )
    check_suffix(path)
    require_choice("zarr_format", zarr_format, (2, 3))
    dataset, also = as_cf_dataset(data), xr.Dataset() if also is None else also
    with announcing(), publishing(path, overwrite=overwrite, inputs=sources_of(data)) as partial:
        if not is_table(path):
            form = zarr_format if is_zarr(path) else None
            return write_dataset(dataset, partial, Path(path), form, also, workers)
        with limited(scratch=scratch_folder() or partial.parent):
            dataset, also = computed(dataset, also)
        write_table(dataset, partial)
        return also


def is_table(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".csv"


def write_table(dataset: xr.Dataset, path: Path) -> None:
    from xbias.io.tables.write import write_csv
    from xbias.io.tables.write_undated import write_undated_csv

    is_dated = any(map(holds_dates, dataset.coords.values()))
    (write_csv if is_dated else write_undated_csv)(dataset.compute(), path)
