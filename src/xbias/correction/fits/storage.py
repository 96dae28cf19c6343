"""The saved form of a fit: tables as variables, and everything else as JSON in one attribute.

Every format version that was ever released must go on loading.
"""

import json
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.opening import open_lazily
from xbias.cf.presets import BASIC_PRESETS, PRESETS
from xbias.cf.provenance import STALE_ATTRIBUTES
from xbias.cf.quantity import Quantity
from xbias.cf.store import is_zarr
from xbias.compute.computing import write_dataset
from xbias.compute.findings import announcing
from xbias.core.joint import Joint
from xbias.core.method import Method
from xbias.core.occurrence import Occurrence
from xbias.core.tables import SUMMARY, SUMMARY_SPEC
from xbias.correction.fits.trained import Trained, all_parts
from xbias.correction.plan.adjustment import bare_series
from xbias.correction.plan.record import Record
from xbias.correction.plan.sources import source_of, with_bounds
from xbias.correction.plan.training import Training
from xbias.downscaling import storage as fine_storage
from xbias.downscaling.option import Downscaler
from xbias.downscaling.planning import FineRef, only_cells
from xbias.errors import XbiasError
from xbias.publish import PathLike, publishing
from xbias.remote.fetching import local_copy
from xbias.remote.urls import url_of
from xbias.space.pools import Pool
from xbias.space.regrid import Estimate, Regrid
from xbias.stages.tails import Tail
from xbias.version import __version__

#: Format 2 adds joint methods and the tables of dry climates, format 3 the fine ref of downscaling,
#: and format 4 further tables and joints. A fit is saved in the first format that holds it, which
#: most versions read.
FORMAT_VERSION = 4
_PLAIN_FIELDS = ("step", "single", "trained_on", "period", "observation", "untrained_groups")
#: Earlier fits lack these, and earlier versions ignore them.
_LATER_FIELDS = ("smoothed_by", "hist", "run")


def tables_of(training: Training) -> xr.Dataset:
    """Give the tables; for a method that keeps them, ref and hist themselves."""
    if training.series is None:
        return training.tables
    series = {
        each.role: bare_series(each, f"{each.role}_time").copy(deep=False)
        for each in training.series
    }
    for data in series.values():
        data.attrs = {k: v for k, v in data.attrs.items() if k not in STALE_ATTRIBUTES}
    merged = xr.merge([series], compat="override", join="exact")
    return with_bounds(merged, training.series[0].coords)


def to_dataset(fitted: Sequence[Trained]) -> xr.Dataset:
    variables, parts, described = all_parts(fitted), list[xr.Dataset](), {}
    for name, trained in variables.items():
        record, tables = trained.record, tables_of(trained)
        if trained.regrid is not None and isinstance(trained.regrid.lapse_rate, Estimate):
            rate = xr.Variable((), trained.regrid.lapse_rate.value)
            tables = tables.assign(lapse_rate=rate)
        stored = {
            str(table): f"{name}_{table}" if len(variables) > 1 else table for table in tables
        }
        # In a job each variable has its own method, and so may have other groups or quantiles.
        dims = {
            str(dim): f"{name}_{dim}"
            for dim in (*record.method._coordinates(), "pool")
            if dim in tables.dims
            and any(
                dim in p.dims and not p[dim].variable.equals(tables[dim].variable) for p in parts
            )
        }
        parts.append(tables.rename_vars(stored).rename(dims))
        described[name] = {
            "settings": record.method._settings(),
            "units": record.quantity.units,
            "preset": record.quantity.preset and record.quantity.preset.name,
            "difference": record.quantity.difference,
            "tables": stored,
        } | {field: getattr(record, field) for field in _PLAIN_FIELDS}
        described[name] |= {"dims": dims} if dims else {}
        described[name] |= {field: getattr(record, field) for field in _LATER_FIELDS}
        if record.quantity.name != name:
            described[name]["variable"] = record.quantity.name
        if record.quantity.basic is not None:
            described[name]["basic_preset"] = record.quantity.basic.name
        if trained.fine is not None:
            parts.append(fine_storage.packed(trained.fine.source, name))
            described[name]["fine"] = fine_storage.prefix_of(name)
    dataset = xr.merge(parts, compat="override", join="exact", combine_attrs="override")
    dataset.attrs = {"title": "xbias fit", "bc_version": __version__}
    joints = [{"name": each.joint.name, "parts": list(each.parts)} for each in fitted if each.joint]
    if not _own_classes(fitted):
        dataset.attrs["xbias_fit_format"] = max(
            [*(e.joint.since for e in fitted if e.joint), *map(_format_of, variables.values())]
        )
    dataset.attrs["xbias_fit"] = json.dumps(described)
    dataset.attrs |= {"xbias_fit_joints": json.dumps(joints)} if joints else {}
    return dataset


