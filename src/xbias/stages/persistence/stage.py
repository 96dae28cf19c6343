"""The stage that corrects persistence, after a method has corrected the distribution.

The gain of each time scale, and for rain the weight of dry spells, are found by trial on the
corrected hist, until it is as persistent as ref. ``days`` says how they reorder a series.
"""

from dataclasses import dataclass

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.method import Method
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.stages.persistence.days import Amounts, Days
from xbias.stages.persistence.option import MayCorrectPersistence
from xbias.stages.persistence.scales import SCALES, as_shares, shrunk_bias
from xbias.stages.sampling import chance_part, shrunk

#: The logarithms of the least and the most gain. Beyond a season it is at most 1.5, because a step
#: in the record of ref, from a new instrument say, looks just like slow variability.
_GAINS = np.log(1 / 4), np.log(np.where(SCALES > 100, 1.5, 4))
#: How far a trial moves the weight of spells, and its limits.
_STEP_OF_SPELLS, _SPELL_WEIGHTS = 0.7, (-1.0, 1.0)
#: Fewer days have no climate to take anomalies from.
_FEWEST_DAYS = 359

_BY_SCALE = ("season_of_year", "time_scale")
_SPECS = {
    name: TableSpec(dims, meaning, has_units=False, since=4)
    for name, dims, meaning in (
        ("scale_gain", _BY_SCALE, "logarithm of the gain of each time scale"),
        ("spell_weight", (), "weight of a day's dry spell in its new order"),
        ("hist_scales", _BY_SCALE, "logarithm of the corrected hist's variance at each scale"),
        ("scale_variance", _BY_SCALE, "sampling variance of the bias of that logarithm"),
        ("hist_years", (), "years of hist, times its members"),
    )
}


@dataclass(frozen=True)
class Persistence:
    amounts: Amounts

    @classmethod
    def of(cls, method: Method, quantity: Quantity) -> "Persistence | None":
        if not (isinstance(method, MayCorrectPersistence) and method.persistence):
            return None
        least = quantity.units and quantity.preset and quantity.preset.ends_dry_spell
        wet_day = quantity.from_preset(least) if least else None
        return cls(Amounts(method.kind == "*" or bool(least), method._bounds(quantity), wet_day))

    @property
    def _step(self) -> float:
        """The log gain that changes a log variance by 1. Rain's order answers more weakly."""
        return 0.75 if self.amounts.wet_day else 0.5

    def specs(self) -> dict[str, TableSpec]:
        return _SPECS

    def train(self, ref: Series, hist: Series, corrected: np.ndarray) -> Tables:
        """Find the gains that give ``corrected``, from the raw ``hist``, the persistence of ref."""
        observed = Days.of(self.amounts, ref, ref.values)
        past = Days.of(self.amounts, hist, corrected)
        before = past.variances()
        gap = observed.variances() - before
        years = min(len(ref.steps.years), len(hist.steps.years))
        bias = as_shares(shrunk_bias(gap, years), before.value)
        gains, spell_weight = (self._step * bias).clip(*_GAINS), np.zeros(len(bias))
        wanted_spells = _wanted_spells(observed, past) if self.amounts.wet_day else None

        for _ in range(2 if wanted_spells is None else 3):
            tried = past.tried(gains, spell_weight)
            reached = past.variances(tried).value - before.value
            missing = np.where(np.isfinite(reached), bias - as_shares(reached, before.value), 0)
            gains = (gains + self._step * missing).clip(*_GAINS)
            if wanted_spells is not None:
                short = wanted_spells - past.spell_length(tried).value
                spell_weight += _STEP_OF_SPELLS * np.nan_to_num(short, posinf=0, neginf=0)
                spell_weight = spell_weight.clip(*_SPELL_WEIGHTS)
        return {
            "scale_gain": gains,
            "spell_weight": spell_weight,
            "hist_scales": before.value,
            "scale_variance": gap.variance,
            "hist_years": np.full(len(bias), _years_in(hist)),
        }

    def apply(self, out: np.ndarray, sim: Series, lookup: Lookup, context: Context) -> None:
        """Reorder ``out``, the corrected form of the raw ``sim``, and its flags in place."""
        if np.ptp(sim.steps.dated.ordinal) < _FEWEST_DAYS:
            return
        days = Days.of(self.amounts, sim, out)
        # Where sim's shares differ from hist's by chance, the mean of the two is the better guess.
        past = lookup["hist_scales"]
        change = as_shares(days.variances().value - past, past)
        of_hist = lookup["hist_years"] / (lookup["hist_years"] + _years_in(sim))
        chance = chance_part(change, lookup["scale_variance"]) * of_hist[:, None, None]
        gains = lookup["scale_gain"] - self._step * chance
        days.reorder(gains, lookup["spell_weight"], out, lookup.flags)


def _wanted_spells(observed: Days, past: Days) -> np.ndarray:
    """Give the log length of the model's dry spells, moved to ref's as far as beyond noise."""
    own = past.spell_length(past.values)
    gap = observed.spell_length(observed.values) - own
    return own.value + shrunk(gap.value, 2 * gap.variance)


def _years_in(series: Series) -> float:
    return len(series.steps) / 365
