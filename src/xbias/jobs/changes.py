"""A job's table of changes by region, from its finished outputs and their indices.

Each output's rows are kept, so a later run reads only the outputs that are new.
"""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xbias.cf.axes import Data, time_dim
from xbias.cf.calendars import dates_of
from xbias.cf.runs import is_historical
from xbias.digest import digest
from xbias.errors import XbiasError, spelled, unspelled
from xbias.evaluation.ensemble.change_table import KEYS, across_runs, section_of
from xbias.io.open import open as open_files
from xbias.io.tables.write import csv_writer, inert_text
from xbias.jobs.job.levels import opened_quietly, run_title
from xbias.jobs.job.schema import Job
from xbias.jobs.outputs.files import stored_name
from xbias.jobs.outputs.ledger import FOLDER
from xbias.jobs.requests import Output
from xbias.jobs.summary import FAILED, Outcome
from xbias.publish import publishing
from xbias.regions.changes import changes_of
from xbias.regions.means import means_of
from xbias.regions.weights import RegionWeights, key_of, read_regions, weights_of
from xbias.remote.urls import url_of
from xbias.space.grid import Places, places_of
from xbias.version import __version__

#: How both tables begin, by which they are told from a user's own files.
MARK = ",".join(KEYS).encode()
_BY_RUN = [*KEYS, "model", "member", "warming_level", "period", "baseline"]
_BY_RUN += ["baseline_value", "period_value", "value_units", "change", "units", "coverage"]


class ChangeTable:
    def __init__(self, job: Job, path: Path, index_page: Path, summary: Path) -> None:
        """The tables of the job file at ``path`` go beside its index page."""
        assert job.regions is not None
        place = url_of(job.regions) or path.absolute().parent / Path(job.regions).expanduser()
        self._regions = read_regions(place, job.region_names)
        self._regions_key = key_of(self._regions)
        self._weights: dict[Places, RegionWeights] = {}
        self._kept = summary.parent / FOLDER / f"{path.stem}.changes"
        self.paths = [index_page.with_name(f"{path.stem}.changes{n}.csv") for n in ("", "_by_run")]

    def check(self, outputs: Sequence[Output]) -> None:
        """Refuse regions that do not go with the cells of ref, before anything is corrected."""
        request = outputs[0].requests[0]
        if "ref" not in request.inputs or request.options.get("target"):
            return
        if (ref := opened_quietly(request.inputs["ref"][0])) is not None:
            self._weights_for(ref)

    def write(self, outcomes: Sequence[Outcome]) -> dict[str, Any] | None:
        """Write the tables, and give their section of the index page. An outcome may fail here."""
        runs = [each for each in outcomes if each.output.index_options.get("baseline")]
        found, notes, used = [], [], set()
        for outcome in runs:
            output = outcome.output
            if outcome.status != FAILED:
                try:
                    kept = self._rows_kept(outcome, _past_of(output, outcomes))
                except (XbiasError, OSError) as error:
                    problem = XbiasError(f"It has no changes by region. {unspelled(error)}")
                    outcome.fail(problem, lambda text: spelled(text, job=True))
                else:
                    used.add(kept)
                    rows = pd.DataFrame(json.loads(kept.read_bytes())).assign(**_run_of(output))
                    found.append(rows.astype({"change": float, "warming_level": float}))
                    notes += _levels_left_out(found[-1], output)
            if outcome.status == FAILED:
                notes.append(f"{output.path.name} failed, and is left out. {outcome.error}")
        for stale in set(self._kept.glob("*.json")) - used:
            stale.unlink()
        if not found:
            return None
        by_run = pd.concat(found, ignore_index=True)[_BY_RUN]
        labels = {tuple(_run_of(each.output).values()) for each in runs}
        table = across_runs(by_run, Counter(experiment for _, experiment, _ in labels))
        for path, rows in zip(self.paths, (table, by_run), strict=True):
            _write_csv(rows, path)
        return section_of(table, list(dict.fromkeys(notes)), [path.name for path in self.paths])

    def _rows_kept(self, outcome: Outcome, past: Outcome | None) -> Path:
        keys = outcome.output.key, past and past.output.key
        path = self._kept / f"{digest(__version__, keys, self._regions_key)}.json"
        if not path.exists():
            rows = self._rows(outcome, past).to_dict("list")
            with publishing(path, overwrite=True) as partial:
                partial.write_text(json.dumps(rows))
        return path

    def _rows(self, outcome: Outcome, past: Outcome | None) -> pd.DataFrame:
        assert outcome.indices is not None
        series = self._series(outcome)
        if past is not None:
            before, time = self._series(past), time_dim(series)
            before = before.isel({time: dates_of(before).key < dates_of(series).key.min()})
            joining: Any = {"data_vars": "all", "coords": "minimal", "compat": "override"}
            series = xr.concat([before.drop_vars("coverage"), series], time, **joining)
        with open_files(outcome.indices) as indices:
            weights = self._weights_for(indices)
            return changes_of(series, indices, weights, outcome.output.index_options)

    def _series(self, outcome: Outcome) -> xr.Dataset:
        names = {stored_name(name, outcome.output.form): name for name in outcome.output.variables}
        with open_files(outcome.files, var=list(names)) as data:
            return means_of(data, self._weights_for(data)).rename_vars(names).compute()

    def _weights_for(self, data: Data) -> RegionWeights:
        if (cells := places_of(data, "the result")) not in self._weights:
            self._weights[cells] = weights_of(self._regions, cells)
        return self._weights[cells]


def _run_of(output: Output) -> dict[str, str]:
    return {name: getattr(output, name) or "" for name in ("model", "experiment", "member")}


def _past_of(output: Output, outcomes: Sequence[Outcome]) -> Outcome | None:
    """Find the output that holds the corrected hist of the same run and variables."""
    for each in outcomes:
        other = each.output
        is_same = (other.model, other.member, *other.variables) == (
            output.model,
            output.member,
            *output.variables,
        )
        if is_same and is_historical(other.experiment or ""):
            if each.status == FAILED:
                raise XbiasError(f"They need {other.path.name}, which failed.")
            return each
    return None


def _levels_left_out(rows: pd.DataFrame, output: Output) -> list[str]:
    who, notes = run_title(*_run_of(output).values()), []
    for (level, years), own in rows.groupby(["warming_level", "period"]):
        if not years:
            notes.append(f"{who} never reaches {level:g} K.")
        elif own["change"].isna().all():
            notes.append(f"{who} is at {level:g} K in {years}, which its data does not cover.")
    return notes


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    def text(value: Any) -> str:
        if isinstance(value, str):
            return inert_text(value)
        return "" if pd.isna(value) else f"{value:.6g}"

    with publishing(path, overwrite=True) as partial, csv_writer(partial) as writer:
        writer.writerow(table.columns)
        writer.writerows(map(text, row) for row in table.itertuples(index=False))
