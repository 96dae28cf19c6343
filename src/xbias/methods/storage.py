"""The saved form of a fit: tables as variables, and everything else as JSON in one attribute.

Every format version that was ever released must go on loading.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.opening import open_lazily
from xbias.cf.presets import PRESETS
from xbias.cf.quantity import Quantity
from xbias.cf.store import is_zarr, store
from xbias.errors import XbiasError
from xbias.methods.settings import method_from, settings_of
from xbias.methods.trained import Trained
from xbias.methods.training import Record
from xbias.publish import PathLike, publishing
from xbias.space.regrid import Estimate, Regrid
from xbias.version import __version__

FORMAT_VERSION = 1
_PLAIN_FIELDS = ("step", "single", "trained_on", "period", "observation", "untrained_groups")


def to_dataset(variables: Mapping[str, Trained]) -> xr.Dataset:
    parts, described = [], {}
    for name, trained in variables.items():
        record, tables = trained.record, trained.tables
        if trained.regrid is not None and isinstance(trained.regrid.lapse_rate, Estimate):
            rate = xr.Variable((), trained.regrid.lapse_rate.value)
            tables = tables.assign(lapse_rate=rate)
        stored = {
            str(table): f"{name}_{table}" if len(variables) > 1 else table for table in tables
        }
        parts.append(tables.rename_vars(stored))
        described[name] = {
            "settings": settings_of(record.method),
            "units": record.quantity.units,
            "preset": record.quantity.preset and record.quantity.preset.name,
            "difference": record.quantity.difference,
            "tables": stored,
        } | {field: getattr(record, field) for field in _PLAIN_FIELDS}
    dataset = xr.merge(parts, compat="override", join="exact", combine_attrs="override")
    dataset.attrs = {
        "title": "xbias fit",
        "bc_version": __version__,
        "xbias_fit_format": FORMAT_VERSION,
        "xbias_fit": json.dumps(described),
    }
    return dataset


def save(variables: Mapping[str, Trained], path: PathLike, *, overwrite: bool) -> Path:
    inputs = [file for trained in variables.values() for file in trained.record.files]
    with publishing(path, overwrite=overwrite, inputs=inputs) as partial:
        store(to_dataset(variables), partial, zarr_format=2 if is_zarr(path) else None)
    return Path(path).expanduser()


def load(path: PathLike) -> dict[str, Trained]:
    file = Path(path).expanduser()
    if not file.exists():
        raise XbiasError(f"There is no fit at {file}. Check the name.")
    try:
        dataset = open_lazily(file, decode_timedelta=False)
    except (OSError, ValueError, KeyError) as error:
        raise XbiasError(f"{file} cannot be read as a fit ({error}). Save it again.") from None
    version = dataset.attrs.get("xbias_fit_format")
    if version is None:
        raise XbiasError(f"{file} is not a fit. Make one with Fit.save or `xbias fit`.")
    if version != FORMAT_VERSION:
        raise XbiasError(
            f"{file} has fit format {version}, and xbias {__version__} reads format "
            f"{FORMAT_VERSION}. Upgrade xbias."
        )
    try:
        described = json.loads(dataset.attrs["xbias_fit"])
        return {name: _trained(name, each, dataset, file) for name, each in described.items()}
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise XbiasError(f"The fit {file} is damaged ({error!r}). Save it again.") from None


def _trained(name: str, described: Mapping[str, Any], dataset: xr.Dataset, file: Path) -> Trained:
    method = method_from(described["settings"])
    presets = {preset.name: preset for preset in PRESETS}
    preset = presets[described["preset"]] if described["preset"] else None
    quantity = Quantity("hist", name, described["units"], preset, described["difference"])
    plain = {field: described[field] for field in _PLAIN_FIELDS}
    plain = {key: tuple(each) if isinstance(each, list) else each for key, each in plain.items()}
    record = Record(method, quantity, files=(str(file.resolve()),), **plain)

    stored = described["tables"]
    tables = dataset.set_coords([n for n in dataset if n not in _all_tables(dataset)]).copy()
    tables = tables.drop_vars(set(tables.data_vars) - set(stored.values()))
    tables = tables.rename_vars({value: key for key, value in stored.items()})
    regrid = method.regrid if isinstance(method.regrid, Regrid) else None
    if regrid is not None and "lapse_rate" in tables:
        regrid = replace(regrid, lapse_rate=Estimate(float(tables["lapse_rate"])))
    tables = tables.drop_vars("lapse_rate", errors="ignore")
    _check_shapes(record, tables)
    whole = {*method._coordinates(), "pool", "ref_time", "hist_time"}
    chunks = {dim: -1 if dim in whole else "auto" for dim in tables.dims}
    # Pooled tables are small, and in memory they leave an eager sim eager.
    lazy = {n: t.variable.chunk({d: chunks[d] for d in t.dims}) for n, t in tables.items()}
    tables = tables.load() if method.pool else tables.assign(lazy)
    for coordinate in tables.coords.values():
        coordinate.load()
    tables.attrs = {}
    return Trained.kind_for(method)(record, tables, regrid)


def _all_tables(dataset: xr.Dataset) -> set[str]:
    described = json.loads(dataset.attrs["xbias_fit"])
    return {table for each in described.values() for table in each["tables"].values()}


def _check_shapes(record: Record, tables: xr.Dataset) -> None:
    """Refuse tables that do not fit their settings: the kernels do not check their indices."""
    if "ref" in tables:
        return
    labels, pool = record.method._coordinates(), record.method.pool
    for name, spec in record.pipeline.specs.items():
        if any(tables[name].sizes[dim] != len(labels[dim]) for dim in spec.dims):
            raise ValueError(f"{name} has the sizes {dict(tables[name].sizes)}")
    if pool is not None:
        count = len(pool._names)  # type: ignore[union-attr]
        if tables.sizes["pool"] != count or np.max(tables.get("pool_of_cell", 0)) >= count:
            raise ValueError("the tables do not match the pools")
