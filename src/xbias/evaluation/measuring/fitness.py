"""How far the raw model is from being one that a correction can fix.

Mapping gives any model ref's climate in the training years. But the model's change stays with the
model's own seasons, and its days stay in the model's own order.
"""

import numpy as np

from xbias.climate_indices import samples
from xbias.climate_indices.catalogue import Subject
from xbias.evaluation.measuring.aspects import SEASONAL, Profile
from xbias.evaluation.measuring.departures import Departure

#: What the names of these checks start with, among the departures.
MODEL = "model's "
#: The least correlation of the monthly means with ref's. A sine wave has it if two months late.
_LEAST_CORRELATION = 0.5
#: ref has seasons if its monthly means vary this many times more than their noise, and by this
#: share of their mean (for amounts) or of the standard deviation of the days.
_OF_THE_NOISE, _OF_THE_MEAN, _OF_THE_DAYS = 2.5, 0.25, 0.5
#: A model must have this share of ref's persistence, and of its wet days.
_LEAST_SHARE = 0.5
#: The least lack that matters in a lag-1 autocorrelation, and in wet days (points).
_LEAST_LAG, _LEAST_WET, _STANDARD_ERRORS = 0.15, 2.0, 4


def fitness_of(subject: Subject, ref: Profile, raw: Profile, daily: bool) -> dict[str, Departure]:
    """Give each check by its topic. Those of the seasonal cycle have the months as their parts."""
    found = {"seasonal cycle": _seasonal_cycle(subject, ref, raw)}
    if daily:
        found["persistence"] = _shortfall(ref, raw, "persistence", _LEAST_LAG)
    if subject.family == "pr":
        # Drizzle can be scaled up, so the model's wet days are set against ref's days from 1 mm.
        found["wet days"] = _shortfall(ref, raw, "rainy", _LEAST_WET, of_raw="wet")
    return found


def _seasonal_cycle(subject: Subject, ref: Profile, raw: Profile) -> Departure:
    observed, noise, _ = (each[:, SEASONAL:] for each in ref["mean"])
    modelled = raw["mean"].value[:, SEASONAL:]
    least = _OF_THE_DAYS * ref["spread"].value[:, 0]
    if subject.by_ratio:
        least = np.minimum(least, _OF_THE_MEAN * ref["mean"].value[:, 0])
    least = np.maximum(least, _OF_THE_NOISE * np.sqrt((noise**2).mean(axis=1)))
    correlation = np.nan_to_num(samples.correlation(observed, modelled))
    excess = (1 - correlation) / (1 - _LEAST_CORRELATION)
    is_judged = (observed.std(axis=1) > least) & ~np.isnan(modelled).any(axis=1)
    excess = np.where(is_judged, excess, np.nan)[:, None] + 0 * observed
    return Departure.of(excess, modelled, observed, np.nan * observed)


def _shortfall(
    ref: Profile, raw: Profile, aspect: str, least: float, of_raw: str = ""
) -> Departure:
    observed, noise, _ = (each[:, :1] for each in ref[aspect])
    modelled = raw[of_raw or aspect].value[:, :1]
    limit = np.maximum((1 - _LEAST_SHARE) * observed, np.maximum(least, _STANDARD_ERRORS * noise))
    return Departure.of((observed - modelled).clip(0) / limit, modelled, observed, limit)
