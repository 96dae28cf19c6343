"""What a run has done: its progress while it lasts, and its summary at the end."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from traceback import format_exception
from typing import TYPE_CHECKING, Any

from xbias.errors import XbiasError, redacted, unspelled
from xbias.remote.urls import shown
from xbias.version import __version__

if TYPE_CHECKING:  # A run starts its workers before it imports xarray.
    from xbias.jobs.requests import Output

SUMMARY_FORMAT = 1
WRITTEN, UP_TO_DATE, PLANNED, FAILED = "written", "up to date", "planned", "failed"


@dataclass(frozen=True)
class Listener:
    """How a run speaks: results, warnings and problems, and the work done out of the total."""

    say: Callable[[str], None]
    complain: Callable[[str], None]
    progress: Callable[[float, float], None] = lambda done, total: None


@dataclass
class Outcome:
    output: "Output"
    status: str = PLANNED
    is_fit: bool = False
    files: list[Path] = field(default_factory=list)
    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    report: Path | None = None
    verdict: str | None = None
    indices: Path | None = None
    #: Why an output that was made before is made again.
    reason: str | None = None
    error: str | None = None
    #: Of an error that is not about the input or the disk.
    traceback: str | None = None
    #: The methods and sizes, in words, and the bytes before compression.
    plan: str = ""
    size: float = 0
    #: Of a finished output: each file's SHA-256, the ids of each input file by role, and what tells
    #: a later run that these still hold.
    checksums: dict[str, str] = field(default_factory=dict)
    tracking_ids: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    state: str | None = None

    def fail(self, error: BaseException, worded: Callable[[str], str]) -> None:
        expected = isinstance(error, XbiasError | OSError)
        self.status = FAILED
        self.error = (
            worded(unspelled(error)) if expected else redacted(f"{type(error).__name__}: {error}")
        )
        self.traceback = None if expected else redacted("".join(format_exception(error)))


@dataclass
class Summary:
    outcomes: list[Outcome]
    warnings: list[str] = field(default_factory=list)
    #: The values that a recipe had to repair, by input.
    repaired: dict[str, int] = field(default_factory=dict)
    values_read: int = 0
    cells_corrected: int = 0
    #: Corrected by an earlier run that did not finish.
    cells_reused: int = 0
    seconds: float = 0
    #: The page that lists all the reports.
    index_page: str | None = None
    #: The table of changes by region.
    changes: str | None = None
    #: The model, experiment and member of each run that never reaches a level, and the level.
    never_reached: list[dict[str, Any]] = field(default_factory=list)

    @property
    def failures(self) -> list[Outcome]:
        return [each for each in self.outcomes if each.status == FAILED]

    def recall(self, warnings: list[str], repaired: dict[str, int]) -> None:
        """Take in what an earlier run noticed while it made an output that still stands."""
        self.warnings += [text for text in warnings if text not in self.warnings]
        for source, count in repaired.items():
            self.note_repairs(source, count)

    def note_repairs(self, source: str, count: int) -> None:
        self.repaired[source] = max(count, self.repaired.get(source, 0))

    def tally(self) -> str:
        states = Counter(each.status for each in self.outcomes)
        return ", ".join(f"{count} {status}" for status, count in states.items())

    def problems(self) -> str:
        """List each cause once, with the outputs that it stops."""
        return _by_cause((each.error, each) for each in self.failures)

    def reasons(self) -> str:
        """List each reason once, with the outputs that are to be made again for it."""
        pending = [each for each in self.outcomes if each.status == PLANNED and each.reason]
        return _by_cause((each.reason, each) for each in pending)

    def as_json(self) -> dict[str, Any]:
        outputs = [
            {
                "output": shown(each.output.path),
                "model": each.output.model,
                "experiment": each.output.experiment,
                "member": each.output.member,
                "warming_level": each.output.warming_level,
                "variables": list(each.output.variables),
                "is_fit": each.is_fit,
                "status": each.status,
                "reason": each.reason,
                "error": each.error,
                "traceback": each.traceback,
                "files": [shown(path) for path in each.files],
                "report": each.report and shown(each.report),
                "verdict": each.verdict,
                "indices": each.indices and shown(each.indices),
                "counts": each.counts,
                "checksums": each.checksums,
                "tracking_ids": each.tracking_ids,
                "state": each.state,
            }
            for each in self.outcomes
        ]
        # Each field is a key of the file, so renaming one changes its format.
        figures = {name: value for name, value in vars(self).items() if name != "outcomes"}
        head = {"format": SUMMARY_FORMAT, "version": __version__, "ok": not self.failures}
        return head | figures | {"outputs": outputs}


def _by_cause(outcomes: Iterable[tuple[str | None, Outcome]]) -> str:
    affected: dict[str | None, list[str]] = {}
    for cause, each in outcomes:
        affected.setdefault(cause, []).append(each.output.path.name)
    return "\n".join(f"  {_first_three(names)}: {cause}" for cause, names in affected.items())


def _first_three(names: list[str]) -> str:
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more
