"""The runs of a job: its models, experiments and members, as listed or as found from the files."""

import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from xbias.errors import warn
from xbias.jobs.job.patterns import CATALOGUE, FIELD, is_plain, located

#: Finds the values that some fields of a pattern have in the files that it matches.
Finder = Callable[[str, Collection[str]], list[dict[str, str]]]


class Run(NamedTuple):
    """A field is None if the job has no such thing."""

    model: str | None = None
    experiment: str | None = None
    member: str | None = None


def runs_of(
    listed: Mapping[str, Sequence[str] | None],
    sims: Mapping[str, Sequence[str]],
    folder: Path,
    matches: Finder,
    problems: list[str],
    apart: Collection[str],
) -> list[Run]:
    """Combine the ``listed`` names, and find the others from the patterns of any variable's sim.

    The models ``apart`` have settings of their own, so they need not be found by these.
    """
    fields = {p: set(FIELD.findall(p)) for patterns in sims.values() for p in patterns}
    unknown = {n for n in listed if not listed[n] and any(n in f for f in fields.values())}
    lists: list[Any] = [listed[name] or [None] for name in Run._fields]
    given = [Run(*each) for each in dict.fromkeys(itertools.product(*lists))]
    if not unknown:
        return given
    most = max(len(each & unknown) for each in fields.values())
    telling = {
        name: max(patterns, key=lambda each: (len(fields[each] & unknown), len(fields[each])))
        for name, patterns in sims.items()
        if any(len(fields[each] & unknown) == most for each in patterns)
    }
    runs: list[Run] = []
    for run in given:
        tried = dict.fromkeys(
            located(folder, pattern, run._asdict() | {"variable": name})
            for name, pattern in telling.items()
        )
        found = [each for pattern in tried for each in matches(pattern, unknown)]
        if not found and run.model not in apart:
            what = "row of the catalogue" if next(iter(tried)).startswith(CATALOGUE) else "file"
            problems.append(f"sim: no {what} matches {' or '.join(map(repr, tried))}.")
        problems += [
            f"sim: a file's name gives the {key} {name!r}, which cannot be part of an output's "
            f"name. Rename the file, or list the {key}s."
            for each in found
            for key, name in each.items()
            if not is_plain(name)
        ]
        runs += [run._replace(**each) for each in found]
    _warn_of_lacking([run for run in runs if run.model not in apart], listed)
    return list(dict.fromkeys(runs))


def _warn_of_lacking(runs: Sequence[Run], listed: Mapping[str, Sequence[str] | None]) -> None:
    for model in dict.fromkeys(run.model for run in runs):
        own = [run for run in runs if run.model == model]
        wanted = itertools.product(
            listed["experiment"] or dict.fromkeys(run.experiment for run in own),
            listed["member"] or dict.fromkeys(run.member for run in own),
        )
        lacking = [" ".join(filter(None, each)) for each in wanted if (model, *each) not in own]
        if lacking and (listed["experiment"] or listed["member"]):
            who = model or "The model"
            warn(f"{who} has no sim files for {', '.join(lacking)}, so gets no such output.")


def members_in(patterns: Sequence[str], listed: Sequence[str] | None, matches: Finder) -> list[str]:
    """Find the members that have files for all of hist's located ``patterns``."""
    found = [
        {each["member"] for each in matches(pattern, {"member"})}
        for pattern in patterns
        if "{member}" in pattern
    ]
    return sorted(set.intersection(*found).intersection(listed or found[0]))
