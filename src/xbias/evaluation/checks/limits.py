"""What remains: the aspects, changes and years that are beyond their limits, in words."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xbias.evaluation.checks.case import Case, Statement
from xbias.evaluation.indices.catalogue import SEASONS
from xbias.evaluation.measuring.aspects import ASPECTS, PARTS, SEASONAL
from xbias.evaluation.measuring.departures import Departure
from xbias.evaluation.measuring.exceedance import Exceedance
from xbias.evaluation.wording import difference_units, in_words, number

CHANGE = "change in "
#: What the simpler methods set out to correct. The others correct all but persistence.
_AIMS = {
    "scaling": ("mean",),
    "regression": ("mean",),
    "variance-scaling": ("mean", "spread"),
    "power": ("mean", "spread"),
    "loci": ("mean", "wet"),
}
#: A map of the mean that correlates less than this with ref's may be mixed up.
_LEAST_PATTERN = 0.5
#: A check that passes is still reported if this share of the area is beyond its limit.
_NOTABLE_SHARE = 0.2
#: No method sets out to keep the change in persistence, and the low end matters little but for
#: temperature. Those changes are problems only at this many times their limits.
_MINOR = 2


@dataclass(frozen=True, eq=False)
class Judgement:
    """One check of one correction."""

    case: Case
    check: str

    @property
    def exceedance(self) -> Exceedance:
        return self.case.stats.exceedances[self.check][self.case.method]

    @property
    def aspect(self) -> str:
        return "mean" if self.check in ("years", "quantiles") else self.check.removeprefix(CHANGE)

    @property
    def is_change(self) -> bool:
        return self.check.startswith(CHANGE)

    @cached_property
    def _by_part(self) -> np.ndarray:
        minor = ["change in persistence"]
        if self.case.stats.subject.units("mean") != "degC":
            minor.append("change in low")
        return np.nan_to_num(self.exceedance.severity()) / (_MINOR if self.check in minor else 1)

    @property
    def severity(self) -> float:
        """Above 1 if the check fails, and 0 if nothing could be judged."""
        return float(self._by_part.max())

    @cached_property
    def excuse(self) -> str:
        """Why an error beyond its limit is no problem, if it is none."""
        if self.severity <= 1:
            return "That is too little to reject the whole result."
        if self.is_change or self.check == "years":
            return ""
        if (self.exceedance.severity(added=True) > 1).any():
            return ""
        if self.check == "persistence":
            return "The order of days stays the model's."
        name = str(self.case.attrs.get("bc_method", ""))
        if name in _AIMS and self.check not in _AIMS[name]:
            return f"The method {name} does not correct this."
        if _is_pooled(self.case.attrs) and not (np.abs(self.exceedance.average.excess) > 1).any():
            return "A pooled method corrects its pools, not each cell."
        return ""

    @property
    def is_notable(self) -> bool:
        return self.severity > 1 or bool((self.exceedance.share_beyond > _NOTABLE_SHARE).any())

    @property
    def is_problem(self) -> bool:
        return self.severity > 1 and not self.excuse

    @cached_property
    def part(self) -> int:
        """The part to cite: the whole year, unless a season or month is clearly worse."""
        if self.check != "years" and self._by_part[0] > max(1, 0.7 * self.severity):
            return 0
        if self.severity <= 1 and self.is_notable:
            return int(np.nanargmax(self.exceedance.share_beyond))
        return int(self._by_part.argmax())

    @property
    def part_names(self) -> list[str]:
        if self.check == "years":
            return [str(year) for year in self.case.stats.comparison.record_years]
        return list(PARTS[: len(self._by_part)])

    @property
    def units(self) -> str:
        """The units of the values that are compared."""
        subject, about = self.case.stats.subject, ASPECTS[self.aspect]
        own = {"level": subject.units("mean"), "spread": subject.units("IQR")}
        units = own.get(about.units, about.units)
        if not self.is_change:
            return subject.units("IQR") if self.check == "quantiles" else units
        is_ratio = self.aspect == "spread" or (subject.by_ratio and about.share is not None)
        return "%" if is_ratio else difference_units(units)

    @property
    def name(self) -> str:
        """What is checked, in a few words."""
        special = {"years": "single years", "quantiles": "distribution", "rainy": "days from 1 mm"}
        own = special.get(self.check.removeprefix(CHANGE), ASPECTS[self.aspect].topic)
        return CHANGE * self.is_change + own

    @property
    def topic(self) -> str:
        if self.check == "mean" and self._has_wrong_pattern:
            return "spatial pattern"
        if self.check == "mean" and self._is_seasonal:
            return "seasonal cycle"
        return self.name.replace("days from 1 mm", "wet days")

    @property
    def _is_seasonal(self) -> bool:
        """Whether the error of the whole year is small beside that of the worst month."""
        found = self.exceedance.at_worst
        errors = np.abs(found.value - found.expected)
        return self.part > 0 and bool(errors[0] < 0.5 * np.nanmax(errors))

    @property
    def _has_wrong_pattern(self) -> bool:
        """Whether much of the area is wrong, but in errors that cancel."""
        found = self.exceedance
        cancels = abs(found.average.excess[0]) < 0.5 * self._by_part[0]
        return bool(self._by_part[0] > 1 and found.share_beyond[0] > 0.4 and cancels)

    @property
    def priority(self) -> float:
        """A few damaged years count double, because they fail other checks with them."""
        failing = (self._by_part > 1).sum() / (self._by_part > 0).sum()
        return self.severity * (2 if self.check == "years" and 0 < failing < 1 / 3 else 1)

    def statement(self) -> Statement:
        kind = "remains" if self.excuse else "problem"
        text = " ".join(each for each in (self._sentence(), self._remark()) if each)
        return Statement(kind, text, self.topic, self.priority)

    @property
    def is_widespread(self) -> bool:
        """Whether the domain's average shows the error, so that no one cell need be cited."""
        found, part = self.exceedance, self.part
        return bool(found.share_beyond[part] > 0.75 and abs(found.average.excess[part]) > 1)

    def _cited(self) -> tuple[Departure, str]:
        stats, found = self.case.stats, self.exceedance
        if stats.cells == 1 or self.is_widespread:
            return found.average, " on average" * (stats.cells > 1)
        return found.at_worst, f" at {stats.geography.name(int(found.worst_cell[self.part]))}"

    def _sentence(self) -> str:
        cited, where = self._cited()
        _, _, value, expected, tolerance = (each[self.part] for each in cited)
        units, statistic = self.units, ASPECTS[self.aspect].statistic
        limit = f"the limit is {number(tolerance, difference_units(units))}"
        whole_year = self.part == 0 and self.check != "years"
        place = ("" if whole_year else f" in {self.part_names[self.part]}") + where
        if self.is_change:
            figures = f"{number(expected, sign=True)} → {number(value, units, sign=True)}"
            return f"The model's change in {statistic} is distorted: {figures}{place}; {limit}."
        if self.check == "quantiles":
            error = f"{number(value, units)}{place}"
            return f"The distribution is not ref's: its quantiles are off by {error}; {limit}."
        if self.check == "years":
            return (
                f"Some years are corrected quite unlike the others: the mean{place} is "
                f"{number(value, units)}, where the usual correction gives {number(expected)}; "
                f"{limit}."
            )
        figures = f"{number(value, units)}, against {number(expected)} in ref; {limit}."
        if where.startswith(" at "):
            when = place.removesuffix(where)
            return f"{statistic.capitalize()}{when} is wrong in places, as{where}: {figures}"
        return f"{statistic.capitalize()}{place} is {figures}"

    def _remark(self) -> str:
        stats, found, notes = self.case.stats, self.exceedance, []
        share, parts = found.share_beyond[self.part], self._failing_parts()
        extent = [f"in {parts}"] if parts else []
        if stats.cells > 1:
            kind = "area" if stats.geography.is_grid else "sites"
            figure = f"{100 * share:.0f}" if share >= 0.01 else "under 1"
            extent.append(f"{'over' if kind == 'area' else 'at'} {figure} % of the {kind}")
        if extent:
            notes.append(f"It is beyond its limit {', '.join(extent)}.")
        pattern = stats.summary["correlation"].sel(data=self.case.method, index="mean")
        if self.topic == "spatial pattern" and pattern < _LEAST_PATTERN:
            notes.append("The map of the mean is unlike ref's: are the cells flipped or mixed up?")
        if self.check in ASPECTS and found.severity(added=True)[self.part] > 1:
            notes.append("It is further from ref than raw is." * self._worse_than_raw)
        return " ".join(each for each in (*notes, self.excuse) if each)

    @property
    def _worse_than_raw(self) -> bool:
        raw = self.case.stats.exceedances[self.check]["raw"]
        return bool(self._by_part[self.part] > 1.2 * raw.severity()[self.part])

    def _failing_parts(self) -> str:
        failing, names = self._by_part > 1, np.array(self.part_names)
        if self.check == "years":
            years = self.case.stats.comparison.record_years[failing]
            return _spans(years) if len(years) > 1 else ""
        judged = (self._by_part[1:SEASONAL] > 0).sum()
        seasons, months = (
            names[1:SEASONAL][failing[1:SEASONAL]],
            names[SEASONAL:][failing[SEASONAL:]],
        )
        if len(seasons) == len(SEASONS):
            return "every season"
        others = list(seasons if len(seasons) and judged > 1 else months)
        whole = self.part == 0 and judged < 2
        return "" if whole or others in ([], [names[self.part]]) else in_words(others)


