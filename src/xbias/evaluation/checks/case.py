"""What a check is given, and what it gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from xbias.evaluation.dependence.measures import JointStatistics
from xbias.evaluation.measuring.domain_statistics import DomainStatistics


@dataclass(frozen=True, eq=False)
class Case:
    """One correction of one variable."""

    stats: DomainStatistics
    method: str
    #: The statistics of all the variables, for checks of how they go together.
    variables: Mapping[str, DomainStatistics]
    #: The counts of the flags, if they were counted but not stored.
    counts: Mapping[str, Any] | None = None
    #: How the variables go together, if there are several.
    joint: JointStatistics | None = None

    @property
    def attrs(self) -> dict[Any, Any]:
        return self.stats.comparison.attrs[self.method]


class Statement(NamedTuple):
    """A finding without its variable and method. Of one kind, the most severe is shown first."""

    kind: str
    text: str
    topic: str = ""
    severity: float = 0.0
