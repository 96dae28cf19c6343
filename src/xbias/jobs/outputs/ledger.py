"""Records of finished outputs, kept beside them: what each was made from, and how it was left."""

import json
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from xbias.compute.scratch import FORMAT
from xbias.digest import digest
from xbias.errors import XbiasError
from xbias.jobs.identity import RESULTS_REVISION, seen_from
from xbias.jobs.requests import Output
from xbias.publish import check_target, move_into_place, publishing, remove, stamp, work_folder

FOLDER = ".xbias"


@dataclass(frozen=True)
class LedgerEntry:
    key: str
    #: The job file that made it, as seen from the output's folder.
    job: str
    #: The stamp of each file, by its name.
    files: dict[str, str]
    counts: dict[str, dict[str, int]]
    verdict: str | None
    #: What was noticed on the way, for the summaries of later runs.
    warnings: list[str]
    repaired: dict[str, int]
    #: The first release recorded neither.
    revision: int = 1
    basis: dict[str, str] = field(default_factory=dict)
    #: For an output at a URL: what the job file is still known by after a move.
    job_id: str | None = None

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "LedgerEntry":
        return cls(**{each.name: stored[each.name] for each in fields(cls) if each.name in stored})


class Ledger:
    """Tells a job's own outputs, current or outdated, from files that it must leave alone."""

    def __init__(self, output: Output, scratch: Path, job: Path, *, overwrite: bool) -> None:
        self._output, self._overwrite = output, overwrite
        self._folder = output.path.parent
        self._job = seen_from(self._folder.resolve(), job)
        #: Where files are written until they are whole.
        self._work = self._folder
        self._path = self._folder / FOLDER / f"{output.path.name}.json"
        #: What tells this run's partial files: only one run at a time can hold a scratch folder.
        #: The first release went by its whole path.
        places = seen_from(self._folder, scratch), str(scratch)
        self._marks = [digest(output.path.name, place)[:12] for place in places]

    def current(self) -> LedgerEntry | None:
        """Give the entry of the output, if it is whole and nothing that it rests on has changed."""
        for entry in self._entries():
            if entry.key == self._output.key and len(self._untouched(entry)) == len(entry.files):
                return entry
        return None

    def reason(self) -> str | None:
        """Say why an output that is not current is made again; None if it was never made."""
        entries = self._entries()
        if not entries:
            return None
        if any(each.key == self._output.key for each in entries):
            return "a file of it was deleted, edited or left unfinished"
        entry, basis = entries[0], self._output.basis
        if not self._is_own(entry):
            return "another job file made it"
        if entry.revision != RESULTS_REVISION:
            return "it was made by a version of xbias whose results differ (see docs/upgrading.md)"
        changed = [n for n in basis | entry.basis if basis.get(n) != entry.basis.get(n)]
        return f"{' and '.join(changed or ['the settings'])} changed"

    def _is_own(self, entry: LedgerEntry) -> bool:
        return Path(entry.job) == Path(self._job)

    def check(self, files: Iterable[Path], inputs: Iterable[Path]) -> None:
        """Refuse to replace an input, or a file that this job did not make."""
        for entry in self._entries():
            if not self._is_own(entry) and not self._overwrite and self._untouched(entry):
                raise XbiasError(
                    f"{self._output.path} was made by another job file, "
                    f"{os.path.normpath(self._folder.resolve() / entry.job)}. Choose another "
                    "output, or replace all its files with --overwrite."
                )
        recorded, inputs = self._recorded(), list(inputs)
        for path in files:
            check_target(path, overwrite=self._overwrite or path in recorded, inputs=inputs)

    @contextmanager
    def partials(self, files: Iterable[Path]) -> Iterator[dict[Path, Path]]:
        """Give each file a name to be written under, and clear those of a killed run."""
        for mark in self._marks:
            for left in self._work.glob(f".*{mark}[-.]*"):
                remove(left)
        with work_folder(self._work, self._marks[0]) as work:
            yield {path: work / f"{uuid.uuid4().hex}.partial" for path in files}

    def publish(
        self,
        partials: Mapping[Path, Path],
        counts: dict[str, dict[str, int]],
        verdict: str | None,
        warnings: list[str],
        repaired: dict[str, int],
    ) -> LedgerEntry:
        """Put whole, flushed files in place of the outdated ones."""
        self.check(partials, ())
        outdated = self._recorded()
        stamps = {path.name: stamp(partial) for path, partial in partials.items()}
        noticed, output = (counts, verdict, warnings, repaired), self._output
        entry = LedgerEntry(output.key, self._job, stamps, *noticed, RESULTS_REVISION, output.basis)
        return self._replace(outdated, partials, entry)

    def _replace(
        self, outdated: set[Path], partials: Mapping[Path, Path], entry: LedgerEntry
    ) -> LedgerEntry:
        # Recorded first: whenever the run is killed, each file in place is known as ours.
        self._save([entry, *self._entries()])
        # Outdated files go first, so that a set of files never mixes two runs.
        if len(outdated | set(partials)) > 1:
            for path in outdated:
                remove(path)
        for path, partial in partials.items():
            move_into_place(partial, path, overwrite=self._overwrite or path in outdated)
        self._save([entry])
        return entry

    def _recorded(self) -> set[Path]:
        return {path for entry in self._entries() for path in self._untouched(entry)}

    def _untouched(self, entry: LedgerEntry) -> list[Path]:
        # Only by bare name, so that an edited record cannot point outside the folder.
        paths = {self._folder / Path(name).name: state for name, state in entry.files.items()}
        return [path for path, state in paths.items() if path.exists() and stamp(path) == state]

    def _entries(self) -> list[LedgerEntry]:
        try:
            record: Any = json.loads(self._read())
            return (
                [LedgerEntry.of(each) for each in record["made"]]
                if record["format"] == FORMAT
                else []
            )
        except XbiasError:
            raise
        except (OSError, ValueError, LookupError, TypeError):
            return []

    def _read(self) -> bytes:
        return self._path.read_bytes()

    def _save(self, entries: list[LedgerEntry]) -> None:
        with publishing(self._path, overwrite=True) as partial:
            partial.write_text(json.dumps({"format": FORMAT, "made": [*map(asdict, entries)]}))
