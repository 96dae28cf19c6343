"""Records of finished outputs, kept beside them: what each was made from, and how it was left."""

import json
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from xbias.batch.orders import Output, stamp
from xbias.batch.scratch import FORMAT
from xbias.publish import check_target, move_into_place, publishing, remove
from xbias.space.digest import digest

FOLDER = ".xbias"


@dataclass(frozen=True)
class Entry:
    key: str
    #: The stamp of each file, by its name.
    files: dict[str, str]
    counts: dict[str, dict[str, int]]
    verdict: str | None


class Ledger:
    """Tells a job's own outputs, current or outdated, from files that it must leave alone."""

    def __init__(self, output: Output, scratch: Path, *, overwrite: bool, kept: bool) -> None:
        self._output, self._overwrite, self._kept = output, overwrite, kept
        self._folder = output.path.parent
        self._path = self._folder / FOLDER / f"{output.path.name}.json"
        self._mark = digest(output.path.name, str(scratch))[:12]

    def current(self) -> Entry | None:
        """Give the entry of the output, if it is whole and nothing that it rests on has changed."""
        for entry in self._entries():
            if entry.key == self._output.key and len(self._untouched(entry)) == len(entry.files):
                return entry
        return None

    def check(self, files: Iterable[Path], inputs: Iterable[Path]) -> None:
        """Refuse to replace an input, or a file that no run of this output made."""
        ours, inputs = self._ours(), list(inputs)
        for path in files:
            check_target(path, overwrite=self._overwrite or path in ours, inputs=inputs)

    def partials(self, files: Iterable[Path]) -> dict[Path, Path]:
        """Give each file a hidden name to be written under, and clear those of a killed run."""
        self._folder.mkdir(parents=True, exist_ok=True)
        for left in self._folder.glob(f".{self._mark}-*"):
            remove(left)
        return {path: self._folder / f".{self._mark}-{uuid.uuid4().hex}.partial" for path in files}

    def publish(
        self, partials: Mapping[Path, Path], counts: dict[str, dict[str, int]], verdict: str | None
    ) -> Entry:
        """Put whole files in place of the outdated ones."""
        self.check(partials, ())
        ours = self._ours()
        stamps = {path.name: stamp(partial) for path, partial in partials.items()}
        entry = Entry(self._output.key, stamps, counts, verdict)
        # Recorded first: whenever the run is killed, each file in place is known as ours.
        self._save([entry, *self._entries()])
        # Outdated files go first, so that a set of files never mixes two runs.
        if len(ours | set(partials)) > 1:
            for path in ours:
                remove(path)
        for path, partial in partials.items():
            move_into_place(partial, path, overwrite=self._overwrite or path in ours)
        self._save([entry])
        return entry

    def _ours(self) -> set[Path]:
        return {path for entry in self._entries() for path in self._untouched(entry)}

    def _untouched(self, entry: Entry) -> list[Path]:
        # Only by bare name, so that an edited record cannot point outside the folder.
        paths = {self._folder / Path(name).name: state for name, state in entry.files.items()}
        return [path for path, state in paths.items() if path.exists() and stamp(path) == state]

    def _entries(self) -> list[Entry]:
        try:
            record: Any = json.loads(self._path.read_text()) if self._kept else None
            return [Entry(**each) for each in record["made"]] if record["format"] == FORMAT else []
        except (OSError, ValueError, LookupError, TypeError):
            return []

    def _save(self, entries: list[Entry]) -> None:
        if self._kept:
            with publishing(self._path, overwrite=True) as partial:
                partial.write_text(json.dumps({"format": FORMAT, "made": [*map(asdict, entries)]}))
