"""What remains: the aspects and changes that are beyond their limits, in words."""

from collections.abc import Iterator

import numpy as np

from xbias.climate_indices.catalogue import SEASONS
from xbias.climate_indices.timeline import span
from xbias.evaluation.checks.case import Case, Statement
from xbias.evaluation.checks.judgement import Judgement, checks_of, judgements
from xbias.evaluation.measuring.aspects import ASPECTS, PARTS, SEASONAL
from xbias.evaluation.measuring.attributes import setting
from xbias.evaluation.measuring.departures import Departure
from xbias.evaluation.wording import difference_units, in_words, number

#: A map of the mean that correlates less than this with ref's may be mixed up.
_LEAST_PATTERN = 0.5
_PERSIST = "To correct it, use persistence=True with auto, QDM, DQM or EQM."


def beyond_limits(case: Case) -> Iterator[Statement]:
    made = judgements(case)
    notable = [each for each in made if each.is_notable]
    explained = {each.is_problem for each in notable if each.check in ASPECTS}
    for each in notable:
        # The quantiles are wrong whenever an aspect is, which says more.
        if each.check != "quantiles" or not explained & {True, each.is_problem}:
            yield _statement(each)
    passed = [each for each in made if each.check in ASPECTS and not each.is_notable]
    if undecided := [each for each in passed if each.is_undecided]:
        yield _too_short(case, undecided)
    limits = []
    for each in (each for each in passed if not each.is_undecided):
        if each.check == "mean" and _caveat(each):
            text = f"{_caveat(each)} That is beyond chance, but too little to reject the result."
            yield Statement("remains", text, "seasonal cycle")
        else:
            tolerance = each.exceedance.average.tolerance[0]
            limits.append(f"{each.name} ±{number(tolerance, difference_units(each.units))}")
    texts = []
    if limits:
        texts.append(f"Near enough to ref, with these limits for the year: {', '.join(limits)}.")
    judged = {each.check for each in made}
    if lacking := [Judgement(case, c).name for c in checks_of(case) if c not in judged]:
        texts.append(f"Not checked, for lack of data: {in_words(lacking)}.")
    if texts:
        yield Statement("checked", " ".join(texts))


def _too_short(case: Case, undecided: list[Judgement]) -> Statement:
    years = len(case.stats.comparison.period.years)
    lead = next((each for each in undecided if _caveat(each)), undecided[0])
    text = (
        f"A record of {years} year{'s' * (years > 1)} is too short to judge: "
        f"{in_words(each.name for each in undecided)}. "
    )
    if _caveat(lead):
        text += f"{_caveat(lead)} That would matter, but it may be chance."
    else:
        text += "Chance could hide errors that matter."
    return Statement("undecided", f"{text} Evaluate more years if there are any.", lead.name)


def _statement(judged: Judgement) -> Statement:
    kind = "remains" if judged.excuse else "problem"
    parts = (_sentence(judged), *_remarks(judged), judged.excuse, _advice(judged))
    return Statement(kind, " ".join(filter(None, parts)), judged.topic, judged.severity)


def _advice(judged: Judgement) -> str:
    attrs = judged.case.attrs
    if judged.is_of_order and judged.is_problem:
        return "Look for a step that smooths or reorders the days."
    if judged.is_of_order and not judged.is_change:
        if setting(attrs, "persistence"):
            return "persistence=True has not fixed it, so prefer another model if it matters."
        return _PERSIST
    if not judged.is_problem:
        return ""
    if attrs.get("bc_method") != "auto":
        aim = "keeps the model's change" if judged.is_change else "fits the seasons and tails"
        return f"Try method='auto', which {aim} best."
    if judged.is_change:
        return "Check that the files of the future are raw's, or else take the change from raw."
    return "Check that ref is the one trained on, and train on more years if there are any."