def _format_of(training: Training) -> int:
    if training.series is not None:
        tables = 1 if training.record.method._training_domain == "observations" else 2
    else:
        tables = max(spec.since for spec in training.record.pipeline.specs.values())
    return tables if training.fine is None else max(tables, 3)


def _own_classes(fitted: Sequence[Trained]) -> list[str]:
    """Name the user's subclasses among the methods and their parts."""
    methods = [each.record.method for each in all_parts(fitted).values()]
    held = [*methods, *(getattr(m, each.name) for m in methods for each in fields(m))]
    kinds = [
        type(each) for each in held if isinstance(each, Method | Occurrence | Tail | Pool | Regrid)
    ]
    return [kind.__name__ for kind in kinds if not kind.__module__.startswith("xbias.")]


def save(fitted: Sequence[Trained], path: PathLike, *, overwrite: bool) -> Path | str:
    dataset = to_save(fitted)
    inputs = [file for each in all_parts(fitted).values() for file in each.record.files]
    with announcing(), publishing(path, overwrite=overwrite, inputs=inputs) as partial:
        write_dataset(dataset, partial, Path(path), 2 if is_zarr(path) else None)
    return url_of(path) or Path(path).expanduser()


def to_save(fitted: Sequence[Trained]) -> xr.Dataset:
    if own := _own_classes(fitted):
        raise XbiasError(
            f"This fit cannot be saved, because {own[0]} is a subclass of your own. A file holds "
            "no code, so the fit would load as the parent class and give other values. Adjust "
            "with the fit as it is, or use one of the classes of xbias."
        )
    # A file can be replaced, so its name alone does not say which fit made a result.
    return to_dataset(fitted).assign_attrs(xbias_fit_id=str(uuid.uuid4()))


def load(
    path: PathLike,
    method_from: Callable[[Mapping[str, Any]], Method],
    joints: Mapping[str, type[Joint]],
) -> list[Trained]:
    file = local_copy(path)
    if not file.exists():
        raise XbiasError(f"There is no fit at {file}. Check the name.")
    try:
        dataset = open_lazily(file, decode_timedelta=False)
    except XbiasError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise XbiasError(f"{file} cannot be read as a fit ({error}). Save it again.") from None
    version = dataset.attrs.get("xbias_fit_format")
    if version is None:
        raise XbiasError(f"{file} is not a fit. Make one with Fit.save or `xbias fit`.")
    if version not in range(1, FORMAT_VERSION + 1):
        raise XbiasError(
            f"{file} has fit format {version}, and xbias {__version__} reads formats up to "
            f"{FORMAT_VERSION}. Upgrade xbias."
        )
    try:
        described = json.loads(dataset.attrs["xbias_fit"])
        prefixes = tuple(each["fine"] for each in described.values() if "fine" in each)
        coarse = dataset.drop_vars([n for n in dataset.variables if str(n).startswith(prefixes)])
        parts = {
            name: _with_fine(
                _training(name, each, method_from(each["settings"]), coarse, file), dataset, name
            )
            for name, each in described.items()
        }
        together = [
            Trained(
                {name: parts.pop(name) for name in each["parts"]},
                joints[each["name"]].of(each["parts"]),
            )
            for each in json.loads(dataset.attrs.get("xbias_fit_joints", "[]"))
        ]
        return [*(Trained({name: part}) for name, part in parts.items()), *together]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise XbiasError(f"The fit {file} is damaged ({error!r}). Save it again.") from None


