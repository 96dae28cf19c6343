"""The names and attributes that the CORDEX-Adjust archive asks for."""

import re
import uuid
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.io.stores import tracking_id
from xbias.jobs.requests import OutputForm

#: Stands for a missing value in the archive's files.
FILL_VALUE = 1e20
#: What an element of the archive's names and paths may not hold.
NOT_IN_AN_ELEMENT = re.compile(r"[^A-Za-z0-9-]+")
#: The attributes, and the job's keys, that say who made a file.
OF_THE_MAKER = ("institution", "institute_id", "contact")


def adjusted_name(name: str) -> str:
    return f"{name.removesuffix('Adjust')}Adjust"


def as_cordex(
    dataset: xr.Dataset, form: OutputForm, ref_attributes: Mapping[Any, Any], inputs: Iterable[Path]
) -> xr.Dataset:
    """Rename the corrected variables, and say how and from which files of sim they were made."""
    dataset, names = dataset.copy(), {}
    corrected = [str(name) for name, each in dataset.items() if "bc_method" in each.attrs]
    for name in corrected:
        attrs, names[name] = dataset[name].attrs, adjusted_name(name)
        attrs["long_name"] = f"Bias-Adjusted {attrs.get('long_name', name)}"
        if f"{name}_flag" in dataset:
            names[f"{name}_flag"] = attrs["ancillary_variables"] = f"{names[name]}_flag"
    methods = sorted({dataset[name].attrs["bc_method"].upper() for name in corrected})
    method, observation = (
        _element("xbias", *methods),
        _element(ref_attributes.get("source_id", "OBS")),
    )
    period = dataset[corrected[0]].attrs["bc_period"].split()[0]
    dataset.attrs = _with_maker(dataset.attrs, form) | {
        "product": "bias-adjusted-output",
        "project_id": "CORDEX-Adjust",
        "variable_id": " ".join(names[name] for name in corrected),
        "bc_method_id": method,
        "bc_observation_id": observation,
        "bc_info": form.bc_info or _element(method, observation, period),
    }
    if found := " ".join(dict.fromkeys(filter(None, map(tracking_id, inputs)))):
        dataset.attrs["input_tracking_id"] = found
    return dataset.rename_vars(names)


def _with_maker(attrs: Mapping[Any, Any], form: OutputForm) -> dict[Any, Any]:
    """Name those who adjusted the data, and keep the model's makers as those of the input."""
    maker = {key: getattr(form, key) for key in OF_THE_MAKER}
    # CMIP6 has its own name for the short form.
    maker["institution_id"] = form.institute_id if "institution_id" in attrs else None
    kept = {key: value for key, value in attrs.items() if key not in maker}
    moved = {f"input_{key}": attrs[key] for key in maker if key in attrs}
    return kept | moved | {key: value for key, value in maker.items() if value}


def as_new_file(dataset: xr.Dataset) -> xr.Dataset:
    """Give one file its own identity, under the handle prefix of its input, if that has one."""
    prefix = re.match(r"hdl:[\d.]+/|", dataset.attrs.get("input_tracking_id", ""))
    assert prefix is not None
    return dataset.assign_attrs(
        creation_date=f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        tracking_id=f"{prefix[0]}{uuid.uuid4()}",
    )


def _element(*words: object) -> str:
    return NOT_IN_AN_ELEMENT.sub("-", "-".join(map(str, words))).strip("-")
