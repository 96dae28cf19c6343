"""A job's index page, made from the reports of its outputs, whenever those were written.

With regions it also has the table of changes, whose files lie beside it.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from xbias.errors import XbiasError
from xbias.jobs.identity import seen_from
from xbias.jobs.job.levels import run_title
from xbias.jobs.job.schema import Job
from xbias.jobs.requests import Output
from xbias.jobs.summary import Listener, Outcome, Summary
from xbias.publish import publishing
from xbias.remote.access import reaching
from xbias.remote.fetching import local_copy
from xbias.remote.uploading import state_of
from xbias.remote.urls import shown, url_of

_MARK = b'<meta name="xbias-page" content="index">'


class Overview:
    """The files that speak of all a job's outputs. Making it checks that they can be written."""

    def __init__(
        self, job: Job, path: Path, outputs: Sequence[Output], summary: Path, *, overwrite: bool
    ) -> None:
        self._page, self._table, self._files = Path(), None, list[Path]()
        if not (job.report or job.regions):
            return
        # In the folder that holds all the outputs, so that it can be sent with them.
        folder = os.path.commonpath([os.path.normpath(each.path.parent) for each in outputs])
        self._page = Path(folder) / f"{path.stem}.index.html"
        self._claim(self._page, _MARK, "index page", overwrite)
        if job.regions:
            from xbias.jobs.changes import MARK, ChangeTable

            self._table = ChangeTable(job, path, self._page, summary)
            self._table.check(outputs)
            for each in self._table.paths:
                self._claim(each, MARK, "table of changes", overwrite)

    def _claim(self, path: Path, mark: bytes, what: str, overwrite: bool) -> None:
        self._files.append(path)
        url = url_of(path)
        if overwrite or not (state_of(url) if url else path.exists()):
            return
        if not ((found := local_copy(path)).is_file() and mark in found.read_bytes()):
            raise XbiasError(
                f"{path} exists, and is no {what}. Move it, or replace it with --overwrite."
            )

    def remove(self) -> None:
        for path in self._files:
            if url := url_of(path):
                with reaching(url, "deleted") as (system, place):
                    if system.isfile(place):
                        system.rm_file(place)
            else:
                path.unlink(missing_ok=True)

    def write(self, summary: Summary, listener: Listener) -> None:
        results, changes = [each for each in summary.outcomes if not each.is_fit], None
        if self._table and (changes := self._table.write(results)):
            summary.changes = shown(self._table.paths[0])
            listener.say(f"Wrote {summary.changes}")
        if changes or any(each.report for each in results):
            reported = [each for each in results if each.output.evaluated]
            headline = _write_page(self._page, reported, _level_notes(summary), changes)
            summary.index_page = shown(self._page)
            listener.say(f"Wrote {summary.index_page}" + f": {headline}" * bool(headline))


def _level_notes(summary: Summary) -> list[str]:
    """Say which runs have no output at a level, if the outputs are at levels."""
    if not any(each.output.warming_level for each in summary.outcomes):
        return []
    text = "Each run's change is that at its level of global warming."
    lines = [
        f"{run_title(*run)} never reaches {level:g} K."
        for *run, level in map(dict.values, summary.never_reached)
    ]
    return [text + f" Left out: {len(lines)}." * bool(lines), *lines]


def _write_page(
    path: Path, outcomes: Sequence[Outcome], level_notes: Sequence[str], changes: Any
) -> str:
    """Write the page, and give its headline."""
    from xbias.evaluation.ensemble.page import headline_of, index_page
    from xbias.evaluation.ensemble.summary import summaries_in

    pages, lacking = {}, []
    for each in outcomes:
        name = seen_from(path.parent, each.report or each.output.path)
        if each.report and (summaries := summaries_in(local_copy(each.report))):
            pages[name] = summaries
        elif each.report:
            lacking.append(f"{name} is from an earlier version. Delete it to have it made again.")
        else:
            lacking.append(f"{name} has no report. {each.error or 'The warnings say why.'}")
    with publishing(path, overwrite=True) as partial:
        partial.write_text(index_page(pages, lacking, level_notes, changes), encoding="utf-8")
    return headline_of([each for own in pages.values() for each in own], lacking)