def _spans(years: np.ndarray) -> str:
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    if len(runs) > len(SEASONS):
        return f"{len(years)} years from {years[0]} to {years[-1]}"
    return in_words(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _is_pooled(attrs: Mapping[Any, Any]) -> bool:
    try:
        settings = dict(json.loads(str(attrs.get("bc_settings"))))
    except (TypeError, ValueError):
        return False
    # The settings of tasmax are those of tasmin and of the daily range.
    parts = [settings, *(each for each in settings.values() if isinstance(each, dict))]
    return any(each.get("pool") for each in parts)


def judgements(case: Case) -> list[Judgement]:
    """Give the checks that could be made."""
    found = (Judgement(case, check) for check in case.stats.exceedances)
    return [each for each in found if each.severity > 0]


def beyond_limits(case: Case) -> Iterator[Statement]:
    made = judgements(case)
    notable = [each for each in made if each.is_notable]
    explained = {each.is_problem for each in notable if each.check in ASPECTS}
    for each in notable:
        # The quantiles are wrong whenever an aspect is, which says more.
        if each.check != "quantiles" or not explained & {True, each.is_problem}:
            yield each.statement()
    limits = []
    for each in made:
        if each.check in ASPECTS and not each.is_notable:
            tolerance = each.exceedance.average.tolerance[0]
            limits.append(f"{each.name} ±{number(tolerance, difference_units(each.units))}")
    texts = []
    if limits:
        texts.append(f"Near enough to ref, with these limits for the year: {', '.join(limits)}.")
    judged = {each.check for each in made}
    if lacking := [Judgement(case, c).name for c in case.stats.exceedances if c not in judged]:
        texts.append(f"Not checked, for lack of data: {in_words(lacking)}.")
    if texts:
        yield Statement("checked", " ".join(texts))
