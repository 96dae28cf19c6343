"""From a job file to its outputs: those of each run, and the recipes."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from xbias.core.options import READING, names_of
from xbias.correction.fits.fit import Fit
from xbias.correction.plan.members import MEMBER
from xbias.errors import XbiasError, suggestion, unspelled
from xbias.hourly.clock import Clock
from xbias.io.maps import map_files
from xbias.io.roles import HowToRead
from xbias.jobs.job.catalogue import Catalogue
from xbias.jobs.job.checks import check_options, check_patterns, check_temperature_tables
from xbias.jobs.job.fits import fit_output, name_clashes, using, warn_of_shared_fits
from xbias.jobs.job.groups import groups_of, reordered_together
from xbias.jobs.job.keys import Group, JobKeys, from_toml
from xbias.jobs.job.levels import OF_YEARS, AtLevel, JobLevels
from xbias.jobs.job.patterns import CATALOGUE, filled, located, path_of
from xbias.jobs.job.regions import past_output, region_problems, without_repeated_pasts
from xbias.jobs.job.runs import Run, members_in, runs_of
from xbias.jobs.job.schema import (
    ROLES,
    Job,
    refusal,
    unknown_keys,
)
from xbias.jobs.outputs.files import stored_name
from xbias.jobs.requests import (
    Batch,
    InputFiles,
    Output,
    OutputForm,
    Request,
)
from xbias.methods.daily_range import ThroughTheRange
from xbias.methods.loading import load_fit

_ALL_EARLIER_YEARS = 9999


def batches_of(
    job: Job, path: Path, problems: Sequence[str] = (), levels: JobLevels | None = None
) -> list[Batch]:
    """List the outputs of the job file at ``path``, or refuse it with all its ``problems``.

    ``levels`` comes to hold the runs that never reach a warming level.
    """
    common = _Expansion(job, path, levels=levels or JobLevels(job, path))
    _check_common(common, [*problems, *unknown_keys(job.model_dump(exclude_unset=True))])
    batches = [batch for each in (common, *_of_models(common)) for batch in each.batches()]
    outputs = list(chain(*batches))
    if faults := list(_faults_of_outputs(job, outputs, common.unfound.values())):
        raise refusal(path, faults)
    warn_of_shared_fits(outputs)
    return batches


def _check_common(common: "_Expansion", known_problems: list[str]) -> None:
    """Check the settings that all models share."""
    common.whole_catalogue = common.read_catalogue()
    if common.problems:  # Nothing else can be checked without it.
        raise refusal(common.path, known_problems + common.problems)
    common.problems += [*known_problems, *common.levels.problems(), *region_problems(common.job)]
    common.check()
    if problems := common.problems + common.faults_of_models():
        raise refusal(common.path, problems)


def _of_models(common: "_Expansion") -> list["_Expansion"]:
    """Give the checked expansion of each model that has settings of its own."""
    expansions, problems = [], []
    for name in common.job.for_model:
        own = replace(common, job=common.job.of_model(name), problems=[])
        own.check()
        expansions.append(own)
        problems += [f"for_model.{name}: {each}" for each in own.problems]
    if problems:
        raise refusal(common.path, problems)
    return expansions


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


@dataclass(kw_only=True)
class _Expansion(JobKeys):
    """The outputs of the models that share their settings. ``check`` comes first."""

    levels: JobLevels
    #: Before the query narrows it.
    whole_catalogue: Catalogue | None = None
    #: One object for equal inputs, so that their files are looked at once.
    inputs: dict[InputFiles, InputFiles] = field(default_factory=dict)
    #: Likewise, so that reports and a historical experiment share one correction of hist.
    requests: dict[str, Request] = field(default_factory=dict)
    fits: dict[Path, Fit] = field(default_factory=dict)
    #: Why the catalogue gives no files for an input.
    unfound: dict[InputFiles, str] = field(default_factory=dict)
    groups: Sequence[Group] = ()
    runs: Sequence[Run] = ()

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

    def check(self) -> None:
        """Find the groups of variables and the runs, and note what is wrong with their keys."""
        groups = groups_of(self)
        if catalogue := self.whole_catalogue:
            with self.noting("query"):
                self.catalogue = catalogue  # Its columns serve the other checks in any case.
                self.catalogue = catalogue.search(self.job.query)
        elif given := [key for key in ("query", "catalogue_columns") if getattr(self.job, key)]:
            self.problems += [f"{key}: it goes with catalogue." for key in given]
        check_patterns(self, groups)
        self.index_options()
        with self.noting("sub-daily data"):
            Clock.of(self.job)
        self.runs = runs = [] if self.problems else self._runs(groups)
        for group in groups:
            if isinstance(group.joint, ThroughTheRange):
                check_temperature_tables(self, group)
            with self.noting(f"variables.{group.names[0]}"):
                check_options(self, group, runs)
        self.groups = groups if self.problems else reordered_together(self, groups)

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
                    requests = [self._interned(at.cut(each), run) for each in whole]
                    key = some_groups[0].batch, run.model, run.member
                    batches.setdefault(key, []).extend(self._outputs(requests, run, at))
        return [without_repeated_pasts(each) if job.regions else each for each in batches.values()]

    def _outputs(self, as_given: Sequence[Request], run: Run, at: AtLevel) -> Iterator[Output]:
        """Give a run's output of these requests, or one for each of their variables."""
        job, index_options = self.job, self.index_options() | at.index_options
        form = OutputForm(**{name: getattr(job, name) for name in OutputForm.__dataclass_fields__})
        original_of = {self._from_fit(each, run): each for each in as_given}
        fits = tuple(
            fit_output(each, path, run.model, run.member)
            for each in original_of
            if (path := self._fit_path("save_fit", each, run))
        )
        request_of = {name: request for request in original_of for name in request.names}
        each_alone = [{name: request} for name, request in request_of.items()]
        for in_one_file in each_alone if "{variable}" in job.output else [request_of]:
            variable, requests = stored_name(next(iter(in_one_file)), form), in_one_file.values()
            values = {"variable": variable, "warming_level": at.label, **run._asdict()}
            evaluated = {r: self._evaluated(r, run) for r in requests if job.report}
            indexed = {r: self._indexed(r, original_of[r], run) for r in requests if job.indices}
            name = path_of(self.folder, job.output, values)
            output = Output(
                name, in_one_file, form, evaluated, *run, indexed, index_options, fits, at.level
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
        return using(request, self.fits[path], reads_hist=self.has_baseline)

    def _runs(self, groups: Sequence[Group]) -> list[Run]:
        job = self.job
        sims = {
            name: self.patterns(group, name, "sim") or []
            for group in groups
            for name in group.ingredients
        }
        return runs_of(
            job.listed, sims, self.folder, self.files_matching, self.problems, job.for_model
        )

    def _request(self, group: Group, run: Run) -> Request:
        if group.merged:
            request = Request.of_all([self._request(each, run) for each in group.merged])
            return self._interned(request, run)
        settings, options = self.settings(group)
        values = run._asdict()
        for name, path in map_files(options).items():
            options[name] = self.folder / filled(str(path), values)
        inputs = {
            role: tuple(self._input(group, name, role, values) for name in group.ingredients)
            for role in ROLES
            if all(self.patterns(group, name, role) for name in group.ingredients)
        }
        if self.job.pool_members:
            options["members"] = MEMBER
            pooled = (self._of_all_members(group, name, run) for name in group.ingredients)
            inputs["hist"] = tuple(pooled)
        train = from_toml(settings.train)
        request = Request(group.names, inputs, options, train, group.derive, flags=settings.flags)
        # With hourly_ref, the clock is that of the disaggregation.
        if not self.job.hourly_ref:
            request = replace(request, clock=Clock.of(self.job))
        return self._interned(request, run)

    def _interned(self, request: Request, run: Run) -> Request:
        """Give the one object for requests like this, which knows if the catalogue lacks it."""
        lacking = (self.unfound.get(each) for held in request.inputs.values() for each in held)
        request = replace(request, problem=request.problem or next(filter(None, lacking), None))
        # Options may be lists, which have no hash. A fit is loaded once, and so known by its id.
        return self.requests.setdefault(repr((run.model, request, id(request.fit))), request)

    def _of_all_members(self, group: Group, name: str, run: Run) -> InputFiles:
        def of(member: str | None) -> InputFiles:
            return self._input(group, name, "hist", run._replace(member=member)._asdict())

        located = self._located(group, name, "hist", run._replace(member=None)._asdict())
        if not (found := members_in(located, self.job.listed["member"], self.files_matching)):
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

    def _indexed(self, request: Request, given: Request, run: Run) -> tuple[Request, ...]:
        """The baseline of a change usually lies in hist, which is then corrected too."""
        options = dict(request.options)
        *past, own = (
            self._with_past(request, given, run, options) if self.has_baseline else [request]
        )
        if own.options.get("period") is not None:
            # The first winter starts in the year before, and a desert's dry spell may last years.
            own = replace(
                own, margin=_ALL_EARLIER_YEARS if self.job.indices_spells_span_years else 1
            )
            own = self._interned(own, run)
        return (*past, own)

    def _with_past(
        self, request: Request, given: Request, run: Run, options: dict[str, Any]
    ) -> tuple[Request, ...]:
        """``given`` is the request with its hist, before a saved fit took the place of that."""
        past = tuple(each.of_member(run.member) for each in given.inputs.get("hist", ()))
        whole = {key: value for key, value in options.items() if key != "period"}
        inputs = {**request.inputs, "sim": past or request.inputs["sim"]}
        wanted = replace(request, inputs=inputs, options=whole), replace(request, options=options)
        return tuple(dict.fromkeys(self._interned(each, run) for each in wanted))

    def _located(self, group: Group, name: str, role: str, values: Mapping[str, Any]) -> list[str]:
        patterns = self.patterns(group, name, role) or []
        return [located(self.folder, each, {"variable": name, **values}) for each in patterns]

    def _input(self, group: Group, name: str, role: str, values: Mapping[str, Any]) -> InputFiles:
        own, owner = self.job.settings_for(name), self.owner(group, name)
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