def _cited(judged: Judgement, part: int, is_widespread: bool) -> tuple[Departure, str]:
    stats, found = judged.case.stats, judged.exceedance
    if stats.cells == 1 or is_widespread:
        return found.average, " on average" * (stats.cells > 1)
    return found.at_worst, f" at {stats.geography.name(int(found.worst_cell[part]))}"


def _sentence(judged: Judgement) -> str:
    cited, where = _cited(judged, judged.part, judged.is_widespread)
    comparison = judged.case.stats.comparison
    value, expected, tolerance = (each[judged.part] for each in cited[-3:])
    units, statistic = judged.units, ASPECTS[judged.aspect].statistic
    limit = f"the limit is {number(tolerance, difference_units(units))}"
    place = f" in {PARTS[judged.part]}" * (judged.part > 0) + where
    if judged.is_change:
        figures = f"{number(expected, sign=True)} → {number(value, units, sign=True)}"
        years = "from {} to {}".format(*comparison.change or ())
        return f"The model's change in {statistic} {years} is distorted: {figures}{place}; {limit}."
    if judged.check == "quantiles":
        error = f"{number(value, units)}{place}"
        return f"The distribution is not ref's: its quantiles are off by {error}; {limit}."
    figures = f"{number(value, units)}, against {number(expected)} in ref"
    figures += f" for {span(comparison.period.years)}; {limit}."
    if where.startswith(" at "):
        when = place.removesuffix(where)
        return f"{statistic.capitalize()}{when} is wrong in places, as{where}: {figures}"
    return f"{statistic.capitalize()}{place} is {figures}"


def _remarks(judged: Judgement) -> Iterator[str]:
    stats, parts = judged.case.stats, _failing_parts(judged)
    extent = [f"in {parts}"] if parts else []
    if stats.cells > 1:
        extent.append(stats.extent(judged.exceedance.share_beyond()[judged.part]))
    if extent:
        yield f"It is beyond its limit {', '.join(extent)}."
    pattern = stats.summary["correlation"].sel(data=judged.case.method, index="mean")
    if judged.topic == "spatial pattern" and pattern < _LEAST_PATTERN:
        yield "The map of the mean is unlike ref's: are the cells flipped or mixed up?"
    if (
        judged.is_problem
        and judged.check in ASPECTS
        and judged.added[judged.part] > 1
        and _worse_than_raw(judged)
    ):
        yield "It is further from ref than raw is."


def _worse_than_raw(judged: Judgement) -> bool:
    raw = judged.case.stats.exceedances[judged.check]["raw"]
    return bool(judged.by_part[judged.part] > 1.2 * raw.severity()[judged.part])


def _failing_parts(judged: Judgement) -> str:
    failing, names = judged.by_part > 1, np.array(PARTS[: len(judged.by_part)])
    seasons_judged = (judged.by_part[1:SEASONAL] > 0).sum()
    seasons, months = (
        names[1:SEASONAL][failing[1:SEASONAL]],
        names[SEASONAL:][failing[SEASONAL:]],
    )
    if len(seasons) == len(SEASONS):
        return "every season"
    others = list(seasons if len(seasons) and seasons_judged > 1 else months)
    whole = judged.part == 0 and seasons_judged < 2
    return "" if whole or others in ([], [names[judged.part]]) else in_words(others)


def _caveat(judged: Judgement) -> str:
    """Quote the error that matters, if there is one."""
    if (part := judged.doubtful_part) is None:
        return ""
    cited, where = _cited(judged, part, abs(judged.exceedance.average.matters[part]) > 1)
    about, value, expected = ASPECTS[judged.aspect], cited.value[part], cited.expected[part]
    place = f" in {PARTS[part]}" * (part > 0) + where
    text = f"{about.statistic.capitalize()}{place} is {number(value, judged.units)}"
    if about.is_ratio(judged.case.stats.subject) and expected > 0:
        text += f" ({100 * (value / expected - 1):+.0f} %)"
    return f"{text}, against {number(expected)} in ref."
