"""A job's warming levels, which become ordinary periods of each run."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from inspect import signature
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.cf.calendars import dates_of
from xbias.cf.runs import is_historical
from xbias.climate_indices.horizons import Horizons
from xbias.errors import XbiasError, XbiasWarning, suggestion, unspelled
from xbias.jobs.job.patterns import FIELD, located
from xbias.jobs.job.runs import Run
from xbias.jobs.job.schema import Job
from xbias.jobs.requests import InputFiles, Request
from xbias.warming.levels import GlobalWarming, Years
from xbias.warming.naming import names_in
from xbias.warming.option import is_list, levels_in, warn_of_unreached, why_not_at

LEVEL = "{warming_level}"
#: What the problem of a run starts with, if it is one of its years.
OF_YEARS = ("global_tas: ", "warming_level: ")
_KEYS = ("warming_level", "indices_warming_level")
_NO_CHANGE = {"baseline": None, "period": None}


@dataclass(frozen=True)
class AtLevel:
    """What the job's levels mean for one output."""

    level: float | None = None
    #: What replaces the period of its requests, and the options of its indices.
    period: str | None = None
    index_options: dict[str, Any] = field(default_factory=dict)
    problem: str | None = None

    @property
    def label(self) -> str | None:
        return None if self.level is None else f"{self.level:g}"

    def cut(self, request: Request) -> Request:
        options = {**request.options, "period": self.period} if self.period else request.options
        return replace(request, options=options, problem=request.problem or self.problem)


@dataclass
class JobLevels:
    job: Job
    path: Path
    #: The runs that never reach a level, each with the level, as the summary lists them.
    never_reached: list[dict[str, Any]] = field(default_factory=list)
    _read: dict[tuple[str, ...], GlobalWarming] = field(default_factory=dict)
    _found: dict[tuple[Run, InputFiles], list[AtLevel]] = field(default_factory=dict)

    def problems(self) -> Iterator[str]:
        job, given = self.job, [key for key in _KEYS if getattr(self.job, key) is not None]
        if LEVEL in job.output and job.warming_level is None:
            yield f"warming_level: this key is needed, with {LEVEL} in output."
        if LEVEL not in job.output and is_list(job.warming_level):
            yield f"output: it needs {LEVEL}, to tell the levels apart."
        if len(given) > 1:
            yield "indices_warming_level: an output at a level has its indices at that level."
        if job.warming_level is not None and has_period(job):
            yield "warming_level: it stands in place of period. Give only one of them."
        if job.indices_period is not None and given:
            yield f"{given[-1]}: it stands in place of indices_period. Give only one of them."
        if job.indices_warming_level is not None and job.indices_baseline is None:
            yield "indices_baseline: this key is needed, with indices_warming_level."
        if job.global_tas is None:
            yield from (f"global_tas: this key is needed, with {key}." for key in given)
        elif not given:
            yield "global_tas: it goes with warming_level or indices_warming_level."
        else:
            try:
                levels_in(getattr(job, key := given[0]))
                key, (patterns, _) = "global_tas", self._settings()
                if not any(map(FIELD.search, patterns)):
                    self._warming(Run())
            except XbiasError as error:
                yield f"{key}: {unspelled(error)}"

    def of(self, run: Run, request: Request) -> list[AtLevel]:
        """Give one for each output of a run. The sim of ``request`` has to cover their years."""
        if (key := (run, request.inputs["sim"][0])) not in self._found:
            self._found[key] = self._at_levels(run, request)
        return self._found[key]

    def _at_levels(self, run: Run, request: Request) -> list[AtLevel]:
        job = self.job
        given, has_level_outputs = (
            job.warming_level or job.indices_warming_level,
            bool(job.warming_level),
        )
        if is_historical(run.experiment or "") and (given or job.regions):
            return [] if has_level_outputs else [AtLevel(index_options=_NO_CHANGE)]
        if not given:
            return [AtLevel()]
        levels, sim = levels_in(given), opened_quietly(request.inputs["sim"][0])
        try:
            names = names_in(xr.Dataset() if sim is None else sim, **run._asdict())
            periods = self._warming(run)._periods(levels, names)
        except XbiasError as error:
            problem = f"global_tas: {unspelled(error)}"
            return [
                AtLevel(level, problem=problem)
                for level in (levels if has_level_outputs else [None])
            ]
        reached = {level: years for level, years in zip(levels, periods, strict=True) if years}
        missed = (run._asdict() | {"warming_level": at} for at in levels if at not in reached)
        self.never_reached += [each for each in missed if each not in self.never_reached]
        warn_of_unreached(
            run_title(*run), levels, periods, "output" if has_level_outputs else "change"
        )
        if not has_level_outputs:
            return [
                AtLevel(
                    index_options={
                        "period": Horizons(tuple(periods), tuple(levels), are_listed=True)
                    }
                )
            ]
        return [self._cut_at(level, years, sim) for level, years in reached.items()]

    def _cut_at(self, level: float, years: Years, sim: xr.Dataset | None) -> AtLevel:
        if sim is not None and (reason := why_not_at(level, years, dates_of(sim).year, least=1)):
            return AtLevel(level, problem=f"warming_level: The run {reason}")
        has_change = self.job.indices_baseline is not None
        index_options = {"period": Horizons((years,), (level,))} if has_change else {}
        return AtLevel(level, "{}:{}".format(*years), index_options)

    def _warming(self, run: Run) -> GlobalWarming:
        patterns, rule = self._settings()
        folder = self.path.absolute().parent.resolve()
        paths = tuple(located(folder, each, run._asdict()) for each in patterns)
        if paths not in self._read:
            self._read[paths] = GlobalWarming(paths, **rule)
        return self._read[paths]

    def _settings(self) -> tuple[list[str], dict[str, Any]]:
        """Read ``global_tas``: patterns, or a table with the arguments of GlobalWarming."""
        given = self.job.global_tas
        rule = dict(given) if isinstance(given, dict) else {"source": given}
        known = signature(GlobalWarming).parameters
        for key in rule.keys() - known:
            raise XbiasError(f"{key} is not one of {', '.join(known)}.{suggestion(key, known)}")
        source = rule.pop("source", None)
        patterns = source if isinstance(source, list) else [source]
        if not (patterns and all(isinstance(each, str) and each for each in patterns)):
            raise XbiasError(f"{source!r} must be a path or pattern, or a list of them.")
        for name in set(FIELD.findall(" ".join(patterns))) - set(Run._fields):
            raise XbiasError(f"{{{name}}} is not {{model}}, {{experiment}} or {{member}}.")
        if str(rule.get("reference")).lower() == "none" and "reference" in rule:
            rule["reference"] = None
        return patterns, rule


def opened_quietly(files: InputFiles) -> xr.Dataset | None:
    """Look at series before the run, which is the one to say what is wrong with their files."""
    with warnings.catch_warnings(), suppress(XbiasError, OSError):
        warnings.simplefilter("ignore", XbiasWarning)
        dates_of(data := files.open())
        return data
    return None


def run_title(*names: str | None) -> str:
    return " ".join(filter(None, names)) or "The run"


def has_period(job: Job) -> bool:
    """Tell whether the job, or any of its variables or models, cuts the result to a period."""
    jobs = [job, *map(job.of_model, job.for_model)]
    periods = (
        own.settings_for(name).options.get("period") for own in jobs for name in own.variables
    )
    return any(str(each).lower() != "none" for each in periods)
