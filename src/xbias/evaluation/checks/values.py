"""Single values that cannot be right: exploding, impossible, stuck or lost."""

from collections.abc import Iterator
from math import log10

from xbias.evaluation.checks.case import Case, Statement
from xbias.evaluation.wording import number

#: A record this many times further out than ref and the model explain is an exploding tail.
_REACH_OF_RATIOS, _REACH_OF_DIFFERENCES = 3.0, 1.5
#: Among many cells a record strays further by chance: by this share, for each factor of ten
#: beyond ten cells. That excuses only a value that ref or raw reach somewhere in the domain, or
#: an amount that they nearly reach.
_WITH_CELLS, _NEARLY = 1 / 3, 1.25
#: A value is stuck if it lasts this many times longer than any does in ref or raw.
_STUCK = 3
_LOST_SHARE = 0.01
#: Above all other problems, which lost or stuck values bring with them.
_CERTAIN = 1e6


def exploding_tails(case: Case) -> Iterator[Statement]:
    subject = case.stats.subject
    limit = _REACH_OF_RATIOS if subject.by_ratio else _REACH_OF_DIFFERENCES
    ends = (("highest", "upper tail"), ("lowest", "lower tail"))
    for name, topic in ends[: 1 if subject.by_ratio else 2]:
        cell = case.stats.worst.get(f"{name}_reach", {}).get(case.method)
        if cell is not None and cell.size > limit:
            found = cell.results("checks/").sel(data=[case.method, "raw"])
            record, raw, observed = (
                number(each, subject.units("mean"))
                for each in (*found[name].values, found[f"{name}_observed"][1])
            )
            text = (
                f"The tail explodes: the {name} value at {cell.name} is {record}, against "
                f"{observed} in ref and {raw} in the raw model."
            )
            size = float(found[name][0]) * (1 if name == "highest" else -1)
            known = case.stats.worst[f"{name}_known"][case.method].size
            is_known = size <= known * (_NEARLY if subject.by_ratio else 1)
            leeway = _WITH_CELLS * max(log10(case.stats.cells) - 1, 0) * is_known
            is_problem = cell.size > limit * (1 + leeway)
            # Below any problem of the whole distribution, of which it may be only a sign.
            yield Statement("problem" if is_problem else "remains", text, topic, 1.0)


def damaged_values(case: Case) -> Iterator[Statement]:
    counts = case.stats.counts.sel(data=case.method)
    if absent := int(counts["absent"]):
        text = f"{absent:,} values of raw have dates that the result lacks: is it whole?"
        yield Statement("partial", text)
    if unobserved := int(counts["unobserved"]):
        text = f"{unobserved:,} values are missing in months of the year that ref never observed."
        yield Statement("partial", text)
    if impossible := int(counts["impossible"]):
        text = f"{impossible:,} values are infinite or outside the physical bounds."
        yield Statement("problem", text, "impossible values", _CERTAIN)
    if lost := int(counts["lost"]):
        text = f"{lost:,} values are missing in observed cells where the raw model has one."
        if lost > _LOST_SHARE * float(counts["values"]):
            yield Statement("problem", text, "missing values", _CERTAIN)
        else:
            yield Statement("flags", text)
    cell = case.stats.worst["repeat"][case.method]
    if cell.size > _STUCK:
        own = cell.results("checks/").sel(data=case.method)
        text = (
            f"One value is repeated {int(own['repeat']):,} times in a row at {cell.name}, "
            f"against at most {int(own['usual_repeat']):,} in ref and the raw model."
        )
        yield Statement("problem", text, "stuck values", _CERTAIN)
