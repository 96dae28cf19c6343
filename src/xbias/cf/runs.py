"""Telling model runs apart by the global attributes of CMIP, CORDEX and their like."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from xbias.cf.axes import Data
from xbias.errors import XbiasError, warn

Attributes = Mapping[Any, Any]

#: For each part of a run's identity, the attributes that may state it, the most telling first.
_FACETS = {
    "model": ("source_id", "model_id"),
    "driving model": ("driving_source_id", "driving_model_id"),
    "member": (
        "driving_variant_label",
        "driving_model_ensemble_member",
        "variant_label",
        "member_id",
        "ensemble_member",
    ),
    "start year": ("sub_experiment_id",),
    "experiment": ("driving_experiment_id", "experiment_id", "driving_experiment_name", "scenario"),
    "model version": ("version_realization", "rcm_version_id"),
}
#: A run that branches from another says so here, and may then differ from it.
_PARENTS = {
    "model": ("parent_source_id",),
    "member": ("parent_variant_label", "parent_experiment_rip"),
    "experiment": ("parent_experiment_id",),
}
_CMIP5_MEMBER = {"r": "realization", "i": "initialization_method", "p": "physics_version"}
_HISTORICAL = re.compile(r"(esm)?hist(orical)?(ext|1950)?|20c3m|past1000")
_SCENARIO = re.compile(r"(esm)?(ssp|rcp|sres).*|highresfuture")


def require_one_run(files: Iterable[tuple[object, Attributes]]) -> None:
    """Refuse files, given in date order with their attributes, that are not of one simulation."""
    last: dict[str, tuple[object, str]] = {}
    for path, attrs in files:
        run = identity_of(attrs)
        branches = "experiment" in run.keys() & last.keys() and not _same(
            run["experiment"], last["experiment"][1]
        )
        for facet, value in run.items():
            other, before = last.get(facet, (path, value))
            last[facet] = path, value
            parent = _stated(attrs, _PARENTS.get(facet, ())) if branches else ""
            if _same(before, value) or _same(before, parent):
                continue
            if facet == "experiment" and _continues(before, value):
                continue
            told = f"The {facet} is {before!r} in {other} and {value!r} in {path}"
            if _is_another_run(facet, before, value):
                raise XbiasError(
                    f"{told}, so they are not one series. Narrow the pattern to one run, and "
                    "correct the others separately."
                )
            warn(f"{told}. They are joined as one series: check that one continues the other.")


def warn_of_other_run(*files: tuple[object, Attributes]) -> None:
    """Warn if two files of different variables, for the same dates, come from different runs."""
    (path, one), (other_path, other) = ((path, identity_of(attrs)) for path, attrs in files)
    for facet in one:
        if not _same(one[facet], other.get(facet, one[facet])):
            warn(
                f"The {facet} is {one[facet]!r} in {path} and {other[facet]!r} in {other_path}, so "
                "their variables do not describe the same days. Narrow the pattern to one run."
            )
            return


def other_model(one: Mapping[str, str], other: Mapping[str, str]) -> tuple[str, str] | None:
    """Give the two names, if two results of ``run_of`` differ in the model or the driving model."""
    pairs = ((one[f], other[f]) for f in ("model", "driving model") if f in one and f in other)
    return next((pair for pair in pairs if not _same(*pair)), None)


def run_of(data: Data) -> dict[str, str]:
    """Give what model output says of its run. A variable from ``xbias.open`` has its file's."""
    run = data.encoding.get("run", {}) | _facets(data.attrs)
    # A model that was selected from an ensemble may still have the attributes of the first.
    for name in ("model", *_FACETS["model"]):
        if name in data.coords and data.coords[name].ndim == 0:
            run["model"] = str(data.coords[name].item())
    return run


def identity_of(attrs: Attributes) -> dict[str, str]:
    """Give what a file says of its run. Observations, which name no experiment, give nothing."""
    found = _facets(attrs)
    return found if "experiment" in found or "member" in found else {}


def _facets(attrs: Attributes) -> dict[str, str]:
    found = {facet: _stated(attrs, names) for facet, names in _FACETS.items()}
    if not found["member"] and "realization" in attrs:
        parts = (f"{letter}{attrs.get(name, 1)}" for letter, name in _CMIP5_MEMBER.items())
        found["member"] = "".join(parts)
    return {facet: value for facet, value in found.items() if value}


def _stated(attrs: Attributes, names: tuple[str, ...]) -> str:
    values = (str(attrs.get(name, "")).strip() for name in names)
    return next((value for value in values if plain_name(value) not in ("", "none", "na")), "")


def is_historical(experiment: str) -> bool:
    return bool(_HISTORICAL.fullmatch(plain_name(experiment)))


def plain_name(value: str) -> str:
    """Spell a name so that "SSP5-8.5" and "ssp585" agree."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFC", value).lower())


def _same(one: str, other: str) -> bool:
    """CORDEX files name one model with its institute in front, or without."""
    short, long = sorted((one.lower(), other.lower()), key=len)
    return plain_name(short) == plain_name(long) or (bool(short) and long.endswith(f"-{short}"))


def _continues(before: str, after: str) -> bool:
    follows = _SCENARIO.fullmatch(plain_name(after)) or is_historical(after)
    return is_historical(before) and bool(follows)


def _is_another_run(facet: str, before: str, after: str) -> bool:
    """A new version, or an experiment of a name that is not known here, may continue a run."""
    if facet == "experiment":
        return all(_SCENARIO.fullmatch(plain_name(each)) for each in (before, after))
    return facet != "model version"
