"""What a run is asked for, whether by a job file or by ``xbias adjust``. Nothing here is read."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.batch.scratch import FORMAT
from xbias.cf.calendars import Period
from xbias.io.maps import map_files
from xbias.io.open import expand_paths
from xbias.io.open import open as open_files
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
class Input:
    """One variable in a set of files, and how to read it."""

    patterns: tuple[str, ...]
    name: str
    #: Its name in the files, if that is not a usual one.
    alias: str | None = None
    units: str | None = None
    #: For files that give none.
    fallback_units: str | None = None
    stations: Path | None = None
    date_order: str | None = None
    encoding: str | None = None

    def __str__(self) -> str:
        more = " and other files" if len(self.patterns) > 2 else ""
        return f"{self.name} in {', '.join(self.patterns[:2])}{more}"

    def files(self) -> list[Path]:
        return expand_paths([*self.patterns, *filter(None, [self.stations])])

    def state(self) -> str:
        """Identify the variable as it is on disk now."""
        reading = replace(self, patterns=(), stations=None)
        return digest(FORMAT, __version__, reading, _stamps(self.files()))

    @cached_property
    def key(self) -> str:
        """Its state when the run first looked."""
        return self.state()

    def open(self) -> xr.Dataset:
        data = open_files(
            self.patterns,
            var=self.alias or self.name,
            units=self.units,
            stations=self.stations,
            date_order=self.date_order,
            encoding=self.encoding,
        )
        # Each open HDF5 file holds on to memory, and the workers open their own.
        data.close()
        data.set_close(None)
        if self.alias:
            encoding, data = data.encoding, data.rename_vars({self.alias: self.name})
            data.encoding = encoding
        if self.fallback_units:
            data[self.name].attrs.setdefault("units", self.fallback_units)
        return data


@dataclass(frozen=True, eq=False)
class Order:
    """Variables of one sim that are corrected together."""

    names: tuple[str, ...]
    #: By role. With a recipe there are several inputs to a role.
    inputs: Mapping[str, tuple[Input, ...]]
    #: As the job file or command line has them: a map is still the path of its file.
    options: Mapping[str, Any] = field(default_factory=dict)
    train: Period | None = None
    #: "temperature" or "penman".
    recipe: str | None = None
    fit: Path | None = None
    flags: bool = False
    #: The attributes that sim has for a result that is not among the inputs, such as tas.
    attributes: Mapping[str, Mapping[Any, Any]] = field(default_factory=dict)

    @property
    def other_files(self) -> list[Path]:
        return expand_paths(named) if (named := self._named_files) else []

    @property
    def _named_files(self) -> list[Path]:
        return [*map_files(self.options).values(), *filter(None, [self.fit])]

    @cached_property
    def settings(self) -> str:
        """Identify all that the result rests on, apart from the inputs."""
        options = sorted((name, repr(value)) for name, value in self.options.items())
        given = (options, self.train, self.recipe, _stamps(self.other_files))
        return digest(FORMAT, __version__, *given)

    @cached_property
    def key(self) -> str:
        inputs = [(role, [each.key for each in held]) for role, held in self.inputs.items()]
        return digest(self.settings, self.names, self.flags, inputs, self.attributes)


@dataclass(frozen=True)
class Form:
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
    #: The order that makes each variable.
    variables: Mapping[str, Order]
    form: Form = Form()
    #: For a report: the orders that it evaluates in place of each of the output's own.
    evaluated: Mapping[Order, tuple[Order, ...]] = field(default_factory=dict)
    model: str | None = None
    experiment: str | None = None

    @property
    def orders(self) -> list[Order]:
        return list(dict.fromkeys(self.variables.values()))

    @property
    def needs(self) -> list[Order]:
        """Its own orders, and those of its report."""
        compared = [order for each in self.evaluated.values() for order in each]
        return list(dict.fromkeys(self.orders + compared))

    @cached_property
    def key(self) -> str:
        made_from = [(name, order.key) for name, order in self.variables.items()]
        return digest(made_from, asdict(self.form), bool(self.evaluated))


#: Outputs that are made together, because they share their training.
Batch = list[Output]
