"""The record of an output at a URL, whose files are written in scratch and then uploaded."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from xbias.batch.outputs.ledger import Ledger, LedgerEntry
from xbias.batch.requests import Output
from xbias.publish import move_into_place
from xbias.remote.uploading import delete, state_of
from xbias.remote.urls import reaching, url_of
from xbias.space.digest import digest

#: A file's state is known only once it is uploaded. Until then, whatever is there is the job's.
_UPLOADING = "uploading"


def ledger_for(output: Output, scratch: Path, job: Path | None, *, overwrite: bool) -> Ledger:
    kind = _RemoteLedger if url_of(output.path) else Ledger
    return kind(output, scratch, job, overwrite=overwrite)


def _url(path: Path) -> str:
    return url_of(path) or ""


class _RemoteLedger(Ledger):
    def __init__(self, output: Output, scratch: Path, job: Path | None, *, overwrite: bool) -> None:
        super().__init__(output, scratch, job, overwrite=overwrite)
        self._job, self._work = job.as_posix() if job else "", scratch

    def current(self) -> LedgerEntry | None:
        entry = super().current()
        return None if entry is None or _UPLOADING in entry.files.values() else entry

    def _replace(
        self, outdated: set[Path], partials: Mapping[Path, Path], entry: LedgerEntry
    ) -> LedgerEntry:
        names = [path.name for path in (*partials, *outdated)]
        self._save([replace(entry, files=dict.fromkeys(names, _UPLOADING))])
        for path in outdated if len(outdated | set(partials)) > 1 else ():
            delete(_url(path))
        for path, partial in partials.items():
            move_into_place(partial, path, overwrite=self._overwrite or path in outdated)
        entry = replace(entry, files={p.name: digest(state_of(_url(p))) for p in partials})
        self._save([entry])
        return entry

    def _untouched(self, entry: LedgerEntry) -> list[Path]:
        paths = {self._folder / Path(name).name: state for name, state in entry.files.items()}
        found = {path: state_of(_url(path)) for path in paths}
        return [p for p, now in found.items() if now and paths[p] in (_UPLOADING, digest(now))]

    def _read(self) -> bytes:
        with reaching(_url(self._path), "read") as (system, path):
            return system.cat_file(path) if system.exists(path) else b""
