"""Finding the keys of a job that are wrong, or that do not go together, before anything is read."""

import itertools
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from xbias.cf.calendars import period_keys
from xbias.cf.presets import find_preset
from xbias.cf.quantity import Quantity
from xbias.core.options import FITS, PET, names_of
from xbias.correction.plan.extent import check_extent
from xbias.errors import XbiasError, suggestion, warn
from xbias.io.maps import map_files, with_maps
from xbias.io.write import check_suffix
from xbias.jobs.job.fits import fit_problems
from xbias.jobs.job.keys import Group, JobKeys, from_toml
from xbias.jobs.job.patterns import CATALOGUE, FIELD, filled, is_plain
from xbias.jobs.job.runs import Run
from xbias.jobs.job.schema import (
    INPUT_OPTIONS,
    ROLES,
)
from xbias.jobs.outputs.cordex import NOT_IN_AN_ELEMENT, OF_THE_MAKER
from xbias.jobs.requests import (
    YEARS,
)
from xbias.methods.daily_range import FOR_TASMIN_ALONE, ThroughTheRange
from xbias.methods.registry import chooser_of
from xbias.stages.in_order import FOR_THE_FIRST

_FIELDS = {
    "ref": ("variable",),
    "hist": ("variable", *Run._fields),
    "sim": ("variable", *Run._fields),
    "fit": ("variable", *Run._fields),
    "save_fit": ("variable", *Run._fields),
    "output": ("variable", *Run._fields, "years", "warming_level"),
}
_ELEVATIONS = ("source_elevation", "target_elevation")


def check_patterns(keys: JobKeys, groups: Sequence[Group]) -> None:
    job, patterns = keys.job, {("output", keys.job.output)}
    for group in groups:
        for name, role in itertools.product(group.ingredients, ROLES):
            found = keys.patterns(group, name, role)
            patterns |= {(role, pattern) for pattern in found or []}
            if found is None and role not in ("hist", keys.owner(group, name).fit and "ref"):
                keys.problems.append(f"{role}: this key is needed, to find {name}.")
    for settings in map(job.settings_for, job.variables):
        keys.problems += fit_problems(settings, report=job.report)
        patterns |= {(k, getattr(settings, k)) for k in names_of(FITS) if getattr(settings, k)}
    for role, pattern in sorted(patterns):
        if pattern.startswith(CATALOGUE) and not (keys.catalogue and role in ROLES[1:]):
            keys.problems.append(f"{role}: {CATALOGUE} is for hist and sim, with a catalogue.")
        for name in set(FIELD.findall(pattern)) - set(_FIELDS[role]):
            allowed = ", ".join(f"{{{each}}}" for each in _FIELDS[role])
            keys.problems.append(
                f"{role}: {{{name}}} is not one of {allowed}.{suggestion(name, _FIELDS[role])}"
            )
    for kind, listed in (job.listed | {"variable": list(job.variables)}).items():
        key, names, mark = f"{kind}s", listed or [], f"{{{kind}}}"
        used = any(mark in pattern for role, pattern in patterns if role == "sim")
        needed = len(names) > 1 or (not names and any(mark in each for _, each in patterns))
        if key != "variables" and needed and not used:
            keys.problems.append(f"sim: it needs {mark}, to tell the {key} apart.")
        for name in names:
            if not (isinstance(name, str) and is_plain(name)):
                keys.problems.append(f"{key}: {name!r} cannot be part of a file's name.")
    with keys.noting("output"):
        check_suffix(job.output)
    output = Path(job.output)
    if (YEARS in output.name) != bool(job.years_per_file) or YEARS in str(output.parent):
        keys.problems.append(f"output: years_per_file and {YEARS} in its name go together.")
    if job.years_per_file and output.suffix.lower() == ".csv":
        keys.problems.append("years_per_file: it is for NetCDF and Zarr, not for CSV.")
    _check_cordex(keys)
    if job.pool_members and not all(
        any("{member}" in each for each in keys.patterns(group, name, "hist") or [])
        for group in groups
        for name in group.ingredients
    ):
        keys.problems.append("pool_members: it needs {member} in hist.")


