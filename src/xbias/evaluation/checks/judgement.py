"""Judging one aspect of the climate, or its change: whether it fails, and whose fault that is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xbias.evaluation.checks.case import Case
from xbias.evaluation.measuring.aspects import ASPECTS, WHOLE_YEAR
from xbias.evaluation.measuring.attributes import setting
from xbias.evaluation.measuring.exceedance import Exceedance
from xbias.evaluation.measuring.fitness import MODEL
from xbias.evaluation.wording import difference_units
from xbias.methods.registry import METHODS

CHANGE = "change in "
#: A check that passes is still reported if this share of the area is beyond its limit.
_NOTABLE_SHARE = 0.2
#: An error of the whole year is cited if it reaches this share of the worst season's or month's.
_NEARLY_WORST = 0.7
#: Under this share of the worst month's error, the year's is small; so is an average under this
#: share of the cells' own errors.
_SMALL_SHARE = 0.5
#: The shares of the area that make an error one of pattern, and a widespread one.
_MUCH_OF_AREA, _MOST_OF_AREA = 0.4, 0.75
#: A record is too short for an aspect if chance hides this many times the error that matters.
_MOST_HIDDEN = 3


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
        return "mean" if self.check == "quantiles" else self.check.removeprefix(CHANGE)

    @property
    def is_change(self) -> bool:
        return self.check.startswith(CHANGE)

    @property
    def is_of_order(self) -> bool:
        """Whether it is of the order of the days, which most methods leave as it is."""
        return self.aspect == "persistence" or ASPECTS[self.aspect].slow

    @property
    def _tolerance(self) -> float:
        """How many times its limit an error must be to count as a problem."""
        subject = self.case.stats.subject
        if subject.family == "pr" and self.aspect in ("spread", "high"):
            return 1.5  # A few storms decide these.
        if self.check == "change in persistence":
            return 2  # No method sets out to keep it.
        if self.check == "change in low" and subject.units("mean") != "degC":
            return 2  # The low end matters little, but for temperature.
        return 1

    @cached_property
    def by_part(self) -> np.ndarray:
        """The severity in each part of the year."""
        return np.nan_to_num(self.exceedance.severity()) / self._tolerance

    @property
    def severity(self) -> float:
        """Above 1 if the check fails, and 0 if nothing could be judged."""
        return float(self.by_part.max())

    @cached_property
    def added(self) -> np.ndarray:
        """The severity of the error that raw did not have, for which there is no tolerance."""
        return np.nan_to_num(self.exceedance.severity(added=True))

    @cached_property
    def _out_of_reach(self) -> str:
        """Why the method cannot be blamed for an error that raw had too, if it cannot."""
        name = str(self.case.attrs.get("bc_method", ""))
        if self.is_of_order:
            return "The order of days is the model's."
        if self.is_change:
            return ""
        aims = METHODS[name]._corrects if name in METHODS else None
        if aims and self.check not in aims:
            return f"The method {name} does not correct this."
        if setting(self.case.attrs, "pool") and not (abs(self.exceedance.average.excess) > 1).any():
            return "A pooled method corrects its pools, not each cell."
        return ""

    @property
    def excuse(self) -> str:
        """Why an error beyond its limit is no problem, if it is none."""
        # A correction moves days across the threshold of a wet day, which changes the persistence
        # of rain without changing the order. Whether it has changed the order is checked directly.
        if ASPECTS[self.aspect].slow or (
            self.is_of_order and self.case.stats.subject.family == "pr"
        ):
            return self._out_of_reach
        if self.severity <= 1:
            return "That is too little to reject the whole result."
        return "" if (self.added > 1).any() else self._out_of_reach

    @property
    def is_notable(self) -> bool:
        return self.severity > 1 or bool((self.exceedance.share_beyond() > _NOTABLE_SHARE).any())

    @property
    def is_problem(self) -> bool:
        return self.severity > 1 and not self.excuse

    @cached_property
    def part(self) -> int:
        """The part of the year to cite: all of it, unless a season or month is clearly worse."""
        if self.severity <= 1 and self.is_notable:
            return int(np.nanargmax(self.exceedance.share_beyond()))
        # Where only the error that the correction added is a problem, that is the one to quote.
        sizes = self.added if self.is_problem and self._out_of_reach else self.by_part
        is_all_year = sizes[WHOLE_YEAR] > max(1, _NEARLY_WORST * sizes.max())
        return WHOLE_YEAR if is_all_year else int(sizes.argmax())

    @property
    def units(self) -> str:
        """The units of the values that are compared."""
        subject, about = self.case.stats.subject, ASPECTS[self.aspect]
        own = {"level": subject.units("mean"), "spread": subject.units("IQR")}
        units = own.get(about.units, about.units)
        if not self.is_change:
            return subject.units("IQR") if self.check == "quantiles" else units
        return "%" if about.is_ratio(subject) else difference_units(units)

    @property
    def name(self) -> str:
        """What is checked, in a few words."""
        special = {"quantiles": "distribution", "rainy": "days from 1 mm"}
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
        return self.part != WHOLE_YEAR and bool(
            errors[WHOLE_YEAR] < _SMALL_SHARE * np.nanmax(errors)
        )

    @property
    def _has_wrong_pattern(self) -> bool:
        """Whether much of the area is wrong, but in errors that cancel."""
        found, severity = self.exceedance, self.by_part[WHOLE_YEAR]
        cancels = abs(found.average.excess[WHOLE_YEAR]) < _SMALL_SHARE * severity
        return bool(severity > 1 and found.share_beyond()[WHOLE_YEAR] > _MUCH_OF_AREA and cancels)

    @property
    def is_widespread(self) -> bool:
        """Whether the domain's average shows the error, so that no one cell need be cited."""
        found, part = self.exceedance, self.part
        return bool(
            found.share_beyond()[part] > _MOST_OF_AREA and abs(found.average.excess[part]) > 1
        )

    @cached_property
    def doubtful_part(self) -> int | None:
        """The part in which many cells have an error that matters, though within its limit."""
        shares = np.nan_to_num(self.exceedance.share_beyond("matters"))
        if shares.max() <= _NOTABLE_SHARE:
            return None
        sizes = np.nan_to_num(np.abs(self.exceedance.at_worst.matters))
        return int(np.argmax(sizes * (shares == shares.max())))

    @property
    def is_undecided(self) -> bool:
        """Whether chance could explain an error that matters, or hide a much larger one."""
        part, found = self.doubtful_part, self.exceedance.average
        explained = part is not None and abs(found.matters[part]) <= found.chance[part]
        chance = found.chance[WHOLE_YEAR]
        return bool(explained or np.isnan(chance) or chance > _MOST_HIDDEN)


def checks_of(case: Case) -> list[str]:
    return [check for check in case.stats.exceedances if not check.startswith(MODEL)]


def judgements(case: Case) -> list[Judgement]:
    """Give the checks that could be made."""
    found = (Judgement(case, check) for check in checks_of(case))
    return [each for each in found if each.severity > 0]
