"""What the keys of a job file say for each variable, with the problems that are found in them."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from xbias.cf.calendars import period_keys
from xbias.cf.presets import synonyms
from xbias.climate_indices.horizons import Horizons
from xbias.core.joint import Joint
from xbias.errors import XbiasError, unspelled
from xbias.io.roles import HowToRead
from xbias.jobs.job.catalogue import Catalogue
from xbias.jobs.job.patterns import CATALOGUE, matches
from xbias.jobs.job.schema import (
    VARIABLE_KEYS,
    Job,
    VariableSettings,
)
from xbias.remote.urls import url_of
from xbias.stages.in_order import family_of

_FROM_A_CATALOGUE = {"hist": [f"{CATALOGUE}historical"], "sim": [f"{CATALOGUE}{{experiment}}"]}


@dataclass(frozen=True)
class Group:
    """Variables that one request makes."""

    names: tuple[str, ...]
    ingredients: tuple[str, ...]
    derive: str | None = None
    joint: Joint | None = None
    #: If they are reordered together: those that are corrected apart.
    merged: tuple["Group", ...] = ()

    @property
    def batch(self) -> str:
        """Variables that bound each other share a batch even if corrected apart, to be compared."""
        return family_of(synonyms(self.names[0])[0])


def from_toml(value: Any) -> Any:
    """TOML has neither None nor tuples."""
    if isinstance(value, list):
        return tuple(map(from_toml, value))
    if isinstance(value, dict):
        return {key: from_toml(each) for key, each in value.items()}
    if isinstance(value, str) and value.strip().lower() == "none":
        return None
    return value.isoformat() if isinstance(value, date) else value


@dataclass
class JobKeys:
    job: Job
    path: Path
    problems: list[str] = field(default_factory=list)
    #: The rows that fit the query.
    catalogue: Catalogue | None = None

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

    def owner(self, group: Group, name: str) -> VariableSettings:
        """An ingredient is read as its own table says, if it has one."""
        return self.job.settings_for(name if name in self.job.variables else group.names[0])

    def patterns(self, group: Group, name: str, role: str) -> list[str] | None:
        owner = self.owner(group, name)
        patterns = getattr(owner, role)
        if not self.catalogue or role == "ref":
            return patterns
        if role == "sim" or not owner.fit or self.has_baseline:
            is_listed = any(each.startswith(CATALOGUE) for each in owner.sim or [CATALOGUE])
            patterns = patterns or (_FROM_A_CATALOGUE[role] if is_listed else None)
        alias = HowToRead.of(role, self.job.settings_for(name).model_dump()).alias
        return patterns and [
            self.catalogue.pattern(each, alias) if each.startswith(CATALOGUE) else each
            for each in patterns
        ]

    def files_matching(self, pattern: str, unknown: Collection[str]) -> list[dict[str, str]]:
        is_listed = self.catalogue and pattern.startswith(CATALOGUE)
        return (self.catalogue.matches if is_listed else matches)(pattern, unknown)  # type: ignore[union-attr]

    def settings(self, group: Group) -> tuple[VariableSettings, dict[str, Any]]:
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
            k: from_toml(value) for k, value in settings.options.items() if k in VARIABLE_KEYS
        }

    @property
    def has_baseline(self) -> bool:
        return from_toml(self.job.indices_baseline) is not None

    def index_options(self) -> dict[str, Any]:
        years = {n: from_toml(getattr(self.job, f"indices_{n}")) for n in ("baseline", "period")}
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
