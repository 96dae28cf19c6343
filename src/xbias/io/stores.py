"""Opening one NetCDF file, Zarr store or GeoTIFF, lazily and in chunks of a useful size."""

import uuid
import warnings
from collections.abc import Hashable, Iterable
from functools import partial, reduce
from pathlib import Path

import numpy as np
import xarray as xr

from xbias.cf.axes import USUAL_NAMES
from xbias.cf.labels import listing
from xbias.cf.opening import from_header, groups_in, open_lazily
from xbias.cf.references import names_in
from xbias.errors import XbiasError, option, suggestion
from xbias.io.geotiff import read_geotiff
from xbias.io.inflating import inflated, state_of
from xbias.io.netcdf3 import expected_size
from xbias.remote.fetching import STAND_IN, address_of, remote_at
from xbias.remote.urls import ZARR_MARKERS

_CHUNK_BYTES = 64 * 2**20
_SIGNATURES = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05"): "netcdf3",
    (b"\x89HDF",): "netcdf4",
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "geotiff",
}
_UNREADABLE = {
    (b"GRIB",): "a GRIB file. Convert it to NetCDF, for example with 'cdo -f nc copy'",
    (b"PK\x03\x04",): "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    (b"\xd0\xcf\x11\xe0",): "an Excel workbook. Save the sheet as CSV",
    (b"<!doctype", b"<!DOCTYPE", b"<html"): "a web page, perhaps a failed download. Fetch it again",
    (b"version https://git-lfs",): "a Git LFS pointer. Fetch the data with 'git lfs pull'",
    (STAND_IN,): "only a stand-in for a remote file. Give the URL that it names",
}


def format_of(path: Path) -> str:
    """Tell "netcdf3", "netcdf4", "zarr", "geotiff" and "csv" apart by content."""
    if remote := remote_at(path):
        return remote.form
    if path.is_dir():
        if any((path / marker).exists() for marker in ZARR_MARKERS):
            return "zarr"
        raise XbiasError(
            f"{path} is a folder and not a Zarr store. For the files in it, give '{path}/*.nc'."
        )
    with path.open("rb") as file:
        start = file.read(32)
    if not start:
        raise XbiasError(f"{path} is empty. Download or write it again.")
    for signatures, name in _SIGNATURES.items():
        if start.startswith(signatures):
            return name
    for signatures, what in _UNREADABLE.items():
        if start.startswith(signatures):
            raise XbiasError(f"{path} is {what}.")
    # HDF5 allows a block of anything before its signature.
    return "netcdf4" if path.suffix.lower() in (".nc", ".nc4") else "csv"


def open_store(path: Path, form: str, group: str | None = None) -> xr.Dataset:
    """Open a file, or one of its groups, with nothing decoded; ``tidy`` does that.

    Without ``group``, a file whose root has no variables gives the only group that has.
    """
    if form == "geotiff":
        return read_geotiff(path).to_dataset(name="elevation")
    root, wanted = _open_node(path, form), (group or "").strip("/")
    if not wanted and (group is not None or any(v.ndim for v in root.data_vars.values())):
        return root
    try:
        wanted = _chosen_group(path, form, wanted)
    except XbiasError:
        root.close()
        raise
    if not wanted:
        return root
    parts = wanted.split("/")
    nodes = [root, *(_open_node(path, form, "/".join(parts[: n + 1])) for n in range(len(parts)))]
    data = reduce(_inheriting, reversed(nodes))
    data.encoding["group"] = wanted
    data.set_close(partial(close_all, nodes))
    return data


def tracking_id(path: Path) -> str:
    """Give the id that an archive has given a file. A store may list those of several files."""
    if (form := format_of(path)) not in ("netcdf3", "netcdf4", "zarr"):
        return ""
    if form == "netcdf4" and not remote_at(path):
        # A job asks this of every input, and opening one takes ten times as long.
        return "".join(
            from_header(path, lambda groups: [str(getattr(groups[0], "tracking_id", ""))])
        )
    with open_store(path, form, "/") as data:
        return str(data.attrs.get("tracking_id", ""))


