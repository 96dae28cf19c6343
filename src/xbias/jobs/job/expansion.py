"""From a job file to its outputs: those of each run, and the recipes."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain
from pathlib import Path
from typing import Any

from xbias.cf.calendars import period_keys
from xbias.cf.presets import find_preset, synonyms
from xbias.cf.quantity import Quantity
from xbias.climate_indices.horizons import Horizons
from xbias.core.joint import Joint
from xbias.core.options import FITS, PET, READING, names_of
from xbias.correction.fits.fit import Fit
from xbias.correction.plan.extent import check_extent
from xbias.correction.plan.members import MEMBER
from xbias.correction.plan.variables import together
from xbias.derived.pet import PET_INPUTS
from xbias.errors import XbiasError, suggestion, unspelled, warn
from xbias.hourly.clock import Clock
from xbias.io.maps import map_files, with_maps
from xbias.io.roles import HowToRead
from xbias.io.write import check_suffix
from xbias.jobs.job.catalogue import Catalogue
from xbias.jobs.job.fits import fit_output, fit_problems, name_clashes, using, warn_of_shared_fits
from xbias.jobs.job.levels import OF_YEARS, AtLevel, JobLevels
from xbias.jobs.job.patterns import CATALOGUE, FIELD, filled, is_plain, located, matches, path_of
from xbias.jobs.job.regions import past_output, region_problems, without_repeated_pasts
from xbias.jobs.job.runs import Run, members_in, runs_of
from xbias.jobs.job.schema import (
    INPUT_OPTIONS,
    ROLES,
    VARIABLE_KEYS,
    Job,
    VariableSettings,
    refusal,
    unknown_keys,
)
from xbias.jobs.outputs.cordex import NOT_IN_AN_ELEMENT, OF_THE_MAKER
from xbias.jobs.outputs.files import stored_name
from xbias.jobs.requests import (
    SHARED_OPTIONS,
    YEARS,
    Batch,
    InputFiles,
    Output,
    OutputForm,
    Request,
)
from xbias.methods.daily_range import FOR_TASMIN_ALONE, ThroughTheRange
from xbias.methods.loading import load_fit
from xbias.methods.registry import chooser_of, method_named
from xbias.remote.urls import url_of
from xbias.stages.in_order import FOR_THE_FIRST, TEMPERATURES, family_of, temperatures_in_order

_FIELDS = {
    "ref": ("variable",),
    "hist": ("variable", *Run._fields),
    "sim": ("variable", *Run._fields),
    "fit": ("variable", *Run._fields),
    "save_fit": ("variable", *Run._fields),
    "output": ("variable", *Run._fields, "years", "warming_level"),
}
#: The options, besides the method, that say which variables go together.
_GROUPING = ("dependence", "downscale", "persistence")
_FROM_A_CATALOGUE = {"hist": [f"{CATALOGUE}historical"], "sim": [f"{CATALOGUE}{{experiment}}"]}
_ELEVATIONS = ("source_elevation", "target_elevation")


@dataclass(frozen=True)
class _Group:
    """Variables that one request makes."""

    names: tuple[str, ...]
    ingredients: tuple[str, ...]
    derive: str | None = None
    joint: Joint | None = None
    #: If they are reordered together: those that are corrected apart.
    merged: tuple["_Group", ...] = ()

    @property
    def batch(self) -> str:
        """Variables that bound each other share a batch even if corrected apart, to be compared."""
        return family_of(synonyms(self.names[0])[0])


def batches_of(
    job: Job, path: Path, problems: Sequence[str] = (), levels: JobLevels | None = None
) -> list[Batch]:
    """List the outputs of the job file at ``path``, or refuse it with all its ``problems``.

    ``levels`` comes to hold the runs that never reach a warming level.
    """
    levels = levels or JobLevels(job, path)
    unknown = unknown_keys(job.model_dump(exclude_unset=True))
    shared, problems = _Expansion(job, path, levels), [*problems, *unknown]
    catalogue = shared.read_catalogue()
    if shared.problems:
        raise refusal(path, problems + shared.problems)
    shared.problems += [*problems, *levels.problems(), *region_problems(job)]
    shared.check(catalogue)
    parts, problems = [shared], shared.problems + shared.faults_of_models()
    for name in job.for_model if not problems else ():
        parts.append(own := replace(shared, job=job.of_model(name), problems=[]))
        own.check(catalogue)
        problems += [f"for_model.{name}: {each}" for each in own.problems]
    if problems:
        raise refusal(path, problems)
    batches = [batch for part in parts for batch in part.batches()]
    outputs = list(chain(*batches))
    if problems := list(_faults_of_outputs(job, outputs, shared.unfound.values())):
        raise refusal(path, problems)
    warn_of_shared_fits(outputs)
    return batches


def _faults_of_outputs(
    job: Job, outputs: Sequence[Output], of_catalogue: Collection[str]
) -> Iterator[str]:
    unusable = [request.problem for output in outputs for request in output.requests]
    if not outputs and job.warming_level is not None:
        yield f"warming_level: no run reaches {job.warming_level} K of global warming."
    elif all(unusable):
        for each in filter(None, unusable):
            key = "catalogue" if each in of_catalogue else "fit"
            yield each if each.startswith(OF_YEARS) else f"{key}: {each}"
    elif len({output.path.resolve() for output in outputs}) < len(outputs):
        varied = [n for n in Run._fields if len({getattr(each, n) for each in outputs}) > 1]
        lacking = [f"{{{n}}}" for n in varied if f"{{{n}}}" not in job.output]
        remedy = f"Put {' or '.join(lacking)} in it." if lacking else "Use distinct names."
        yield f"output: several results would get the same name. {remedy}"
    else:
        yield from name_clashes(outputs)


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
    """The outputs of the models that share their settings. ``check`` comes first."""

    job: Job
    path: Path
    levels: JobLevels
    problems: list[str] = field(default_factory=list)
    #: One object for equal inputs, so that their files are looked at once.
    inputs: dict[InputFiles, InputFiles] = field(default_factory=dict)
    #: Likewise, so that reports and a historical experiment share one correction of hist.
    requests: dict[str, Request] = field(default_factory=dict)
    fits: dict[Path, Fit] = field(default_factory=dict)
    #: The rows that fit the query, and why they give no files for an input.
    catalogue: Catalogue | None = None
    unfound: dict[InputFiles, str] = field(default_factory=dict)
    groups: Sequence[_Group] = ()
    runs: Sequence[Run] = ()

    @property
    def folder(self) -> Path:
        return self.path.absolute().parent.resolve()

    @contextmanager
    def noting(self, where: str) -> Iterator[None]:
        try:
            yield
        except XbiasError as error:
            self.problems.append(f"{where}: {unspelled(error)}")

    def read_catalogue(self) -> Catalogue | None:
        if place := self.job.catalogue:
            with self.noting("catalogue"):
                place = url_of(place) or str(self.folder / Path(place).expanduser())
                return Catalogue.read(place, self.job.catalogue_columns)
        return None

    def faults_of_models(self) -> list[str]:
        """Check that each table of a model is for one of the job's, and for its variables."""
        job, faults = self.job, []
        known = job.models or sorted({run.model for run in self.runs if run.model})
        for name, own in job.for_model.items():
            has_own_files = not job.models and known and (own.sim or own.query)
            if (job.models or self.runs) and name not in known and not has_own_files:
                remedy = suggestion(name, known) or " List it in models."
                faults.append(f"for_model.{name}: the job has no such model.{remedy}")
            faults += [
                f"for_model.{name}.variables.{each}: the job has no such variable."
                + suggestion(each, job.variables)
                for each in own.variables.keys() - job.variables.keys()
            ]
        return faults

    def check(self, catalogue: Catalogue | None) -> None:
        """Find the groups of variables and the runs, and note what is wrong with their keys."""
        groups = self._groups()
        if catalogue:
            with self.noting("query"):
                self.catalogue = catalogue  # Its columns serve the other checks in any case.
                self.catalogue = catalogue.search(self.job.query)
        elif given := [key for key in ("query", "catalogue_columns") if getattr(self.job, key)]:
            self.problems += [f"{key}: it goes with catalogue." for key in given]
        self._check_patterns(groups)
        self._index_options()
        with self.noting("sub-daily data"):
            Clock.of(self.job)
        self.runs = runs = [] if self.problems else self._runs(groups)
        for group in groups:
            if isinstance(group.joint, ThroughTheRange):
                self._check_temperature_tables(group)
            with self.noting(f"variables.{group.names[0]}"):
                self._check_options(group, runs)
        self.groups = groups if self.problems else self._reordered_together(groups)

    def batches(self) -> list[Batch]:
        job, groups = self.job, self.groups
        runs = [run for run in self.runs if run.model not in job.for_model]
        batches: dict[tuple[Any, ...], Batch] = {}
        for some_groups in (
            [[group] for group in groups] if "{variable}" in job.output else [groups]
        ):
            for run in runs:
                whole = [self._request(group, run) for group in some_groups]
                for at in self.levels.of(run, whole[0]):
                    requests = [self._shared(at.cut(each), run) for each in whole]
                    key = some_groups[0].batch, run.model, run.member
                    batches.setdefault(key, []).extend(self._outputs(requests, run, at))
        return [without_repeated_pasts(each) if job.regions else each for each in batches.values()]

    def _outputs(self, as_given: Sequence[Request], run: Run, at: AtLevel) -> Iterator[Output]:
        """Give a run's output of these requests, or one for each of their variables."""
        job, index_options = self.job, self._index_options() | at.index_options
        form = OutputForm(**{name: getattr(job, name) for name in OutputForm.__dataclass_fields__})
        given = {self._from_fit(each, run): each for each in as_given}
        fits = tuple(
            fit_output(each, path, run.model, run.member)
            for each in given
            if (path := self._fit_path("save_fit", each, run))
        )
        made = {name: request for request in given for name in request.names}
        for some in [{name: made[name]} for name in made] if "{variable}" in job.output else [made]:
            variable = stored_name(next(iter(some)), form)
            values = {"variable": variable, "warming_level": at.label, **run._asdict()}
            name = path_of(self.folder, job.output, values)
            evaluated = {o: self._evaluated(o, run) for o in some.values() if job.report}
            indexed = {o: self._indexed(o, given[o], run) for o in some.values() if job.indices}
            output = Output(
                name, some, form, evaluated, *run, indexed, index_options, fits, at.level
            )
            yield output
            if job.regions and (past := past_output(job, self.folder, output, values)):
                yield past

    def _fit_path(self, key: str, request: Request, run: Run) -> Path | None:
        """Variables that go together share one fit, which is named after the first of them."""
        name = request.inputs["sim"][0].name if not request.derive else request.names[0]
        pattern = getattr(self.job.settings_for(name), key)
        return pattern and path_of(self.folder, pattern, {"variable": name, **run._asdict()})

    def _from_fit(self, request: Request, run: Run) -> Request:
        if (path := self._fit_path("fit", request, run)) is None:
            return request
        if path not in self.fits:
            try:
                self.fits[path] = load_fit(path)
            except (XbiasError, OSError) as error:
                return replace(request, problem=unspelled(error))
        return using(request, self.fits[path], reads_hist=self._has_baseline)

    def _groups(self) -> list[_Group]:
        settings = {name: self.job.settings_for(name) for name in self.job.variables}
        methods = {n: _value(s.options.get("method")) for n, s in settings.items() if not s.derive}
        groups = []
        stages = {
            name: {k: v for k in _GROUPING if (v := _value(settings[name].options.get(k)))}
            for name in methods
        }
        for way in dict.fromkeys(repr((methods[name], stages[name])) for name in methods):
            names = [name for name in methods if repr((methods[name], stages[name])) == way]
            method, stage = methods[names[0]], stages[names[0]]
            if str(method).lower() == "auto":
                names = [name for name in names if not self._stands_apart(name, names)]
            # A wrong name is reported with the other faults of its table.
            with suppress(XbiasError):
                for joint, joined in together(chooser_of(method, stage), names):
                    if set(joint.reads) <= set(joined):
                        reads = tuple(joined[name] for name in joint.reads)
                        groups.append(_Group(tuple(joined.values()), reads, joint=joint))
        usual = {synonyms(name)[0]: name for name in methods}
        for name, each in settings.items():
            if each.derive:
                ingredients = tuple(usual.get(n.lower(), n) for n in PET_INPUTS)
                groups.append(_Group((name,), ingredients, each.derive))
            elif not any(name in group.names for group in groups):
                groups.append(_Group((name,), (name,)))
        return groups

    def _stands_apart(self, name: str, others: Sequence[str]) -> bool:
        """Tell if a variable has inputs, options or a fit of its own, unlike those that it bounds.

        It is then corrected alone, and its inversions are counted. The temperatures never are.
        """
        usual, own = synonyms(name)[0], self.job.settings_for(name)
        kin = [each for each in others if family_of(synonyms(each)[0]) == family_of(usual)]

        def keys(of: VariableSettings) -> tuple[Any, ...]:
            return of.options, of.train, of.flags, of.ref, of.hist, of.sim

        differs = any(keys(self.job.settings_for(each)) != keys(own) for each in kin)
        return usual not in TEMPERATURES and bool(differs or own.fit or own.save_fit)

    def _reordered_together(self, groups: Sequence[_Group]) -> list[_Group]:
        """Make one group of all that have a stage for dependence."""
        options = {group: self._settings(group)[1] for group in groups}
        merged = tuple(
            group
            for group, own in options.items()
            if own.get("dependence") or method_named(own.get("method") or "qdm").dependence
        )
        for group in (each for each in merged if each.derive):
            self.problems.append(
                f"variables.{group.names[0]}: a derived variable cannot be reordered with others. "
                "Give it dependence = 'none', and a method other than mbcn."
            )
        if len(merged) < 2:
            return list(groups)
        names = tuple(name for each in merged for name in each.names)
        ordered = temperatures_in_order({synonyms(name)[0] for name in names})
        if ordered and sum(synonyms(g.names[0])[0] in ordered.reads for g in merged) > 1:
            self.problems.append(
                f"variables: {', '.join(ordered.reads)} need the same method and dependence, to "
                "stay in order when they are reordered."
            )
        shared = {
            "hist": [bool(self._patterns(g, g.ingredients[0], "hist")) for g in merged],
            "train": [_value(self._settings(g)[0].train) for g in merged],
            "flags": [self._settings(g)[0].flags for g in merged],
        } | {key: [options[g].get(key) for g in merged] for key in SHARED_OPTIONS}
        for key in (key for key, found in shared.items() if len(set(map(repr, found))) > 1):
            self.problems.append(
                f"{key}: {', '.join(names)} are reordered together, so all need it set alike."
            )
        ingredients = tuple(name for each in merged for name in each.ingredients)
        return [*(g for g in groups if g not in merged), _Group(names, ingredients, merged=merged)]

    def _owner(self, group: _Group, name: str) -> VariableSettings:
        """An ingredient is read as its own table says, if it has one."""
        return self.job.settings_for(name if name in self.job.variables else group.names[0])

    def _patterns(self, group: _Group, name: str, role: str) -> list[str] | None:
        owner = self._owner(group, name)
        patterns = getattr(owner, role)
        if not self.catalogue or role == "ref":
            return patterns
        if role == "sim" or not owner.fit or self._has_baseline:
            is_listed = any(each.startswith(CATALOGUE) for each in owner.sim or [CATALOGUE])
            patterns = patterns or (_FROM_A_CATALOGUE[role] if is_listed else None)
        alias = HowToRead.of(role, self.job.settings_for(name).model_dump()).alias
        return patterns and [
            self.catalogue.pattern(each, alias) if each.startswith(CATALOGUE) else each
            for each in patterns
        ]

    def _matches(self, pattern: str, unknown: Collection[str]) -> list[dict[str, str]]:
        is_listed = self.catalogue and pattern.startswith(CATALOGUE)
        return (self.catalogue.matches if is_listed else matches)(pattern, unknown)  # type: ignore[union-attr]

    def _check_patterns(self, groups: Sequence[_Group]) -> None:
        job, patterns = self.job, {("output", self.job.output)}
        for group in groups:
            for name, role in itertools.product(group.ingredients, ROLES):
                found = self._patterns(group, name, role)
                patterns |= {(role, pattern) for pattern in found or []}
                if found is None and role not in ("hist", self._owner(group, name).fit and "ref"):
                    self.problems.append(f"{role}: this key is needed, to find {name}.")
        for settings in map(job.settings_for, job.variables):
            self.problems += fit_problems(settings, report=job.report)
            patterns |= {(k, getattr(settings, k)) for k in names_of(FITS) if getattr(settings, k)}
        for role, pattern in sorted(patterns):
            if pattern.startswith(CATALOGUE) and not (self.catalogue and role in ROLES[1:]):
                self.problems.append(f"{role}: {CATALOGUE} is for hist and sim, with a catalogue.")
            for name in set(FIELD.findall(pattern)) - set(_FIELDS[role]):
                allowed = ", ".join(f"{{{each}}}" for each in _FIELDS[role])
                self.problems.append(
                    f"{role}: {{{name}}} is not one of {allowed}.{suggestion(name, _FIELDS[role])}"
                )
        for kind, listed in (job.listed | {"variable": list(job.variables)}).items():
            key, names, mark = f"{kind}s", listed or [], f"{{{kind}}}"
            used = any(mark in pattern for role, pattern in patterns if role == "sim")
            needed = len(names) > 1 or (not names and any(mark in each for _, each in patterns))
            if key != "variables" and needed and not used:
                self.problems.append(f"sim: it needs {mark}, to tell the {key} apart.")
            for name in names:
                if not (isinstance(name, str) and is_plain(name)):
                    self.problems.append(f"{key}: {name!r} cannot be part of a file's name.")
        with self.noting("output"):
            check_suffix(job.output)
        output = Path(job.output)
        if (YEARS in output.name) != bool(job.years_per_file) or YEARS in str(output.parent):
            self.problems.append(f"output: years_per_file and {YEARS} in its name go together.")
        if job.years_per_file and output.suffix.lower() == ".csv":
            self.problems.append("years_per_file: it is for NetCDF and Zarr, not for CSV.")
        self._check_cordex()
        if job.pool_members and not all(
            any("{member}" in each for each in self._patterns(group, name, "hist") or [])
            for group in groups
            for name in group.ingredients
        ):
            self.problems.append("pool_members: it needs {member} in hist.")

    def _check_cordex(self) -> None:
        job = self.job
        if not job.cordex_adjust:
            given = [key for key in ("bc_info", *OF_THE_MAKER) if getattr(job, key)]
            self.problems += [f"{key}: it goes with cordex_adjust = true." for key in given]
            return
        if NOT_IN_AN_ELEMENT.search(job.bc_info or ""):
            warn(f"bc_info = {job.bc_info!r}: the archive takes only letters, digits and '-'.")
        if lacking := [key for key in OF_THE_MAKER if not getattr(job, key)]:
            warn(f"CORDEX-Adjust asks who adjusted the data. Give the job {', '.join(lacking)}.")

    def _runs(self, groups: Sequence[_Group]) -> list[Run]:
        job = self.job
        sims = {
            name: self._patterns(group, name, "sim") or []
            for group in groups
            for name in group.ingredients
        }
        return runs_of(job.listed, sims, self.folder, self._matches, self.problems, job.for_model)

    def _settings(self, group: _Group) -> tuple[VariableSettings, dict[str, Any]]:
        """Give a group's settings and options. Those of variables that go together are merged."""
        settings, own = self.job.settings_for(group.names[0]), dict[str, Any]()
        for name in group.names:
            table = self.job.variables[name].model_dump(exclude_unset=True)
            for key in table.keys() & {*self.job.variables[name].options, "train", "flags"}:
                if own.setdefault(key, table[key]) != table[key]:
                    raise XbiasError(
                        f"{' and '.join(group.names)} are corrected together, so they need the "
                        f"same {key}. To correct them apart, give each a method."
                    )
        settings = VariableSettings(**settings.model_dump(exclude_unset=True) | own)
        # Unknown keys are reported already, and must not hide the faults of the others.
        return settings, {
            k: _value(value) for k, value in settings.options.items() if k in VARIABLE_KEYS
        }

    def _request(self, group: _Group, run: Run) -> Request:
        if group.merged:
            request = Request.of_all([self._request(each, run) for each in group.merged])
            return self._shared(request, run)
        settings, options = self._settings(group)
        values = run._asdict()
        for name, path in map_files(options).items():
            options[name] = self.folder / filled(str(path), values)
        inputs = {
            role: tuple(self._input(group, name, role, values) for name in group.ingredients)
            for role in ROLES
            if all(self._patterns(group, name, role) for name in group.ingredients)
        }
        if self.job.pool_members:
            options["members"] = MEMBER
            pooled = (self._of_all_members(group, name, run) for name in group.ingredients)
            inputs["hist"] = tuple(pooled)
        train = _value(settings.train)
        request = Request(group.names, inputs, options, train, group.derive, flags=settings.flags)
        # With hourly_ref, the clock is that of the disaggregation.
        if not self.job.hourly_ref:
            request = replace(request, clock=Clock.of(self.job))
        return self._shared(request, run)

    def _shared(self, request: Request, run: Run) -> Request:
        """Give the one object for requests like this, which knows if the catalogue lacks it."""
        lacking = (self.unfound.get(each) for held in request.inputs.values() for each in held)
        request = replace(request, problem=request.problem or next(filter(None, lacking), None))
        return self.requests.setdefault(repr((run.model, request, id(request.fit))), request)

    def _of_all_members(self, group: _Group, name: str, run: Run) -> InputFiles:
        def of(member: str | None) -> InputFiles:
            return self._input(group, name, "hist", run._replace(member=member)._asdict())

        located = self._located(group, name, "hist", run._replace(member=None)._asdict())
        if not (found := members_in(located, self.job.listed["member"], self._matches)):
            return of(run.member)  # Opening it fails, and stops only this model's outputs.
        members = tuple((member, of(member).patterns) for member in found)
        patterns = tuple(chain(*(own for _, own in members)))
        made = replace(of(found[0]), patterns=patterns, members=members)
        for each in filter(self.unfound.__contains__, map(of, found)):
            self.unfound[made] = self.unfound[each]
        return self.inputs.setdefault(made, made)

    def _evaluated(self, request: Request, run: Run) -> tuple[Request, ...]:
        """A report needs the observed years corrected too, and on the cells of ref."""
        options = {k: v for k, v in request.options.items() if k not in ("target", "period")}
        return self._with_past(request, request, run, options)

    @property
    def _has_baseline(self) -> bool:
        return _value(self.job.indices_baseline) is not None

    def _indexed(self, request: Request, given: Request, run: Run) -> tuple[Request, ...]:
        """The baseline of a change usually lies in hist, which is then corrected too."""
        options = dict(request.options)
        *past, own = (
            self._with_past(request, given, run, options) if self._has_baseline else [request]
        )
        if own.options.get("period") is not None:
            # The first winter starts in the year before, and a desert's dry spell may last years.
            own = replace(own, margin=9999 if self.job.indices_spells_span_years else 1)
            own = self._shared(own, run)
        return (*past, own)

    def _index_options(self) -> dict[str, Any]:
        years = {n: _value(getattr(self.job, f"indices_{n}")) for n in ("baseline", "period")}
        for name, value in years.items():
            with self.noting(f"indices_{name}"):
                if value is not None and not self.job.indices:
                    raise XbiasError("it goes with indices = true.")
                for each in Horizons.of(value).periods if name == "period" else [value]:
                    if each is not None:
                        period_keys(each, f"indices_{name}")
        has_levels = self.job.warming_level or self.job.indices_warming_level
        if years["baseline"] is not None and years["period"] is None and not has_levels:
            self.problems.append("indices_period: this key is needed, with indices_baseline.")
        given = self.job.model_dump(
            include={"indices_gaps", "indices_spells_span_years"}, exclude_unset=True
        )
        if given and not self.job.indices:
            self.problems += [f"{key}: it goes with indices = true." for key in given]
        return years | {key.removeprefix("indices_"): value for key, value in given.items()}

    def _with_past(
        self, request: Request, given: Request, run: Run, options: dict[str, Any]
    ) -> tuple[Request, ...]:
        """``given`` is the request with its hist, before a saved fit took the place of that."""
        past = tuple(each.of_member(run.member) for each in given.inputs.get("hist", ()))
        whole = {key: value for key, value in options.items() if key != "period"}
        inputs = {**request.inputs, "sim": past or request.inputs["sim"]}
        wanted = replace(request, inputs=inputs, options=whole), replace(request, options=options)
        return tuple(dict.fromkeys(self._shared(each, run) for each in wanted))

    def _located(self, group: _Group, name: str, role: str, values: Mapping[str, Any]) -> list[str]:
        patterns = self._patterns(group, name, role) or []
        return [located(self.folder, each, {"variable": name, **values}) for each in patterns]

    def _input(self, group: _Group, name: str, role: str, values: Mapping[str, Any]) -> InputFiles:
        own, owner = self.job.settings_for(name), self._owner(group, name)
        given = own.model_dump() | owner.model_dump(include=set(names_of(READING)))
        patterns, problem = list[str](), None
        for each in self._located(group, name, role, values):
            try:
                is_listed = self.catalogue and each.startswith(CATALOGUE)
                patterns += self.catalogue.paths(each) if is_listed else [each]  # type: ignore[union-attr]
            except XbiasError as error:
                patterns.append(each)
                problem = unspelled(error)
        made = InputFiles(
            tuple(patterns), name, HowToRead.of(role, given, self.folder), self.folder
        )
        if problem:
            self.unfound[made] = problem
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
            for key in sorted(given & set(names_of(INPUT_OPTIONS))) if name != highest else ():
                self.problems.append(
                    f"variables.{name}.{key}: {name} is not read, but made from {lowest} and "
                    f"{highest}. Remove the key, or give {name} a method of its own."
                )

    def _check_options(self, group: _Group, runs: Sequence[Run]) -> None:
        settings, options = self._settings(group)
        if self.job.pool_members and options.get("members") is not None:
            raise XbiasError("members names a dimension here, which pool_members has no use for.")
        if _value(settings.train) is not None:
            period_keys(_value(settings.train))
        for name in group.ingredients[1:] if group.joint and group.joint.split else ():
            misplaced = self.job.variables[name].options.keys() & set(FOR_THE_FIRST)
            if misplaced and not isinstance(group.joint, ThroughTheRange):
                first = group.ingredients[0]
                raise XbiasError(
                    f"{min(misplaced)} would act on {first}, and not on {name}. Move it."
                )
        if len({bool(self._patterns(group, name, "hist")) for name in group.ingredients}) > 1:
            raise XbiasError(f"hist is set for only some of {', '.join(group.ingredients)}.")
        if group.derive == "penman":
            given = self.job.variables[group.names[0]].model_fields_set
            for key in sorted(key for key in given if key.endswith(("_var", "_units"))):
                raise XbiasError(f"{key} belongs in the table of the input that it is for.")
            unused = () if options.get("regrid") == "topographic" else _ELEVATIONS
            options = {k: v for k, v in options.items() if k not in (*names_of(PET), *unused)}
        elif misplaced := options.keys() & set(names_of(PET)):
            raise XbiasError(f"{misplaced.pop()} goes with derive = 'penman'.")
        maps = {name: str(path) for name, path in map_files(options).items()}
        choices = dict.fromkeys(
            tuple((name, filled(path, run._asdict())) for name, path in maps.items())
            for run in runs
        )
        # The options are right if they are with any model's maps. Other models fail by themselves.
        errors = []
        for own in choices if maps else [()]:
            try:
                return self._check_method(group, options | dict(own))
            except XbiasError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def _check_method(self, group: _Group, options: dict[str, Any]) -> None:
        options = with_maps(options, self.folder)
        options.pop("target", None)
        check_extent(options.pop("period", None), options.pop("region", None))
        method, name = options.pop("method", None), group.names[0]
        if group.joint or method or find_preset(name, {}):
            chooser = chooser_of(method, options)
            for part in (
                dict.fromkeys(chain(*group.joint.gives.values())) if group.joint else [name]
            ):
                chooser._for(Quantity("sim", part, None, find_preset(part, {})), group.joint)
