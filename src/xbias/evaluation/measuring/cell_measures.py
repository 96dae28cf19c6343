"""Everything that is measured in a cell: indices, scores, the signal, and checks of the values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xbias.climate_indices import samples
from xbias.climate_indices.catalogue import SEASONS, Subject
from xbias.climate_indices.cellwise import Results
from xbias.climate_indices.climate import Climate, YearlySeries
from xbias.climate_indices.timeline import Timeline
from xbias.evaluation.measuring.aspects import Profile, judged_aspects
from xbias.evaluation.measuring.damage.pairing import Pairing
from xbias.evaluation.measuring.damage.scoring import damage_in, scores_and_example
from xbias.evaluation.measuring.departures import Departure, Limits
from xbias.evaluation.measuring.fitness import MODEL, fitness_of
from xbias.kernels.flags import MEANINGS

#: Values this far outside the physical bounds, relative to the spread of ref, are not rounding.
_ROUNDING = 1e-5
#: A month with fewer observations may be left without a correction.
_FEWEST_TO_TRAIN = 20
#: The quantiles of each month that are compared: 200 even ones, and 20 in the top 5 %.
_EVEN, _TOP = (np.arange(200) + 0.5) / 200, np.linspace(0.95, 1, 20)


@dataclass(frozen=True, eq=False)
class MeasuredRun:
    """One model series: which inputs hold it, and the periods that are cut from them."""

    #: The input that is compared with ref, and its steps that are.
    scored: int
    period: Timeline
    #: The input that holds the whole record, its years, and its steps before and after the change.
    whole: int
    record: Timeline
    #: The year of each step of that input.
    years: np.ndarray
    change: tuple[Timeline, Timeline] | None
    #: The steps of the whole record, and then of raw, that have the same date.
    shared: tuple[np.ndarray | slice, np.ndarray | slice]
    #: The steps of raw that the record should have: those, and the ones in its holes.
    due: np.ndarray
    pairing: Pairing
    #: The standard error of a sound result's errors, in standard errors of ref.
    noise: float
    flags: int | None = None


@dataclass(frozen=True, eq=False)
class Measurer:
    """A function of ref, raw and the other inputs. Results have a ``data`` dimension."""

    subject: Subject
    #: The steps of ref that are compared, and its steps in all the years of the model.
    period: Timeline
    record: Timeline
    #: raw's run, and then the runs of each correction, whose results are averaged.
    runs: Sequence[Sequence[MeasuredRun]]

    def __call__(self, *inputs: np.ndarray) -> Results:
        ref = Climate(self.subject, self.period, inputs[0])
        of_ref = {f"indices/{name}": found for name, found in ref.indices.items()}
        of_ref |= _record(self.subject, YearlySeries(self.record, inputs[0]))
        raw = _ModelSeries(ref, Profile(ref), inputs, self.runs[0][0])
        against = _Baseline(raw, inputs[0])
        corrected = (
            [against.measure(_ModelSeries(ref, raw.observed, inputs, run)) for run in runs]
            for runs in self.runs[1:]
        )
        rows = [[against.measure(raw)], *corrected]
        results: Results = {}
        for name, (dims, first) in rows[1][0].items():
            # What is not measured of ref, or of raw, is NaN.
            lacking = (), first * np.nan
            found = [_average([run.get(name, lacking)[1] for run in runs], name) for runs in rows]
            results[name] = (
                ("data", *dims),
                np.stack([of_ref.get(name, lacking)[1], *found], axis=1),
            )
        return results


def _average(runs: list[np.ndarray], name: str) -> np.ndarray:
    if len(runs) == 1:
        return runs[0]
    if name.startswith("damage/"):
        worst = [np.nan_to_num(scores_and_example(each)[0]).max(axis=1) for each in runs]
        return np.stack(runs)[np.argmax(worst, axis=0), np.arange(len(runs[0]))]
    return np.fmax.reduce(runs) if name.startswith("checks/") else np.mean(runs, axis=0)


def _record(subject: Subject, series: YearlySeries) -> Results:
    extreme = series.extreme(np.fmin if subject.family == "tasmin" else np.fmax)
    return {"record/mean": (("record",), series.mean), "record/extreme": (("record",), extreme)}


class _ModelSeries:
    """The raw model or a correction in a block of cells, cut into its periods."""

    def __init__(
        self, ref: Climate, observed: Profile, inputs: Sequence[np.ndarray], run: MeasuredRun
    ) -> None:
        self.ref, self.observed, self.run = ref, observed, run
        self.given, self.whole = inputs[run.whole], _finite(inputs[run.whole])
        self.flags = None if run.flags is None else inputs[run.flags]
        scored = self.whole if run.scored == run.whole else _finite(inputs[run.scored])
        self.climate = Climate(ref.subject, run.period, self._in_observed_months(scored))
        self.profile = Profile(self.climate, observed)
        self.years = YearlySeries(run.record, self.whole)

    def _in_observed_months(self, values: np.ndarray) -> np.ndarray:
        """Leave out the calendar months that a cell never observed, as at a summer station."""
        unobserved, timeline = np.isnan(self.ref["monthly"]), self.run.period
        if unobserved[:, np.array(timeline.season) - 1].any():
            values = values.copy()
            values[:, timeline.steps] = np.where(
                unobserved[:, timeline.dates.month - 1], np.nan, values[:, timeline.steps]
            )
        return values

    @cached_property
    def change(self) -> tuple[Climate, Climate]:
        assert self.run.change is not None
        (first, last), subject = self.run.change, self.ref.subject
        reusable = first is self.run.period and np.isfinite(self.ref["monthly"]).all()
        before = self.climate if reusable else Climate(subject, first, self.whole)
        return before, Climate(subject, last, self.whole, before)

    @cached_property
    def changing_profiles(self) -> tuple[Profile, Profile]:
        before, after = (
            self.profile if each is self.climate else Profile(each, self.observed)
            for each in self.change
        )
        return before, after


class _Baseline:
    """ref and the raw model in a block of cells, against which each series is measured."""

    def __init__(self, raw: _ModelSeries, observations: np.ndarray) -> None:
        self.observations = observations
        self.ref, self.raw, self.subject = raw.ref, raw, raw.ref.subject
        self.edges = samples.even_edges(self.ref.sample, samples.PERKINS_BINS)
        self.limits = Limits(self.subject, raw.observed)
        self.monthly_quantiles = _monthly_quantiles(self.ref)
        self.raw_errors = self._monthly_errors(raw)

    def measure(self, series: _ModelSeries) -> Results:
        scores = self._scores(series)
        errors = self.raw_errors if series is self.raw else self._monthly_errors(series)
        results = {f"indices/{name}": found for name, found in series.climate.indices.items()}
        groups = {"scores": scores, "signal": self._signal(series)}
        if series is not self.raw:
            groups["checks"], damage = self._checks(series)
            results |= {f"damage/{name}": (("damage",), each) for name, each in damage.items()}
        else:
            groups["checks"] = self._records(series)
        for group, found in groups.items():
            results |= {f"{group}/{name}": ((), each) for name, each in found.items()}
        for name, departure in self._departures(series, errors["quantile_mae"]).items():
            results[f"departures/{name}"] = ("field", f"{name} part"), np.stack(departure, axis=1)
        results |= {f"monthly/{name}": (("month",), each) for name, each in errors.items()}
        return results | _record(self.subject, series.years)

    def _scores(self, series: _ModelSeries) -> dict[str, np.ndarray]:
        climate, (own, of_raw) = series.climate, series.run.shared
        scores = samples.distances(self.ref.sample, climate.sample, self.edges)
        for name in ("dry_spells", "wet_spells"):
            if name in climate.indices:
                scores[f"perkins_{name}"] = samples.overlap(self.ref[name], climate[name])
        pair = self.raw.given[:, of_raw], series.whole[:, own]
        return scores | {"time_correlation": samples.correlation(*pair)}

    def _monthly_errors(self, series: _ModelSeries) -> dict[str, np.ndarray]:
        errors = np.abs(_monthly_quantiles(series.climate) - self.monthly_quantiles)
        even, top = np.split(errors, [len(_EVEN)], axis=2)
        return {"quantile_mae": even.mean(axis=2), "mae95": top.mean(axis=2)}

    def _signal(self, series: _ModelSeries) -> dict[str, np.ndarray]:
        if series.run.change is None:
            return {}
        before, after = series.change
        pairs = {
            name: (before.typical(name), after.typical(name))
            for name, (dims, _) in before.indices.items()
            if dims in ((), ("year",)) and name != "annual"
        }
        for number, season in enumerate(SEASONS):
            pairs[season] = before["seasonal"][:, number], after["seasonal"][:, number]
        return {name: self.subject.change(name, *pair) for name, pair in pairs.items()}

    def _departures(self, series: _ModelSeries, error: np.ndarray) -> dict[str, Departure]:
        """Give each comparison with a limit. A new one needs only its words, in ``checks``."""
        limits, raw, run = self.limits, self.raw, series.run
        aspects = judged_aspects(self.subject, run.period.daily)
        found = limits.of_climate(aspects, series.profile, raw.profile, run.noise)
        found["quantiles"] = limits.of_quantiles(
            error, self.raw_errors["quantile_mae"], raw.profile, run.noise
        )
        fitness = fitness_of(self.subject, raw.observed, raw.profile, run.period.daily)
        found |= {MODEL + name: each for name, each in fitness.items()}
        if run.change is not None:
            changes = limits.of_signal(aspects, series.changing_profiles, raw.changing_profiles)
            found |= {f"change in {name}": each for name, each in changes.items()}
        return found

    def _checks(self, series: _ModelSeries) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Give the counts and records of a correction, and the damage in each of its years."""
        run, (own, of_raw) = series.run, series.run.shared
        table, in_raw = run.pairing.table, ~np.isnan(self.raw.whole)
        raw, result = table.spread(self.raw.whole), table.spread(series.given[:, own], of_raw)
        low, high = self.subject.quantity.bounds
        slack = _ROUNDING * np.ptp(self.edges, axis=1)[:, None, None, None]
        impossible = np.isinf(result) | (result < low - slack) | (result > high + slack)
        lost = np.isnan(result) & (table.spread(in_raw & run.due) == 1)
        untrained = self._untrained(lost, raw)
        wrong_days = {"missing": lost & ~untrained, "impossible": impossible}
        damage = damage_in(self.subject, run.pairing, self.observations, raw, result, wrong_days)
        checks = {
            "values": (~np.isnan(series.given)).sum(axis=1),
            "absent": (in_raw & ~run.due).sum(axis=1),
        }
        for name, days in (*wrong_days.items(), ("unobserved", untrained)):
            checks[name] = days.sum(axis=(1, 2, 3))
        flags = np.zeros((len(raw), 1), np.uint8)
        if series.flags is not None:
            flags = np.nan_to_num(series.flags).astype(np.uint8)
        for bit, meaning in MEANINGS.items():
            checks[meaning] = np.count_nonzero(flags & bit, axis=1)
        counts = {name: each.astype(float) for name, each in checks.items()}
        return counts | self._records(series), damage

    def _untrained(self, lost: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """Mark the lost values of those dates that no year has, in months that ref hardly saw."""
        if not lost.any():
            return lost
        timeline, days = self.ref.timeline, self.raw.observed.weights
        possible = len(timeline.years) * (30 if timeline.daily else 1)
        is_scarce = days < max(possible / 2, _FEWEST_TO_TRAIN)
        is_scarce = is_scarce.repeat(lost.shape[2] // 12, axis=1)
        always = (lost | np.isnan(raw)).all(axis=1, keepdims=True)
        return lost & always & is_scarce[:, None, :, None]

    def _records(self, series: _ModelSeries) -> dict[str, np.ndarray]:
        found, years = {}, series.run.years
        for name, reduce, end in (("highest", np.fmax, -1), ("lowest", np.fmin, 0)):
            found[name] = reduce.reduce(series.whole, axis=1)
            found[f"{name}_year"] = years[(series.whole == found[name][:, None]).argmax(axis=1)]
            found[f"{name}_reach"] = self._reach(found[name], reduce, end)
            found[f"{name}_observed"] = reduce.reduce(self.observations, axis=1)
        return found

    def _reach(self, record: np.ndarray, reduce: np.ufunc, end: int) -> np.ndarray:
        """Compare a record's distance from ref's median with what ref and the model explain.

        That is the larger of their own distances, stretched as the model's grows after the period.
        """
        raw = self.raw.climate
        observed = np.abs(reduce.reduce(self.observations, axis=1) - self.ref["P50"])
        modelled = np.abs(raw["quantiles"][:, end] - raw["P50"])
        grown = np.abs(reduce.reduce(self.raw.given, axis=1) - raw["P50"])
        explained = np.fmax(grown, observed * np.where(modelled > 0, grown / modelled, 1))
        distance = (record - self.ref["P50"]) * (1 if end else -1)
        return np.where(explained > 0, distance / explained, np.nan)


def _monthly_quantiles(climate: Climate) -> np.ndarray:
    """Give (cells, 12, quantiles)."""
    wanted, months = np.append(_EVEN, _TOP), climate.timeline.dates.month
    found = np.full((len(climate.values), 12, len(wanted)), np.nan)
    for month in np.unique(months):
        days = np.compress(months == month, climate.values, axis=1)
        found[:, month - 1] = samples.SortedRows.of(days).quantiles(wanted)
    return found


def _finite(values: np.ndarray) -> np.ndarray:
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values
