"""Running every check."""

from collections.abc import Callable, Iterable, Mapping

from xbias.correction.execute.flag_counts import Counts
from xbias.evaluation.checks import (
    areas,
    damage,
    limits,
    model,
    provenance,
    records,
    signal,
    skill,
)
from xbias.evaluation.checks.case import Case, Statement
from xbias.evaluation.dependence.check import going_together
from xbias.evaluation.dependence.measures import JointStatistics
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.evaluation.verdict import TITLES, Finding, Verdict

#: To add a check, write a function of a case that yields statements, and list it here.
CHECKS: tuple[Callable[[Case], Iterable[Statement]], ...] = (
    damage.damaged_years,
    damage.coverage,
    records.exploding_tails,
    limits.beyond_limits,
    model.unfit_model,
    areas.area_extremes,
    going_together,
    skill.gains_and_losses,
    signal.kept_signal,
    provenance.flags,
    provenance.basis,
)


def judge(
    statistics: Mapping[str, DomainStatistics], counts: Counts, joint: JointStatistics | None
) -> Verdict:
    findings = []
    for variable, stats in statistics.items():
        for method in stats.methods:
            case = Case(stats, method, statistics, counts.get(variable), joint)
            found = [statement for check in CHECKS for statement in check(case)]
            found.sort(key=lambda each: (list(TITLES).index(each.kind), -each.severity))
            findings += [Finding(variable, method, *each[:3]) for each in found]
    return Verdict(tuple(findings))