def _chosen_group(path: Path, form: str, wanted: str) -> str:
    names = groups_in(path)
    if wanted in names:
        return wanted
    filled = []
    for name in names:
        with _open_node(path, form, name) as node:
            filled += [name] * bool(node.data_vars)
    if not wanted and len(filled) < 2:
        return "".join(filled)
    if not filled:
        raise XbiasError(f"{path} has no groups. Leave out group={wanted!r}.")
    lacks = f" has no group {wanted!r}.{suggestion(wanted, filled)} It" if wanted else ""
    raise XbiasError(
        f"{path}{lacks} has variables in the groups {listing(filled, 12)}. Choose one with group= "
        f"or, outside Python, with {option('ref_group')} and its like."
    )


def close_all(stores: Iterable[xr.Dataset]) -> None:
    for store in stores:
        store.close()


def _inheriting(data: xr.Dataset, parent: xr.Dataset) -> xr.Dataset:
    """A group shares the attributes of those above it, and the coordinates of its dimensions."""
    named = {
        word
        for held in (*data.variables.values(), *parent.coords.values())
        for key in ("coordinates", "grid_mapping", "bounds")
        for word in names_in(held.attrs.get(key, held.encoding.get(key, "")))
    }
    shared = {
        name: held
        for name, held in parent.variables.items()
        if name not in data.variables and (name in parent.coords or name in named)
        if not held.dims or held.dims[0] in data.dims
        if all(data.sizes.get(dim, size) == size for dim, size in held.sizes.items())
    }
    return data.assign_coords(shared).assign_attrs(parent.attrs | data.attrs)


def _open_node(path: Path, form: str, group: str = "") -> xr.Dataset:
    try:
        if form == "netcdf3" and (size := path.stat().st_size) < (needed := expected_size(path)):
            raise EOFError(f"it has {size:,} of its {needed:,} bytes")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*consolidated metadata")
            return open_lazily(
                path,
                group=group,
                cache=False,
                decode_times=False,
                decode_timedelta=False,
                mask_and_scale=False,
            )
    except (PermissionError, XbiasError):
        raise
    except (OSError, EOFError, ValueError, LookupError, RuntimeError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or str(error) or "its header is incomplete"
        raise XbiasError(
            f"{address_of(path)} is cut short or damaged ({cause}). Download or write it again."
        ) from error


def in_chunks(data: xr.Dataset, path: Path) -> xr.Dataset:
    """Wrap the data variables in dask, many stored chunks to a task."""
    from dask.base import tokenize

    remote = remote_at(path)
    # A store's chunks can be rewritten without a trace on its folder, and a cluster keeps old ones.
    state = uuid.uuid4() if remote or path.is_dir() else state_of(path.stat())
    path, group = path.resolve(), data.encoding.get("group", "")
    token = tokenize(str(path), state, group)
    chunked = {}
    for name, held in data.data_vars.items():
        if held.ndim and held.size and held.dtype.kind in "fiu":
            variable, chunks = held.variable, _chunks(held.variable)
            label = f"open-{tokenize(token, name, chunks)}"
            if remote:
                from xbias.remote.blocks import in_blocks

                time = [dim for dim in held.dims if _is_time(data, dim)]
                chunked[name] = in_blocks(variable, remote, f"{group}/{name}", time, label)
            elif held.ndim > 1 and held.encoding.get("zlib"):
                chunked[name] = inflated(variable, path, f"{group}/{name}", chunks, label)
            else:
                chunked[name] = variable.chunk(chunks, name=label)
    return data.assign(chunked)


def _is_time(data: xr.Dataset, dim: Hashable) -> bool:
    """Tell a dimension of dates before they are decoded."""
    units = str(data[dim].attrs.get("units"))
    return " since " in units or str(dim).lower() in USUAL_NAMES["time"]


def _chunks(variable: xr.Variable) -> dict[Hashable, int]:
    """Grow the stored chunk along the last dimensions first, as the values lie on disk."""
    stored = variable.encoding.get("preferred_chunks", {})
    chunks = {dim: min(stored.get(dim, 1), size) for dim, size in variable.sizes.items()}
    room = _CHUNK_BYTES // max(variable.dtype.itemsize, 4)
    for dim in reversed(variable.dims):
        factor = max(1, room // int(np.prod(list(chunks.values()))))
        chunks[dim] = min(chunks[dim] * factor, variable.sizes[dim])
    return chunks