def _training(
    name: str, described: Mapping[str, Any], method: Method, dataset: xr.Dataset, file: Path
) -> Training:
    presets = {preset.name: preset for preset in PRESETS}
    preset = presets[described["preset"]] if described["preset"] else None
    basic = {preset.name: preset for preset in BASIC_PRESETS}.get(described.get("basic_preset", ""))
    variable, units = described.get("variable", name), described["units"]
    quantity = Quantity(
        "hist", variable, units, preset, described["difference"], described["step"], basic
    )
    plain = {field: described[field] for field in _PLAIN_FIELDS}
    plain |= {field: described[field] for field in _LATER_FIELDS if field in described}
    plain = {key: tuple(each) if isinstance(each, list) else each for key, each in plain.items()}
    record = Record(
        method,
        quantity,
        files=(str(file.resolve()),),
        saved_as=file,
        fit_id=str(dataset.attrs.get("xbias_fit_id", "")),
        **plain,
    )

    stored = described["tables"]
    tables = dataset.set_coords([n for n in dataset if n not in _all_tables(dataset)]).copy()
    tables = tables.drop_vars(set(tables.data_vars) - set(stored.values()))
    tables = tables.rename_vars({value: key for key, value in stored.items()})
    own, every = described.get("dims", {}), json.loads(dataset.attrs["xbias_fit"]).values()
    others = {dim for each in every for dim in each.get("dims", {}).values()} - set(own.values())
    tables = tables.drop_dims([*own, *others]).rename({value: key for key, value in own.items()})
    regrid = method.regrid if isinstance(method.regrid, Regrid) else None
    if regrid is not None and "lapse_rate" in tables:
        regrid = replace(regrid, lapse_rate=Estimate(float(tables["lapse_rate"])))
    tables = tables.drop_vars("lapse_rate", errors="ignore")
    for table, spec in record.pipeline.specs.items() if "samples" in tables else ():
        if spec.since > dataset.attrs["xbias_fit_format"]:
            tables[table] = xr.zeros_like(tables["samples"].chunk(), float).assign_attrs(
                long_name=spec.long_name
            )
    if "samples" in tables and SUMMARY not in tables:
        tables[SUMMARY] = _unknown_summary(record, tables["samples"])
    _check_shapes(record, tables)
    whole = {*method._coordinates(), "pool", "ref_time", "hist_time"}
    chunks = {dim: -1 if dim in whole else "auto" for dim in tables.dims}
    # Pooled tables are small, and in memory they leave an eager sim eager.
    lazy = {n: t.variable.chunk({d: chunks[d] for d in t.dims}) for n, t in tables.items()}
    tables = tables.load() if method.pool else tables.assign(lazy)
    for coordinate in tables.coords.values():
        coordinate.load()
    tables.attrs = {}
    if not method._keeps_series:
        return Training(record, regrid, None, tables, stored=True)
    ref, hist = (
        source_of(data, replace(quantity, role=role, units=data.attrs.get("units")), tables)
        for role, data in ((role, tables[role].rename(name)) for role in ("ref", "hist"))
    )
    return Training(record, regrid, (ref, hist), stored=True)


def _unknown_summary(record: Record, samples: xr.DataArray) -> xr.Variable:
    """Stand in for the table that early fits lack. Only physical limits then check a result."""
    cells = samples.variable.isel(group=0).chunk()
    unknown = xr.full_like(cells, np.nan, float)
    unknown.attrs = {"long_name": SUMMARY_SPEC.long_name}
    return unknown.set_dims({**cells.sizes, **record.pipeline.sizes(SUMMARY_SPEC)})


def _with_fine(training: Training, dataset: xr.Dataset, name: str) -> Training:
    method = training.record.method
    if not (isinstance(method, Downscaler) and method._downscales):
        return training
    ref = fine_storage.unpacked(dataset, name, training.record.quantity)
    return replace(training, fine=FineRef(ref, only_cells(training.grid), method))


def _all_tables(dataset: xr.Dataset) -> set[str]:
    described = json.loads(dataset.attrs["xbias_fit"])
    return {table for each in described.values() for table in each["tables"].values()}


def _check_shapes(record: Record, tables: xr.Dataset) -> None:
    """Refuse tables that do not fit their settings: the kernels do not check their indices."""
    if "ref" in tables:
        return
    pool = record.method.pool
    for name, spec in record.pipeline.specs.items():
        if any(tables[name].sizes[dim] != n for dim, n in record.pipeline.sizes(spec).items()):
            raise ValueError(f"{name} has the sizes {dict(tables[name].sizes)}")
    if pool is not None:
        count = len(pool._names)  # type: ignore[union-attr]
        if tables.sizes["pool"] != count or np.max(tables.get("pool_of_cell", 0)) >= count:
            raise ValueError("the tables do not match the pools")
