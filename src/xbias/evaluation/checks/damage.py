"""Damage in any year of a result, in words: what it is, when and where, and what to do."""

from calendar import month_name
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xbias.climate_indices.catalogue import MONTHS
from xbias.evaluation.checks.case import Case, Statement
from xbias.evaluation.measuring.damage.displacement import Displacement
from xbias.evaluation.measuring.damage.scoring import Example, scores_and_example
from xbias.evaluation.measuring.damage.strays import failing_years
from xbias.evaluation.measuring.domain_statistics import Standout
from xbias.evaluation.wording import in_words, number, spans

#: Damage comes before all other problems, since it brings them with it.
_GRAVEST = 1e6
#: These checks say nothing of the values that the others judge.
_CERTAIN = ("impossible", "missing")
_MOST_MONTHS = 8
#: A check is given a whole stretch of failing years if it fails in one of so many of them.
_ONE_YEAR_IN = 3
_AGAIN = "Make those years again."
_FILES = "Check the units, the scenario and the fit of the files of those years."
_EXPECTED = "{value}, where raw and the usual correction give {expected}"
_CORRELATED = "correlated {value} with raw's days, where it should reach {expected}"


class _Wording(NamedTuple):
    topic: str
    what: str
    #: The figures of the worst example.
    example: str
    advice: str
    #: Those of the figures, if they are not the variable's.
    units: str | None = None


#: By check, in the order in which they are named.
_WORDINGS = {
    "impossible": _Wording(
        "impossible values",
        "{count} infinite or outside the physical bounds",
        "{value}",
        "Check the units, the packing and the fill value of the files.",
    ),
    "missing": _Wording(
        "missing values",
        "{count} missing",
        "missing, where raw has {expected}",
        "Look for a file or a tile that was not written.",
    ),
    "weather": _Wording(
        "other weather",
        "the days are not raw's weather",
        _CORRELATED,
        "Check that both are of one member and scenario, with their cells in the same order.",
        "1",
    ),
    "stuck": _Wording(
        "stuck values",
        "one value is repeated on days that differ in raw, as if capped, filled in or stuck",
        "{value}, where raw has {expected}",
        "Look for a cap, a fill value or an overflow in the packing.",
    ),
    "years": _Wording(
        "single years", "the correction of the mean jumps from its usual level", _EXPECTED, _FILES
    ),
    "months": _Wording(
        "single months", "some months are corrected unlike those of other years", _EXPECTED, _AGAIN
    ),
    "weather of months": _Wording(
        "other weather", "some months are not raw's weather", _CORRELATED, _AGAIN, "1"
    ),
    "wet": _Wording(
        "single years", "the share of wet days jumps from its usual level", _EXPECTED, _FILES, "%"
    ),
    "spread": _Wording(
        "single years",
        "the spread of the days jumps from its usual level",
        "{value} of what raw and the usual correction give",
        _FILES,
        "%",
    ),
    "days": _Wording(
        "single days",
        "single values are far from what raw's value leads to",
        _EXPECTED,
        "Look for fill values, spikes and days that were put in for another calendar.",
    ),
    "extremes": _Wording(
        "single years",
        "the correction of the year's extreme jumps from its usual level",
        "{value} at its extreme, where raw has {expected}",
        _FILES,
    ),
}


class WorstCell(NamedTuple):
    #: Of each year.
    scores: np.ndarray
    example: Example


@dataclass(frozen=True, eq=False)
class Damage:
    """One check of all the years of one correction."""

    case: Case
    check: str

    @cached_property
    def by_year(self) -> np.ndarray:
        """Above 1 in the years that fail."""
        return np.nan_to_num(self.case.stats.damage[self.check][self.case.method].severity())

    @property
    def severity(self) -> float:
        return float(self.by_year.max())

    @property
    def cell(self) -> Standout:
        return self.case.stats.worst[f"excess of {self.check}"][self.case.method]

    @cached_property
    def at_worst_cell(self) -> WorstCell:
        packed = self.cell.results("damage/")[self.check].sel(data=self.case.method).values
        scores, example = scores_and_example(packed)
        return WorstCell(scores, Example(*example))

    @property
    def failing(self) -> np.ndarray:
        """Once the damage is certain, the years count in which the worst cell shows it too."""
        return failing_years(np.fmax(self.by_year, self.at_worst_cell.scores))

    @property
    def wording(self) -> _Wording:
        own = _WORDINGS[self.check]
        if self.severity <= 1 or np.isnan(lag := self.at_worst_cell.example.lag):
            return own
        advice = "Check the time axis and the calendar, and for files that stand in for others."
        return own._replace(topic="shifted dates", what=_shift(lag), advice=advice)

    def statement(self, years: np.ndarray) -> Statement:
        wording, example, stats = self.wording, self.at_worst_cell.example, self.case.stats
        units = wording.units or stats.subject.units("mean")
        figures = wording.example.format(
            value=number(example.value, units), expected=number(example.expected, units)
        )
        when = f"In {spans(years)}{_part_of_year(example)}"
        where = f" at {self.cell.name}" * stats.geography.has_names
        count = (
            int(stats.counts[self.check].sel(data=self.case.method))
            if self.check in stats.counts
            else 0
        )
        what = wording.what.format(count=f"{count:,} values are" if count > 1 else "one value is")
        text = (
            f"{when}{self._extent()}, {what}. For example, {_date(example.date)}{where} is "
            f"{figures}. {wording.advice}"
        )
        rank = list(_WORDINGS).index(self.check) + 1
        return Statement("problem", text, wording.topic, _GRAVEST - rank)

    def _extent(self) -> str:
        stats = self.case.stats
        share = float(stats.damaged[self.check].sel(data=self.case.method))
        return f", {stats.extent(share)}" if stats.cells > 1 else ""


