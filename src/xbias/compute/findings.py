"""What blocks of cells find, gathered into one warning for each variable and topic.

A block calls ``note``. Whoever has the widest view of the work warns: a call in memory, the writing
of a lazy result or a job, and else the block's own task.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from xbias.errors import warn

EXAMPLES_SHOWN = 5
#: Under this name they are kept with a piece of the scratch store.
FINDINGS = "findings"
#: The unit of values that a formula had to repair. The headline is then the input, and the remedy
#: what was done.
REPAIRS = "repairs"


class BlockFinding(NamedTuple):
    """It survives JSON, so that a job that resumes still knows what its earlier tiles found."""

    #: Findings with the same headline are one.
    headline: str
    remedy: str
    #: Each with its size. Only the largest are shown.
    examples: Sequence[tuple[float, str]]
    #: How many there are, and of what. Without a count, the examples are what matters.
    number: int = 0
    unit: str = ""


_GATHERED: ContextVar[list[BlockFinding] | None] = ContextVar("findings", default=None)


def note(finding: BlockFinding) -> None:
    if (gathered := _GATHERED.get()) is None:
        warn_of_findings([finding], whole=False)
    else:
        gathered.append(finding)


def note_all(findings: Iterable[BlockFinding]) -> None:
    """Warn once of each topic, unless a caller is collecting them."""
    with announcing():
        for each in findings:
            note(each)


def taken() -> list[BlockFinding]:
    """Take away what has been collected so far, to store it with the values that it is about."""
    collected = _GATHERED.get() or []
    found, collected[:] = collected[:], []
    return found


@contextmanager
def collecting() -> Iterator[list[BlockFinding]]:
    """Keep what is noted, for the caller to pass on."""
    found: list[BlockFinding] = []
    token = _GATHERED.set(found)
    try:
        yield found
    finally:
        _GATHERED.reset(token)


@contextmanager
def announcing(*, whole: bool = True) -> Iterator[None]:
    """Warn at the end of what was noted, unless a caller is collecting it."""
    if _GATHERED.get() is not None:
        yield
        return
    with collecting() as found:
        yield
    warn_of_findings(found, whole=whole)


def warn_of_findings(findings: Iterable[BlockFinding], *, whole: bool = True) -> None:
    """Without the ``whole`` result there are no figures, so that Python shows a warning once."""
    by_headline: dict[tuple[str, str], list[BlockFinding]] = {}
    for each in findings:
        by_headline.setdefault((each.headline, each.remedy * (each.unit == REPAIRS)), []).append(
            each
        )
    for (headline, _), same in sorted(by_headline.items()):
        examples = sorted({tuple(e) for each in same for e in each.examples}, reverse=True)
        texts, number = [str(text) for _, text in examples], sum(each.number for each in same)
        if same[0].unit == REPAIRS:
            where = headline if whole else f"one chunk of {headline}"
            warn(f"On {number:,} cell-days in {where}, {same[0].remedy}.")
            continue
        if not number:
            more = ", and others" if texts[EXAMPLES_SHOWN:] else ""
            details = f": {', '.join(texts[:EXAMPLES_SHOWN])}{more}"
        elif whole:
            details = f": {number:,} {same[0].unit}. The worst {texts[0]}"
        else:
            details = " in some cells"
        warn(f"{headline}{details}. {same[0].remedy}")


def amount_text(value: float, units: str | None) -> str:
    return f"{value:.4g} {units or ''}".strip()
