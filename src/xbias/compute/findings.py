"""What blocks of cells find, gathered into one warning for each variable and topic.

A block calls ``note``. Whoever has the widest view of the work warns: a call in memory, the writing
of a lazy result or a batch run, and else the block's own task.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from xbias.errors import warn

EXAMPLES_SHOWN = 5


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


@contextmanager
def gathering() -> Iterator[list[BlockFinding]]:
    """Keep what is noted, for the caller to pass on."""
    found: list[BlockFinding] = []
    token = _GATHERED.set(found)
    try:
        yield found
    finally:
        _GATHERED.reset(token)


@contextmanager
def announcing(*, whole: bool = True) -> Iterator[None]:
    """Warn at the end of what was noted, unless a caller is gathering it."""
    if _GATHERED.get() is not None:
        yield
        return
    with gathering() as found:
        yield
    warn_of_findings(found, whole=whole)


def warn_of_findings(findings: Iterable[BlockFinding], *, whole: bool = True) -> None:
    """Without the ``whole`` result there are no figures, so that Python shows a warning once."""
    by_headline: dict[str, list[BlockFinding]] = {}
    for each in findings:
        by_headline.setdefault(each.headline, []).append(each)
    for headline, same in sorted(by_headline.items()):
        examples = sorted({tuple(e) for each in same for e in each.examples}, reverse=True)
        texts, number = [str(text) for _, text in examples], sum(each.number for each in same)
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
