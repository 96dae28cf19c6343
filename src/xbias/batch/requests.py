"""What a run is asked for, whether by a job file or by ``xbias adjust``. Nothing here is read."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.batch.staging.scratch import FORMAT
from xbias.cf.calendars import Period
from xbias.cf.presets import synonyms
from xbias.fits.fit import Fit
from xbias.io.maps import map_files
from xbias.io.open import expand_paths
from xbias.io.roles import HowToRead
from xbias.methods.registry import chooser_of
from xbias.plan.checks import Sampler
from xbias.plan.footprints import Destination
from xbias.plan.plan import Plan, plans_for
from xbias.space.digest import digest
from xbias.version import __version__

YEARS = "{years}"


def stamp(path: Path) -> str:
    """Identify the state of a file or Zarr store by sizes and times of change, not by its name."""
    files = sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
    states = ((file.relative_to(path), file.stat()) for file in files)
    return digest(*((str(name), found.st_size, found.st_mtime_ns) for name, found in states))


def _stamps(paths: Iterable[Path]) -> list[tuple[str, str]]:
    return [(str(path.resolve()), stamp(path)) for path in paths]


@dataclass(frozen=True)
class InputFiles:
    """One variable in a set of files, and how to read it."""

    patterns: tuple[str, ...]
    name: str
    how: HowToRead = field(default_factory=HowToRead)

    def __str__(self) -> str:
        more = " and other files" if len(self.patterns) > 2 else ""
        return f"{self.name} in {', '.join(self.patterns[:2])}{more}"

    def files(self) -> list[Path]:
        return expand_paths([*self.patterns, *self.how.other_files])

    def state(self) -> str:
        """Identify the variable as it is on disk now."""
        return digest(FORMAT, __version__, self.name, self.how, _stamps(self.files()))

    @cached_property
    def key(self) -> str:
        """Its state when the run first looked."""
        return self.state()

    def open(self) -> xr.Dataset:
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
    #: The attributes that sim has for a result that is not among the inputs, such as tas.
    attributes: Mapping[str, Mapping[Any, Any]] = field(default_factory=dict)

    def plans(
        self, data: Mapping[str, Any], options: Mapping[str, Any], sampler: Sampler
    ) -> list[Plan]:
        """Plan on the opened inputs and maps. Flags are always made, for they are counted."""
        options = {**options, "flags": True}
        target = options.pop("target", None)
        if self.fit is not None:
            destination = Destination(
                target, options.pop("elevation", None), options.pop("labels", None)
            )
            return self.fit._plans(data["sim"], destination, options, sampler)
        chooser = chooser_of(options.pop("method", None), options)
        wanted = [synonyms(name)[0] for name in self.names] if self.names[1:] else None
        return plans_for(
            data["sim"],
            data["ref"],
            data.get("hist"),
            chooser,
            train=self.train,
            target=target,
            wanted=wanted,
            sampler=sampler,
        )

    @property
    def other_files(self) -> list[Path]:
        return expand_paths(named) if (named := self._named_files) else []

    @property
    def _named_files(self) -> list[Path]:
        return [*map_files(self.options).values(), *(self.fit._files if self.fit else ())]

    @cached_property
    def settings(self) -> str:
        """Identify all that the result rests on, apart from the inputs."""
        options = sorted((name, repr(value)) for name, value in self.options.items())
        given = (options, self.train, self.derive, _stamps(self.other_files))
        return digest(FORMAT, __version__, *given)

    @cached_property
    def key(self) -> str:
        inputs = [(role, [each.key for each in held]) for role, held in self.inputs.items()]
        return digest(self.settings, self.names, self.flags, inputs, self.attributes)


@dataclass(frozen=True)
class OutputForm:
    """How results are stored."""

    chunks: str = "series"
    years_per_file: int | None = None
    keep_bits: int | None = None
    cordex_adjust: bool = False
    bc_info: str | None = None
    zarr_format: int = 2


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
    #: For indices: the requests whose series they join in place of each of the output's own, and
    #: the options of ``xbias.indices``.
    indexed: Mapping[Request, tuple[Request, ...]] = field(default_factory=dict)
    index_options: Mapping[str, Any] = field(default_factory=dict)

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
    def key(self) -> str:
        made_from = [(name, request.key) for name, request in self.variables.items()]
        # Only if there are indices, so that the records of outputs without them stay current.
        indices = [sorted(self.index_options.items())] if self.indexed else []
        return digest(made_from, asdict(self.form), bool(self.evaluated), *indices)


#: Outputs that are made together, because they share their training.
Batch = list[Output]