def _check_cordex(keys: JobKeys) -> None:
    job = keys.job
    if not job.cordex_adjust:
        given = [key for key in ("bc_info", *OF_THE_MAKER) if getattr(job, key)]
        keys.problems += [f"{key}: it goes with cordex_adjust = true." for key in given]
        return
    if NOT_IN_AN_ELEMENT.search(job.bc_info or ""):
        warn(f"bc_info = {job.bc_info!r}: the archive takes only letters, digits and '-'.")
    if lacking := [key for key in OF_THE_MAKER if not getattr(job, key)]:
        warn(f"CORDEX-Adjust asks who adjusted the data. Give the job {', '.join(lacking)}.")


def check_temperature_tables(keys: JobKeys, group: Group) -> None:
    """Refuse keys that would act on another variable than their table's, or on none."""
    lowest, highest = group.ingredients
    for name in group.names[1:]:
        given = keys.job.variables[name].model_dump(exclude_unset=True).keys()
        for key in sorted(given & FOR_TASMIN_ALONE):
            keys.problems.append(
                f"variables.{name}.{key}: in the temperature recipe it acts on {lowest} alone. "
                f"Move it to [variables.{lowest}], or give {name} a method of its own."
            )
        for key in sorted(given & set(names_of(INPUT_OPTIONS))) if name != highest else ():
            keys.problems.append(
                f"variables.{name}.{key}: {name} is not read, but made from {lowest} and "
                f"{highest}. Remove the key, or give {name} a method of its own."
            )


def check_options(keys: JobKeys, group: Group, runs: Sequence[Run]) -> None:
    settings, options = keys.settings(group)
    if keys.job.pool_members and options.get("members") is not None:
        raise XbiasError("members names a dimension here, which pool_members has no use for.")
    if from_toml(settings.train) is not None:
        period_keys(from_toml(settings.train))
    for name in group.ingredients[1:] if group.joint and group.joint.split else ():
        misplaced = keys.job.variables[name].options.keys() & set(FOR_THE_FIRST)
        if misplaced and not isinstance(group.joint, ThroughTheRange):
            first = group.ingredients[0]
            raise XbiasError(f"{min(misplaced)} would act on {first}, and not on {name}. Move it.")
    if len({bool(keys.patterns(group, name, "hist")) for name in group.ingredients}) > 1:
        raise XbiasError(f"hist is set for only some of {', '.join(group.ingredients)}.")
    if group.derive == "penman":
        given = keys.job.variables[group.names[0]].model_fields_set
        for key in sorted(key for key in given if key.endswith(("_var", "_units"))):
            raise XbiasError(f"{key} belongs in the table of the input that it is for.")
        unused = () if options.get("regrid") == "topographic" else _ELEVATIONS
        options = {k: v for k, v in options.items() if k not in (*names_of(PET), *unused)}
    elif misplaced := options.keys() & set(names_of(PET)):
        raise XbiasError(f"{misplaced.pop()} goes with derive = 'penman'.")
    maps = {name: str(path) for name, path in map_files(options).items()}
    choices = dict.fromkeys(
        tuple((name, filled(path, run._asdict())) for name, path in maps.items()) for run in runs
    )
    # The options are right if they are with any model's maps. Other models fail by themselves.
    errors = []
    for own in choices if maps else [()]:
        try:
            return _check_method(keys, group, options | dict(own))
        except XbiasError as error:
            errors.append(error)
    if errors:
        raise errors[0]


def _check_method(keys: JobKeys, group: Group, options: dict[str, Any]) -> None:
    options = with_maps(options, keys.folder)
    options.pop("target", None)
    check_extent(options.pop("period", None), options.pop("region", None))
    method, name = options.pop("method", None), group.names[0]
    if group.joint or method or find_preset(name, {}):
        chooser = chooser_of(method, options)
        for part in dict.fromkeys(chain(*group.joint.gives.values())) if group.joint else [name]:
            chooser._for(Quantity("sim", part, None, find_preset(part, {})), group.joint)
