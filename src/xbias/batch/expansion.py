"""From a job file to its outputs: a run for each model and experiment, and the recipes."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

from xbias.batch.job import Job, Settings, refusal, unknown_keys, variable_keys
from xbias.batch.orders import YEARS, Batch, Form, Input, Order, Output
from xbias.batch.outputs import stored_name
from xbias.batch.patterns import FIELD, filled, located, matches
from xbias.batch.planning import PET_OPTIONS
from xbias.cf.calendars import period_keys
from xbias.cf.presets import find_preset, synonyms
from xbias.cf.quantity import Quantity
from xbias.derived.pet import PET_INPUTS
from xbias.derived.temperature import EXTREMES, FOR_TASMIN_ALONE, TEMPERATURES, recipe_methods
from xbias.errors import XbiasError, suggestion, warn
from xbias.io.maps import map_files, with_maps
from xbias.io.write import check_suffix
from xbias.methods.registry import choose_method

_ROLES = ("ref", "hist", "sim")
_FIELDS = {
    "ref": ("variable",),
    "hist": ("variable", "model", "experiment"),
    "sim": ("variable", "model", "experiment"),
    "output": ("variable", "model", "experiment", "years"),
}
_ELEVATIONS = ("source_elevation", "target_elevation")
_INPUT_KEYS = Settings.model_fields.keys() - {"train", "flags", "derive"}

#: A model and an experiment; either is None if the job has no such thing.
Run = tuple[Any, Any]


@dataclass(frozen=True)
class _Group:
    """Variables that one order makes."""

    names: tuple[str, ...]
    ingredients: tuple[str, ...]
    recipe: str | None = None


def batches_of(job: Job, path: Path, problems: Sequence[str] = ()) -> list[Batch]:
    """List the outputs of the job file at ``path``, or refuse it with all its ``problems``."""
    unknown = unknown_keys(job.model_dump(exclude_unset=True))
    return _Expansion(job, path, [*problems, *unknown]).batches()


def _value(value: Any) -> Any:
    """TOML has neither None nor tuples."""
    if isinstance(value, list):
        return tuple(map(_value, value))
    if isinstance(value, dict):
        return {key: _value(each) for key, each in value.items()}
    if isinstance(value, str) and value.strip().lower() == "none":
        return None
    return value.isoformat() if isinstance(value, date) else value


@dataclass
class _Expansion:
    job: Job
    path: Path
    problems: list[str] = field(default_factory=list)
    #: One object for equal inputs, so that their files are looked at once.
    inputs: dict[Input, Input] = field(default_factory=dict)
    #: Likewise, so that reports and a historical experiment share one correction of hist.
    orders: dict[str, Order] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.path.absolute().parent.resolve()

    @contextmanager
    def noting(self, where: str) -> Iterator[None]:
        try:
            yield
        except XbiasError as error:
            self.problems.append(f"{where}: {error}")

    def batches(self) -> list[Batch]:
        job, groups = self.job, self._groups()
        self._check_patterns(groups)
        runs = [] if self.problems else self._runs(groups)
        for group in groups:
            if group.recipe == "temperature":
                self._check_temperature_tables(group)
            with self.noting(f"variables.{group.names[0]}"):
                self._check_options(group, runs[0] if runs else None)
        if self.problems:
            raise refusal(self.path, self.problems)

        form = Form(**{name: getattr(job, name) for name in Form.__dataclass_fields__})
        apart = "{variable}" in job.output
        batches: dict[tuple[Any, ...], Batch] = {}
        for together in [[group] for group in groups] if apart else [groups]:
            for model, experiment in runs:
                orders = [self._order(group, model, experiment) for group in together]
                made = {name: order for order in orders for name in order.names}
                for some in [{name: made[name]} for name in made] if apart else [made]:
                    variable = stored_name(next(iter(some)), form)
                    values = {"variable": variable, "model": model, "experiment": experiment}
                    path = self.folder / Path(filled(job.output, values)).expanduser()
                    evaluated = {o: self._evaluated(o, model) for o in some.values() if job.report}
                    output = Output(path, some, form, evaluated, model, experiment)
                    batches.setdefault((together[0], model), []).append(output)
        paths = [output.path.resolve() for batch in batches.values() for output in batch]
        if len(set(paths)) < len(paths):
            lacking = [f"{{{n}}}" for n in ("model", "experiment") if f"{{{n}}}" not in job.output]
            remedy = f"Put {' or '.join(lacking)} in it." if lacking else "Use distinct names."
            raise refusal(self.path, [f"output: several results would get the same name. {remedy}"])
        return list(batches.values())

    def _groups(self) -> list[_Group]:
        settings = {name: self.job.settings_for(name) for name in self.job.variables}
        usual = {synonyms(name)[0]: name for name, each in settings.items() if not each.derive}
        heat = [usual[name] for name in TEMPERATURES if name in usual]
        heat = [name for name in heat if _value(settings[name].options.get("method")) is None]
        groups = []
        if all(usual.get(name) in heat for name in EXTREMES):
            groups.append(_Group(tuple(heat), tuple(heat[:2]), "temperature"))
        for name, each in settings.items():
            if each.derive:
                ingredients = tuple(usual.get(n.lower(), n) for n in PET_INPUTS)
                groups.append(_Group((name,), ingredients, each.derive))
            elif not (groups and name in groups[0].names):
                groups.append(_Group((name,), (name,)))
        return groups

    def _owner(self, group: _Group, name: str) -> Settings:
        """An ingredient is read as its own table says, if it has one."""
        return self.job.settings_for(name if name in self.job.variables else group.names[0])

    def _patterns(self, group: _Group, name: str, role: str) -> list[str] | None:
        return getattr(self._owner(group, name), role)

    def _check_patterns(self, groups: Sequence[_Group]) -> None:
        job, patterns = self.job, {("output", self.job.output)}
        for group in groups:
            for name, role in itertools.product(group.ingredients, _ROLES):
                found = self._patterns(group, name, role)
                patterns |= {(role, pattern) for pattern in found or []}
                if found is None and role != "hist":
                    self.problems.append(f"{role}: this key is needed, to find {name}.")
        for role, pattern in sorted(patterns):
            for name in set(FIELD.findall(pattern)) - set(_FIELDS[role]):
                allowed = ", ".join(f"{{{each}}}" for each in _FIELDS[role])
                self.problems.append(
                    f"{role}: {{{name}}} is not one of {allowed}.{suggestion(name, _FIELDS[role])}"
                )
        for key in ("models", "experiments", "variables"):
            names, mark = getattr(job, key) or [], f"{{{key[:-1]}}}"
            used = any(mark in pattern for role, pattern in patterns if role == "sim")
            needed = len(names) > 1 or (not names and any(mark in each for _, each in patterns))
            if key != "variables" and needed and not used:
                self.problems.append(f"sim: it needs {mark}, to tell the {key} apart.")
            for name in names:
                if re.search(r"[/\\{}]|^\.*$", name):
                    self.problems.append(f"{key}: {name!r} cannot be part of a file's name.")
        with self.noting("output"):
            check_suffix(job.output)
        output = Path(job.output)
        if (YEARS in output.name) != bool(job.years_per_file) or YEARS in str(output.parent):
            self.problems.append(f"output: years_per_file and {YEARS} in its name go together.")
        if job.years_per_file and output.suffix.lower() == ".csv":
            self.problems.append("years_per_file: it is for NetCDF and Zarr, not for CSV.")
        if job.bc_info and not job.cordex_adjust:
            self.problems.append("bc_info: it goes with cordex_adjust = true.")

    def _runs(self, groups: Sequence[_Group]) -> list[Run]:
        """Give the listed models and experiments; find the others from any variable's sim."""
        listed: dict[str, Any] = {"model": self.job.models, "experiment": self.job.experiments}
        sims = {
            name: self._patterns(group, name, "sim") or []
            for group in groups
            for name in group.ingredients
        }
        fields = {p: set(FIELD.findall(p)) for patterns in sims.values() for p in patterns}
        unknown = {n for n in listed if not listed[n] and any(n in f for f in fields.values())}
        given = itertools.product(*(dict.fromkeys(each or [None]) for each in listed.values()))
        if not unknown:
            return [(model, experiment) for model, experiment in given]
        most = max(len(each & unknown) for each in fields.values())
        telling = {
            name: pattern
            for name, patterns in sims.items()
            for pattern in reversed(patterns)
            if len(fields[pattern] & unknown) == most
        }
        runs: list[Run] = []
        for run in given:
            values: dict[str, Any] = dict(zip(listed, run, strict=True))
            tried = dict.fromkeys(
                located(self.folder, pattern, values | {"variable": name})
                for name, pattern in telling.items()
            )
            found = [values | each for pattern in tried for each in matches(pattern, unknown)]
            if not found:
                self.problems.append(f"sim: no file matches {' or '.join(map(repr, tried))}.")
            runs += [(each["model"], each["experiment"]) for each in found]
        for model in dict.fromkeys(model for model, _ in runs):
            if lacking := [e for e in self.job.experiments or [] if (model, e) not in runs]:
                warn(f"{model} has no sim files for {', '.join(lacking)}, so gets no such output.")
        return list(dict.fromkeys(runs))

    def _settings(self, group: _Group) -> tuple[Settings, dict[str, Any]]:
        """Give a group's settings and options. Those of the recipe's variables are merged."""
        settings, own = self.job.settings_for(group.names[0]), dict[str, Any]()
        for name in group.names:
            table = self.job.variables[name].model_dump(exclude_unset=True)
            for key in table.keys() & {*self.job.variables[name].options, "train", "flags"}:
                if own.setdefault(key, table[key]) != table[key]:
                    raise XbiasError(
                        f"{' and '.join(group.names)} are corrected together, so they need the "
                        f"same {key}. To correct them apart, give each a method."
                    )
        settings = Settings(**settings.model_dump(exclude_unset=True) | own)
        # Unknown keys are reported already, and must not hide the faults of the others.
        known = variable_keys()
        return settings, {k: _value(value) for k, value in settings.options.items() if k in known}

    def _order(self, group: _Group, model: str | None, experiment: str | None) -> Order:
        settings, options = self._settings(group)
        values = {"model": model, "experiment": experiment}
        for name, path in map_files(options).items():
            options[name] = self.folder / filled(str(path), values)
        inputs = {
            role: tuple(self._input(group, name, role, values) for name in group.ingredients)
            for role in _ROLES
            if all(self._patterns(group, name, role) for name in group.ingredients)
        }
        train = _value(settings.train)
        order = Order(group.names, inputs, options, train, group.recipe, flags=settings.flags)
        return self.orders.setdefault(repr((model, order)), order)

    def _evaluated(self, order: Order, model: str | None) -> tuple[Order, ...]:
        """A report needs the observed years corrected too, and on the cells of ref."""
        options = {key: value for key, value in order.options.items() if key != "target"}
        sims = dict.fromkeys([order.inputs.get("hist", order.inputs["sim"]), order.inputs["sim"]])
        wanted = (replace(order, inputs={**order.inputs, "sim": s}, options=options) for s in sims)
        return tuple(self.orders.setdefault(repr((model, each)), each) for each in wanted)

    def _input(self, group: _Group, name: str, role: str, values: Mapping[str, Any]) -> Input:
        own, owner = self.job.settings_for(name), self._owner(group, name)
        patterns = self._patterns(group, name, role) or []
        alias = getattr(own, f"{role}_var") or (own.sim_var if role == "hist" else None)
        units = getattr(own, f"{role}_units")
        made = Input(
            tuple(located(self.folder, each, {"variable": name, **values}) for each in patterns),
            name,
            alias,
            units,
            own.sim_units if role == "hist" and units is None else None,
            self.folder / Path(owner.stations).expanduser() if owner.stations else None,
            owner.date_order,
            owner.encoding,
        )
        return self.inputs.setdefault(made, made)

    def _check_temperature_tables(self, group: _Group) -> None:
        """Refuse keys that would act on another variable than their table's, or on none."""
        lowest, highest = group.ingredients
        for name in group.names[1:]:
            given = self.job.variables[name].model_dump(exclude_unset=True).keys()
            for key in sorted(given & FOR_TASMIN_ALONE):
                self.problems.append(
                    f"variables.{name}.{key}: in the temperature recipe it acts on {lowest} alone. "
                    f"Move it to [variables.{lowest}], or give {name} a method of its own."
                )
            for key in sorted(given & _INPUT_KEYS) if name != highest else ():
                self.problems.append(
                    f"variables.{name}.{key}: {name} is not read, but made from {lowest} and "
                    f"{highest}. Remove the key, or give {name} a method of its own."
                )

    def _check_options(self, group: _Group, run: Run | None) -> None:
        settings, options = self._settings(group)
        if _value(settings.train) is not None:
            period_keys(_value(settings.train))
        if len({bool(self._patterns(group, name, "hist")) for name in group.ingredients}) > 1:
            raise XbiasError(f"hist is set for only some of {', '.join(group.ingredients)}.")
        if group.recipe == "penman":
            given = self.job.variables[group.names[0]].model_fields_set
            for key in sorted(key for key in given if key.endswith(("_var", "_units"))):
                raise XbiasError(f"{key} belongs in the table of the input that it is for.")
            unused = () if options.get("regrid") == "topographic" else _ELEVATIONS
            options = {k: v for k, v in options.items() if k not in (*PET_OPTIONS, *unused)}
        elif misplaced := options.keys() & set(PET_OPTIONS):
            raise XbiasError(f"{misplaced.pop()} goes with derive = 'penman'.")
        if maps := map_files(options):
            if run is None:
                return
            values = dict(zip(("model", "experiment"), run, strict=True))
            options |= {name: filled(str(path), values) for name, path in maps.items()}
        options = with_maps(options, self.folder)
        options.pop("target", None)
        method, name = options.pop("method", None), group.names[0]
        if group.recipe == "temperature":
            recipe_methods(options)
        elif method or find_preset(name, {}):
            choose_method(method, options, Quantity("sim", name, None, find_preset(name, {})))
