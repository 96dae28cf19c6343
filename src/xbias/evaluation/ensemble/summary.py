"""What the index page needs of one run, small enough to keep for hundreds of runs.

Each page carries its own as data, so that a job's index also covers the pages of earlier runs.
"""

import base64
import json
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from xbias.climate_indices.catalogue import SEASONS
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.evaluation.measuring.layout import MapLayout
from xbias.evaluation.naming import RunName, method_title
from xbias.evaluation.verdict import Verdict

_MOST_MAP_CELLS = 10_000
_IN_PAGE = re.compile(r'<meta name="xbias-summary" content="([\w+/=]+)">')
_FORMAT = 1


@dataclass(frozen=True, eq=False)
class RunSummary:
    """One correction of one variable of one run."""

    run: RunName
    variable: str
    #: The name under which the correction was given, and that of its method.
    correction: str
    method: str
    #: The topics of its problems and of its remaining errors, and its findings' kinds.
    problems: list[str]
    remains: list[str]
    kinds: list[str]
    #: The years before and after the change, in words.
    years: str
    #: By index: the domain's change in raw and in the correction, and its units.
    changes: dict[str, tuple[float, float, str]]
    #: By index, the map of the corrected change.
    maps: dict[str, np.ndarray]
    layout: MapLayout
    by_ratio: bool
    #: The topics in which the raw model is unfit. None if that was not judged, as in older pages.
    unfit: list[str] | None = None

    @property
    def is_suspect(self) -> bool:
        return bool(self.problems or self.unfit)


def summaries_of(
    statistics: Mapping[str, DomainStatistics], verdict: Verdict, run: RunName
) -> list[RunSummary]:
    return [
        _summary(name, stats, method, verdict, run)
        for name, stats in statistics.items()
        for method in stats.methods
    ]


def _summary(
    variable: str, stats: DomainStatistics, method: str, verdict: Verdict, run: RunName
) -> RunSummary:
    findings = [f for f in verdict.findings if (f.variable, f.method) == (variable, method)]
    problems, remains = (
        list(dict.fromkeys(each.topic for each in findings if each.kind == kind))
        for kind in ("problem", "remains")
    )
    of_model = [
        f for f in verdict.findings if f.variable == variable and f.kind in ("unfit", "model")
    ]
    subject, places = stats.subject, stats.layout.x
    stride = ceil((places.size / _MOST_MAP_CELLS) ** (1 / places.ndim))
    every = (slice(None, None, stride),) * places.ndim
    changes, maps = {}, {}
    if stats.signal is not None:
        table = stats.signal.sel(data=method)
        seasons = [name for name in SEASONS if name in table["index"]]
        for name in ("mean", subject.extreme, *seasons * (len(seasons) > 1)):
            if name in table["index"]:
                row = table.sel(index=name)
                changes[name] = float(row["ref"]), float(row["value"]), subject.signal_units(name)
        number = stats.comparison.names.index(method)
        maps = {n: stats.maps[f"change in {n}"][number][every].copy() for n in changes}
        maps = {name: each for name, each in maps.items() if name not in SEASONS}
    change = stats.comparison.change
    return RunSummary(
        run,
        variable,
        method,
        method_title(stats, method),
        problems,
        remains,
        sorted({each.kind for each in findings}),
        "{} to {}".format(*change) if change else "",
        changes,
        maps,
        stats.layout.thinned(every),
        subject.by_ratio,
        [each.topic for each in of_model if each.kind == "unfit"] if of_model else None,
    )


def encoded(summaries: Sequence[RunSummary]) -> str:
    def plain(array: np.ndarray) -> Any:
        rounded = [float(f"{value:.6g}") for value in array.flat]
        return np.reshape(rounded, array.shape).tolist()

    text = json.dumps({"format": _FORMAT, "runs": list(map(asdict, summaries))}, default=plain)
    return base64.b64encode(zlib.compress(text.encode())).decode()


def summaries_in(page: Path) -> list[RunSummary]:
    """Read back what a page carries. One from an earlier version, or a damaged one, gives none."""
    try:
        found = _IN_PAGE.search(page.read_text(encoding="utf-8"))
        stored = json.loads(zlib.decompress(base64.b64decode(found[1] if found else "")))
        return [_decoded(each) for each in stored["runs"]] if stored["format"] == _FORMAT else []
    except (OSError, ValueError, TypeError, KeyError, zlib.error):
        return []


def _decoded(fields: dict[str, Any]) -> RunSummary:
    layout = fields["layout"] | {axis: np.array(fields["layout"][axis], float) for axis in "yx"}
    fields["maps"] = {name: np.array(each, float) for name, each in fields["maps"].items()}
    fields["run"], fields["layout"] = RunName(*fields["run"]), MapLayout(**layout)
    # Older pages have the name in capitals.
    fields["method"] = fields["method"].replace("AUTO", "auto")
    return RunSummary(**fields)
