"""The record of an output at a URL, whose files are written in scratch and then uploaded."""

import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from xbias.digest import digest
from xbias.jobs.outputs.ledger import FOLDER, Ledger, LedgerEntry
from xbias.jobs.requests import Output
from xbias.publish import move_into_place, publishing
from xbias.remote.access import reaching
from xbias.remote.uploading import delete, state_of
from xbias.remote.urls import url_of

#: A file's state is known only once it is uploaded. Until then, whatever is there is the job's.
_UPLOADING = "uploading"


def ledger_for(output: Output, scratch: Path, job: Path, *, overwrite: bool) -> Ledger:
    kind = _RemoteLedger if url_of(output.path) else Ledger
    return kind(output, scratch, job, overwrite=overwrite)


def _url(path: Path) -> str:
    return url_of(path) or ""


def _id_file(job: Path) -> Path:
    return job.parent / FOLDER / f"{job.name}.id"


def _id_of(job: Path) -> str | None:
    try:
        return _id_file(job).read_text(errors="replace")
    except OSError:
        return None


class _RemoteLedger(Ledger):
    """No path leads from a URL to the job file, so an id that is kept beside that moves with it."""

    def __init__(self, output: Output, scratch: Path, job: Path, *, overwrite: bool) -> None:
        super().__init__(output, scratch, job, overwrite=overwrite)
        self._job, self._work = job.as_posix(), scratch

    def current(self) -> LedgerEntry | None:
        entry = super().current()
        return None if entry is None or _UPLOADING in entry.files.values() else entry

    def _is_own(self, entry: LedgerEntry) -> bool:
        # If the id is still at the old place too, this job file is a copy, and so another job.
        has_moved = entry.job_id == _id_of(Path(self._job)) != _id_of(Path(entry.job))
        return super()._is_own(entry) or (entry.job_id is not None and has_moved)

    def _own_id(self) -> str | None:
        job = Path(self._job)
        if not _id_of(job):
            # The job file's folder may be read-only. The job is then known by its path alone.
            with suppress(OSError), publishing(_id_file(job), overwrite=True) as partial:
                partial.write_text(uuid.uuid4().hex)
        return _id_of(job)

    def _replace(
        self, outdated: set[Path], partials: Mapping[Path, Path], entry: LedgerEntry
    ) -> LedgerEntry:
        entry = replace(entry, job_id=self._own_id())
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
