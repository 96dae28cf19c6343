"""The fine ref of a fit that downscales, kept in one Dataset with the tables of other cells."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import xarray as xr

from xbias.cf.provenance import STALE_ATTRIBUTES
from xbias.cf.quantity import Quantity, describe
from xbias.correction.plan.adjustment import bare_series
from xbias.correction.plan.sources import Source, source_of, with_bounds


def prefix_of(name: str) -> str:
    return f"fine_{name}_"


def packed(ref: Source, name: str) -> xr.Dataset:
    """Give ref with a prefix on every name, so that none is taken for one of the coarse grid's."""
    data = bare_series(ref, "time").copy(deep=False)
    data.attrs = {key: each for key, each in data.attrs.items() if key not in STALE_ATTRIBUTES}
    dataset = with_bounds(data.to_dataset(name="ref"), ref.coords.drop_dims([ref.time]))
    return _renamed(
        dataset, {n: f"{prefix_of(name)}{n}" for n in {*dataset.variables, *dataset.dims}}
    )


def unpacked(dataset: xr.Dataset, part: str, trained: Quantity) -> Source:
    """Take the ref of one ``part`` out of a fit's Dataset."""
    prefix = prefix_of(part)
    names = {
        name: str(name).removeprefix(prefix)
        for name in {*dataset.variables, *dataset.dims}
        if str(name).startswith(prefix)
    }
    own = _renamed(dataset.drop_vars(set(dataset.variables) - set(names)), names)
    own = own.set_coords(set(own.data_vars) - {"ref"})
    own["ref"] = own["ref"].variable.chunk(own["ref"].encoding.get("preferred_chunks", "auto"))
    for coordinate in own.coords.values():
        coordinate.load()
    own.attrs, data = {}, own["ref"].rename(trained.name)
    return source_of(data, replace(trained, role="ref", units=describe(data, "ref").units), own)


def _renamed(dataset: xr.Dataset, names: Mapping[Hashable, str]) -> xr.Dataset:
    """Rename variables and dimensions, and the attributes that name them."""
    dataset = dataset.rename({old: new for old, new in names.items() if old in dataset.dims})
    dataset = dataset.rename({old: new for old, new in names.items() if old in dataset.variables})
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        variable.encoding.pop("coordinates", None)
        for held in (variable.attrs, variable.encoding):
            for key in {"bounds", "grid_mapping"} & held.keys():
                held[key] = names.get(held[key], held[key])
            if "preferred_chunks" in held:
                chunks = held["preferred_chunks"].items()
                held["preferred_chunks"] = {names.get(dim, dim): size for dim, size in chunks}
    return dataset
