"""A job's index page, made from the reports of its outputs, whenever those were written."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from xbias.errors import XbiasError
from xbias.jobs.identity import seen_from
from xbias.jobs.requests import Output
from xbias.jobs.summary import Outcome
from xbias.publish import publishing
from xbias.remote.access import reaching
from xbias.remote.fetching import local_copy
from xbias.remote.uploading import state_of
from xbias.remote.urls import url_of

_MARK = b'<meta name="xbias-page" content="index">'


def index_path(job: Path, outputs: Iterable[Output]) -> Path:
    """Put the page in the folder that holds all the outputs, so that it can be sent with them."""
    folder = os.path.commonpath([os.path.normpath(each.path.parent) for each in outputs])
    return Path(folder) / f"{job.stem}.index.html"


def check_index(path: Path, *, overwrite: bool) -> None:
    url = url_of(path)
    if overwrite or not (state_of(url) if url else path.exists()):
        return
    if not ((page := local_copy(path)).is_file() and _MARK in page.read_bytes()):
        raise XbiasError(
            f"{path} exists, and is no index page. Move it, or replace it with --overwrite."
        )


def remove_index(path: Path) -> None:
    if url := url_of(path):
        with reaching(url, "deleted") as (system, place):
            if system.isfile(place):
                system.rm_file(place)
    else:
        path.unlink(missing_ok=True)


def write_index(path: Path, outcomes: Sequence[Outcome]) -> str:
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
        partial.write_text(index_page(pages, lacking), encoding="utf-8")
    return headline_of([each for own in pages.values() for each in own], lacking)
