"""What a summary tells of a finished output's files: their checksums, and their inputs' ids."""

import json
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from xbias.digest import digest
from xbias.errors import XbiasError, warn
from xbias.io.stores import tracking_id
from xbias.jobs.summary import UP_TO_DATE, WRITTEN, Outcome
from xbias.publish import stamp
from xbias.remote.checksums import checksum_at
from xbias.remote.fetching import address_of
from xbias.remote.servers import side_by_side
from xbias.remote.uploading import state_of
from xbias.remote.urls import shown, url_of


def earlier_audits(summary: Path) -> dict[str, Any]:
    """Give the outputs of an earlier summary by the state of their files."""
    try:
        return {each["state"]: each for each in json.loads(summary.read_bytes())["outputs"]}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def audit(outcomes: Iterable[Outcome], earlier: Mapping[str, Any], *, checksums: bool) -> None:
    """Fill in the outcomes. The files of an output that is as it was are not read again."""
    ids_in = cache(lambda path: tracking_id(path).split())
    for outcome in (each for each in outcomes if each.status in (WRITTEN, UP_TO_DATE)):
        files = [*outcome.files, *filter(None, (outcome.indices, outcome.report))]
        try:
            states = [state_of(url) if (url := url_of(path)) else stamp(path) for path in files]
            state = digest(outcome.output.key, [*map(shown, files)], states)
            known = earlier.get(state, {})
            outcome.tracking_ids = known.get("tracking_ids") or {
                role: {address_of(path): ids_in(path) for path in paths}
                for role, paths in _inputs_of(outcome).items()
            }
            if checksums:
                outcome.checksums = known.get("checksums") or dict(
                    zip(map(shown, files), side_by_side(checksum_at, files), strict=True)
                )
            outcome.state = state
        except (XbiasError, OSError) as error:
            warn(f"The summary lacks checksums or ids for {outcome.output.path.name}: {error}")


def _inputs_of(outcome: Outcome) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {}
    for request in outcome.output.requests:
        for role, inputs in request.inputs.items():
            found.setdefault(role, []).extend(path for each in inputs for path in each.files())
    return found