def _date(date: float) -> str:
    """Spell out yyyymmdd, without the parts that are 0."""
    year, month, day = int(date) // 10_000, int(date) // 100 % 100, int(date) % 100
    return " ".join(str(each) for each in (day, month_name[month], year) if each)


def _part_of_year(example: Example) -> str:
    months = [name for bit, name in enumerate(MONTHS) if int(example.months) & 2**bit]
    if example.failures < 2 or not 0 < len(months) <= _MOST_MONTHS:
        return ""
    is_of_a_day = example.date % 100 != 0
    if example.different_dates == 1 and is_of_a_day:
        return f", always on {_date(example.date % 10_000)}"
    return f", in {in_words(months)}"


def _shift(lag: float) -> str:
    days, side = abs(round(lag)), "earlier" if lag > 0 else "later"
    years = round(days / 365)
    # A year has 360 to 366 days.
    if years and abs(days - 365 * years) <= min(5 * years + 1, 60):
        return f"the days are a copy of those of {years} year{'s' * (years > 1)} {side}"
    reverses = ", which reverses the seasons" * (150 <= days % 365 <= 215)
    return f"the days are those of raw {days:,} day{'s' * (days > 1)} {side}{reverses}"


def damages(case: Case) -> list[Damage]:
    return [Damage(case, check) for check in _WORDINGS if check in case.stats.damage]


def damaged_years(case: Case) -> Iterator[Statement]:
    """Name each stretch of years once, by the first check that explains it."""
    years, displaced = case.stats.comparison.calendar_years, case.stats.displaced.get(case.method)
    failed = [each for each in damages(case) if each.severity > 1]
    is_named = np.isin(years, displaced.years if displaced else [])
    fails_any = np.any([each.failing for each in failed if each.check not in _CERTAIN], axis=0)
    for damage in failed:
        is_mostly_new = is_named[damage.failing].mean() <= 0.5
        if damage.check in _CERTAIN:
            yield damage.statement(years[damage.failing])
        elif is_mostly_new:
            stretch = _stretch_round(damage.failing, fails_any)
            is_named |= stretch
            yield damage.statement(years[stretch])
    if displaced is not None:
        yield _shifted_map(displaced, case.stats.geography.dims)


def _stretch_round(failing: np.ndarray, fails_any: np.ndarray) -> np.ndarray:
    """One cause may fail one check in some years, and another in those next to them."""
    from scipy.ndimage import binary_propagation

    stretch = binary_propagation(failing, mask=fails_any)
    return stretch if _ONE_YEAR_IN * failing.sum() >= stretch.sum() else failing


def _shifted_map(displaced: Displacement, dims: Sequence[Hashable]) -> Statement:
    steps = [f"{n:+d} along {dim}" for n, dim in zip(displaced.offset, dims, strict=True) if n]
    text = (
        f"In {spans(displaced.years)}, the map is shifted by one cell: each cell has raw's "
        f"weather of the cell at {in_words(steps)}, whose rises and falls it follows "
        f"with a correlation of {displaced.other:.3f}, against {displaced.own:.3f} for "
        "its own. Check the coordinates, and whether they are of centres or corners."
    )
    return Statement("problem", text, "shifted map", _GRAVEST)


def coverage(case: Case) -> Iterator[Statement]:
    counts = case.stats.counts.sel(data=case.method)
    if absent := int(counts["absent"]):
        text = f"{absent:,} values of raw have dates that the result lacks: is it whole?"
        if len(years := case.stats.comparison.lacking_years[case.method]):
            text += f" It has no day of {spans(years)}."
        yield Statement("partial", text)
    if unobserved := int(counts["unobserved"]):
        text = f"{unobserved:,} values are missing in months of the year that ref hardly observed."
        yield Statement("partial", text)
