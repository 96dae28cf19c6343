"""What a run is asked for, whether by a job file or by ``xbias adjust``. Nothing here is read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.cf.calendars import Period, dates_of, period_keys
from xbias.cf.presets import synonyms
from xbias.compute.scratch import FORMAT
from xbias.core.method import Chooser
from xbias.correction.fits.fit import Fit
from xbias.correction.plan.adjustment import Destination
from xbias.correction.plan.checks import Sampler, if_in_memory
from xbias.correction.plan.extent import narrowed
from xbias.correction.plan.members import stacked
from xbias.correction.plan.plan import Plan, plans_for
from xbias.digest import digest
from xbias.errors import redacted
from xbias.hourly.clock import Clock
from xbias.hourly.sub_daily import ByDays, by_days
from xbias.io.maps import map_files, with_maps
from xbias.io.open import expand_paths
from xbias.io.roles import HowToRead
from xbias.jobs.identity import RESULTS_REVISION, stamps
from xbias.methods.registry import ByVariable, chooser_of
from xbias.version import __version__

YEARS = "{years}"
#: The options that variables must share to be reordered together.
SHARED_OPTIONS = ("members", "target", "period", "region")


@dataclass(frozen=True)
class InputFiles:
    """One variable in a set of files, and how to read it."""

    patterns: tuple[str, ...]
    name: str
    how: HowToRead = field(default_factory=HowToRead)
    #: The folder of the job file, if there is one.
    home: Path | None = None
    #: If the files are of several members, which are then stacked: the patterns of each.
    members: tuple[tuple[str, tuple[str, ...]], ...] = ()

    def __str__(self) -> str:
        more = " and other files" if len(self.patterns) > 2 else ""
        return redacted(f"{self.name} in {', '.join(self.patterns[:2])}{more}")

    def files(self) -> list[Path]:
        return expand_paths([*self.patterns, *self.how.other_files])

    def state(self) -> str:
        """Identify the variable as it is on disk now."""
        plain = tuple(each for each in self.how.keywords if not isinstance(each[1], Path))
        how = replace(self.how, keywords=plain)
        files, members = stamps(self.files(), self.home), [name for name, _ in self.members]
        return digest(FORMAT, RESULTS_REVISION, self.name, how, files, members)

    @cached_property
    def key(self) -> str:
        """Its state when the run first looked."""
        return self.state()

    def of_member(self, member: str | None) -> "InputFiles":
        """Give the files of one member: of the first, if that one has none."""
        if not self.members:
            return self
        patterns = dict(self.members).get(member or "", self.members[0][1])
        return replace(self, patterns=patterns, members=())

    def open(self) -> xr.Dataset:
        if self.members:
            return stacked({n: self.of_member(n).open() for n, _ in self.members}, self.name)
        data = self.how.open(self.patterns, [self.name])
        # Each open HDF5 file holds on to memory, and the workers open their own.
        data.close()
        data.set_close(None)
        return data


@dataclass(frozen=True, eq=False)
class Request:
    """Variables of one sim that are corrected together."""

    names: tuple[str, ...]
    #: By role. Variables that go together have several inputs to a role.
    inputs: Mapping[str, tuple[InputFiles, ...]]
    #: As the job file or command line has them: a map is still the path of its file.
    options: Mapping[str, Any] = field(default_factory=dict)
    train: Period | None = None
    #: "penman", if the variable is computed from the inputs before it is corrected.
    derive: str | None = None
    fit: Fit | None = None
    flags: bool = False
    #: For variables that are reordered together: the options of each group, by its CMIP names.
    own: Mapping[tuple[str, ...], Mapping[str, Any]] = field(default_factory=dict)
    #: The years on either side of ``period`` that are corrected too, as far as sim has them.
    margin: int = 0
    #: Why it cannot be made, if that is known before its inputs are opened.
    problem: str | None = None
    clock: Clock = field(default_factory=Clock)

    @classmethod
    def of_all(cls, requests: Sequence["Request"]) -> "Request":
        """Join requests whose variables are reordered together."""
        first = requests[0]
        return replace(
            first,
            names=tuple(name for each in requests for name in each.names),
            inputs={r: sum((each.inputs[r] for each in requests), ()) for r in first.inputs},
            options={k: v for k, v in first.options.items() if k in SHARED_OPTIONS},
            own={tuple(synonyms(n)[0] for n in each.names): each.options for each in requests},
        )

    def days(self, data: Mapping[str, Any]) -> ByDays:
        """Give the opened inputs as the daily correction takes them."""
        period = self.options.get("period")
        if self.margin:
            years = dates_of(data["sim"]).year
            first, last = (key // 10_000 for key in period_keys(period, "period"))  # type: ignore[arg-type]
            period = max(first - self.margin, years.min()), min(last + self.margin, years.max())
        return by_days(**data, train=self.train, period=period, clock=self.clock)

    def plans(self, days: ByDays, options: Mapping[str, Any], sampler: Sampler) -> list[Plan]:
        """Plan on the days and the opened maps. Flags are always made, for they are counted."""
        options = {**{k: v for k, v in options.items() if k != "period"}, "flags": True}
        region = options.pop("region", None)
        # A sample of days that are still to be made would cost as much as all of them.
        sampler = sampler if days.steps_per_day == 1 else if_in_memory
        return narrowed(self._whole_plans(days, options, sampler), days.period, region)

    def _whole_plans(self, days: ByDays, options: dict[str, Any], sampler: Sampler) -> list[Plan]:
        target = options.pop("target", None)
        if self.fit is not None:
            destination = Destination(
                target, options.pop("elevation", None), options.pop("labels", None)
            )
            return self.fit._plans(days.sim, destination, options, sampler)
        wanted = [synonyms(name)[0] for name in self.names] if self.names[1:] else None
        return plans_for(
            days.sim,
            days.ref,
            days.hist,
            self.chooser(options),
            train=self.train,
            target=target,
            wanted=wanted,
            sampler=sampler,
        )

    def chooser(self, options: dict[str, Any]) -> Chooser:
        choosers = {names: _chooser(with_maps(own) | options) for names, own in self.own.items()}
        return ByVariable(choosers) if choosers else _chooser(options)

    @property
    def other_files(self) -> list[Path]:
        return expand_paths(named) if (named := self._named_files) else []

    @property
    def _named_files(self) -> list[Path]:
        return [*self._named(map_files).values(), *(self.fit._files if self.fit else ())]

    def _named(self, pick: Callable[[Mapping[str, Any]], Mapping[str, Any]]) -> dict[str, Any]:
        """Give what ``pick`` takes from the options, and from those of each group."""
        own = {f"{k} of {n[0]}": v for n, each in self.own.items() for k, v in pick(each).items()}
        return {**pick(self.options), **own}

    @cached_property
    def basis(self) -> dict[str, str]:
        """Identify each thing that the result rests on, under its name in a message."""
        home, maps = self.inputs["sim"][0].home, self._named(map_files)
        options = sorted((n, n in maps or repr(value)) for n, value in self._named(dict).items())
        # Only what is not the default, so that earlier outputs stay current.
        later = [each for each in (self.margin, self.clock) if each not in (0, Clock())]
        files = {name: expand_paths(path) for name, path in maps.items()}
        files |= {"the fit": self.fit._files} if self.fit else {}
        return {
            "the settings": digest(options, self.train, self.derive, *later),
            **{name: digest(stamps(paths, home)) for name, paths in sorted(files.items())},
            **{role: digest([each.key for each in held]) for role, held in self.inputs.items()},
        }

    @cached_property
    def settings(self) -> str:
        """Identify all that the result rests on, apart from the inputs."""
        given = [each for each in self.basis.items() if each[0] not in self.inputs]
        return digest(FORMAT, RESULTS_REVISION, given)

    @cached_property
    def key(self) -> str:
        inputs = [(role, [each.key for each in held]) for role, held in self.inputs.items()]
        # The empty table is a part of the keys that the records of outputs hold.
        return digest(self.settings, self.names, self.flags, inputs, {})

    @cached_property
    def training_key(self) -> str:
        """Requests that agree in it are computed together. It names their work in progress."""
        if self.fit is not None:
            return digest(__version__, self.key)
        trained_on = (self.inputs["ref"], self.inputs.get("hist", self.inputs["sim"]))
        return digest(__version__, self.names, [each.key for own in trained_on for each in own])


def _chooser(options: Mapping[str, Any]) -> Chooser:
    others = ("method", "target", "period", "region")
    return chooser_of(options.get("method"), {k: v for k, v in options.items() if k not in others})


@dataclass(frozen=True)
class OutputForm:
    """How results are stored."""

    chunks: str = "series"
    years_per_file: int | None = None
    keep_bits: int | None = None
    cordex_adjust: bool = False
    bc_info: str | None = None
    institution: str | None = None
    institute_id: str | None = None
    contact: str | None = None
    zarr_format: int = 2

    @property
    def settings(self) -> list[tuple[str, Any]]:
        """Those that are not the default, so that a new one leaves earlier outputs current."""
        return sorted(asdict(self).items() - asdict(OutputForm()).items())


@dataclass(frozen=True, eq=False)
class Output:
    """One file or store; or, with ``YEARS`` in its name, a set of files."""

    path: Path
    #: The request that makes each variable.
    variables: Mapping[str, Request]
    form: OutputForm = OutputForm()
    #: For a report: the requests that it evaluates in place of each of the output's own.
    evaluated: Mapping[Request, tuple[Request, ...]] = field(default_factory=dict)
    model: str | None = None
    experiment: str | None = None
    member: str | None = None
    #: For indices: the requests whose series they join in place of each of the output's own, and
    #: the options of ``xbias.indices``.
    indexed: Mapping[Request, tuple[Request, ...]] = field(default_factory=dict)
    index_options: Mapping[str, Any] = field(default_factory=dict)
    #: The fits to save of its requests.
    fits: tuple["Output", ...] = ()
    #: The global warming level whose years are the period of its requests.
    warming_level: float | None = None

    @property
    def stem(self) -> str:
        """What the names of its report and indices start from. It may be empty."""
        return self.path.stem.replace(YEARS, "").strip("_-. ")

    @property
    def requests(self) -> list[Request]:
        return list(dict.fromkeys(self.variables.values()))

    @property
    def needs(self) -> list[Request]:
        """Its own requests, and those of its report and indices."""
        others = (*self.evaluated.values(), *self.indexed.values())
        compared = [request for each in others for request in each]
        return list(dict.fromkeys(self.requests + compared))

    @cached_property
    def basis(self) -> dict[str, str]:
        """Identify each thing that the output rests on, to say later which has changed."""
        names = dict.fromkeys(name for request in self.requests for name in request.basis)
        basis = {name: digest([each.basis.get(name) for each in self.requests]) for name in names}
        own = [(name, each.flags) for name, each in self.variables.items()]
        return basis | {"the settings": digest(basis["the settings"], own, self._settings)}

    @cached_property
    def key(self) -> str:
        made_from = [(name, request.key) for name, request in self.variables.items()]
        return digest(made_from, self._settings)

    @property
    def _settings(self) -> tuple[Any, ...]:
        # Only if there are indices, so that the records of outputs without them stay current.
        indices = [sorted(self.index_options.items())] if self.indexed else []
        # With a saved fit, only the indices read hist.
        pasts = [e[0].key for o, e in self.indexed.items() if o.fit and e[0].inputs != o.inputs]
        return self.form.settings, bool(self.evaluated), *indices, *pasts


#: Outputs that are made together, because they share their training.
Batch = list[Output]
