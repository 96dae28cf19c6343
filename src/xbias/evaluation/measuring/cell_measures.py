"""Everything that is measured in a cell: indices, scores, the signal, and checks of the values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xbias.evaluation.indices import samples
from xbias.evaluation.indices.catalogue import SEASONS, Subject
from xbias.evaluation.indices.cellwise import Results
from xbias.evaluation.indices.climate import Climate
from xbias.evaluation.indices.timeline import Timeline
from xbias.kernels.flags import MEANINGS

#: Values this far outside the physical bounds, relative to the spread of ref, are not rounding.
_ROUNDING = 1e-5
#: A year is erratic if its correction is this far from the cell's usual one: as a factor, or in
#: ref's interquartile ranges.
_ERRATIC_FACTOR, _ERRATIC_SHIFT = 1.6, 0.5
#: A cell is ruined if its quantile error exceeds raw's by this share of ref's mean or range.
_RUINED_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class MeasuredRun:
    """One model series: which inputs hold it, and the periods that are cut from them."""

    #: The input that is compared with ref, and its steps that are.
    scored: int
    period: Timeline
    #: The input that holds the whole record, and its steps before and after the change.
    whole: int
    change: tuple[Timeline, Timeline] | None
    #: The steps of the whole record, and then of raw, that have the same date.
    shared: tuple[np.ndarray | slice, np.ndarray | slice]
    #: The year of each of those steps.
    shared_years: np.ndarray
    flags: int | None = None


@dataclass(frozen=True, eq=False)
class Measurer:
    """A function of ref, raw and the other inputs. Results have a ``data`` dimension."""

    subject: Subject
    period: Timeline
    #: raw's run, and then the runs of each correction, whose results are averaged.
    runs: Sequence[Sequence[MeasuredRun]]

    def __call__(self, *inputs: np.ndarray) -> Results:
        ref = Climate(self.subject, self.period, inputs[0])
        cell = _CellMeasures(ref, inputs, self.runs[0][0])
        rows = [[dict(cell.measure(run)) for run in runs] for runs in self.runs]
        results: Results = {}
        for name, (dims, first) in rows[0][0].items():
            own = ref.indices.get(name.removeprefix("indices/"), ((), first * np.nan))[1]
            found = [_average([run[name][1] for run in runs], name) for runs in rows]
            results[name] = ("data", *dims), np.stack([own, *found], axis=1)
        return results


def _average(runs: list[np.ndarray], name: str) -> np.ndarray:
    if len(runs) == 1:
        return runs[0]
    return np.fmax.reduce(runs) if name.startswith("checks/") else np.mean(runs, axis=0)


class _CellMeasures:
    def __init__(self, ref: Climate, inputs: Sequence[np.ndarray], raw: MeasuredRun) -> None:
        self.ref, self.inputs, self.subject = ref, inputs, ref.subject
        self.raw_run, self.raw = raw, self._climate(raw.period, inputs[raw.scored])
        self.edges = samples.even_edges(ref.sample, samples.PERKINS_BINS)

    def _climate(self, timeline: Timeline, values: np.ndarray) -> Climate:
        """Leave out the calendar months that a cell never observed, as at a summer station."""
        unobserved = np.isnan(self.ref["monthly"])
        if unobserved[:, np.array(timeline.season) - 1].any():
            values = values.copy()
            kept = values[:, timeline.steps]
            values[:, timeline.steps] = np.where(
                unobserved[:, timeline.dates.month - 1], np.nan, kept
            )
        return Climate(self.subject, timeline, values)

    def measure(self, run: MeasuredRun) -> Iterator[tuple[str, tuple[tuple[str, ...], np.ndarray]]]:
        given = self.inputs[run.whole]
        whole = _finite(given)
        scored = whole if run.scored == run.whole else _finite(self.inputs[run.scored])
        climate = self.raw if run is self.raw_run else self._climate(run.period, scored)
        yield from ((f"indices/{name}", found) for name, found in climate.indices.items())
        scores = self._scores(climate, whole, run)
        groups = {
            "scores": scores,
            "signal": self._signal(climate, whole, run),
            "checks": self._checks(given, whole, run) | self._lapses(scores, whole, run),
        }
        for group, results in groups.items():
            yield from ((f"{group}/{name}", ((), found)) for name, found in results.items())

    def _scores(
        self, climate: Climate, whole: np.ndarray, run: MeasuredRun
    ) -> dict[str, np.ndarray]:
        scores = samples.distances(self.ref.sample, climate.sample, self.edges)
        for name in ("dry_spells", "wet_spells"):
            if name in climate.indices:
                scores[f"perkins_{name}"] = samples.overlap(self.ref[name], climate[name])
        raw = self.inputs[self.raw_run.whole][:, run.shared[1]]
        scores["time_correlation"] = samples.correlation(raw, whole[:, run.shared[0]])
        return scores

    def _signal(
        self, climate: Climate, whole: np.ndarray, run: MeasuredRun
    ) -> dict[str, np.ndarray]:
        if run.change is None:
            return {}
        reusable = run.change[0] is run.period and np.isfinite(self.ref["monthly"]).all()
        before = climate if reusable else Climate(self.subject, run.change[0], whole)
        after = Climate(self.subject, run.change[1], whole, before)
        pairs = {
            name: (before.typical(name), after.typical(name))
            for name, (dims, _) in before.indices.items()
            if dims in ((), ("year",)) and name != "annual"
        }
        for number, season in enumerate(SEASONS):
            pairs[season] = before["seasonal"][:, number], after["seasonal"][:, number]
        return {name: self._change(name, *pair) for name, pair in pairs.items()}

    def _change(self, name: str, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        quantity = self.subject.quantity
        if not self.subject.is_relative(name):
            return after - before
        assert quantity.preset is not None
        least = quantity.from_preset(quantity.preset.negligible or 0) if quantity.units else 0
        return np.where(before > least, 100 * (after / before - 1), np.nan)

    def _checks(
        self, given: np.ndarray, whole: np.ndarray, run: MeasuredRun
    ) -> dict[str, np.ndarray]:
        raw = self.inputs[self.raw_run.whole]
        low, high = self.subject.quantity.bounds
        slack = _ROUNDING * np.ptp(self.edges, axis=1)[:, None]
        impossible = np.isinf(given) | (given < low - slack) | (given > high + slack)
        lost = np.isnan(given[:, run.shared[0]]) & ~np.isnan(raw[:, run.shared[1]])
        checks = {
            "values": (~np.isnan(given)).sum(axis=1),
            "impossible": impossible.sum(axis=1),
            "lost": lost.sum(axis=1),
        }
        for name, reduce, end in (("highest", np.fmax, -1), ("lowest", np.fmin, 0)):
            checks[name] = reduce.reduce(whole, axis=1)
            checks[f"{name}_reach"] = self._reach(checks[name], reduce.reduce(raw, axis=1), end)
        flags = np.zeros((len(whole), 1), np.uint8)
        if run.flags is not None:
            flags = np.nan_to_num(self.inputs[run.flags]).astype(np.uint8)
        for bit, meaning in MEANINGS.items():
            checks[meaning] = np.count_nonzero(flags & bit, axis=1)
        return {name: found.astype(float) for name, found in checks.items()}

    def _lapses(
        self, scores: dict[str, np.ndarray], whole: np.ndarray, run: MeasuredRun
    ) -> dict[str, np.ndarray]:
        """Find what averages over the domain, and the two periods of the signal, would miss."""
        raw, by_ratio = self.inputs[self.raw_run.whole], self.subject.by_ratio
        size = self.ref["mean" if by_ratio else "IQR"]
        if run is self.raw_run:
            self.raw_error = scores["quantile_mae"]
        ruined = scores["quantile_mae"] > self.raw_error + _RUINED_SHARE * size

        pair = whole[:, run.shared[0]], raw[:, run.shared[1]]
        both = ~np.isnan(pair[0] + pair[1])
        year = run.shared_years - run.shared_years.min(initial=10**6)
        days, after, before = (
            np.array([np.bincount(year, row, 1) for row in np.where(both, each, 0.0)])
            for each in (1.0, *pair)
        )
        judged = (days > 0) & (days >= 0.9 * days.max(axis=1, keepdims=True))
        change, limit = (after - before) / days, _ERRATIC_SHIFT * size[:, None]
        if by_ratio:
            # In a dry year a few days decide the ratio.
            judged &= (
                before > 0.5 * np.ma.median(np.ma.array(before, mask=~judged), 1).data[:, None]
            )
            change, limit = np.log(after / before).clip(-50), np.log(_ERRATIC_FACTOR)
        usual = np.ma.median(np.ma.array(change, mask=~judged), axis=1).filled(np.nan)
        erratic = judged & (np.abs(change - usual[:, None]) > limit)
        found = {
            "ruined": ruined,
            "years": judged.sum(axis=1),
            "erratic": erratic.sum(axis=1),
            "absent": np.count_nonzero(~np.isnan(raw), axis=1) - (~np.isnan(pair[1])).sum(axis=1),
        }
        return {name: each.astype(float) for name, each in found.items()}

    def _reach(self, record: np.ndarray, raw_record: np.ndarray, end: int) -> np.ndarray:
        """Compare a record's distance from ref's median with what ref and the model explain.

        That is the larger of their own distances over the period, stretched as the model's grows.
        """
        observed, modelled = (
            np.abs(each["quantiles"][:, end] - each["P50"]) for each in (self.ref, self.raw)
        )
        grown = np.abs(raw_record - self.raw["P50"])
        explained = np.fmax(grown, observed * np.where(modelled > 0, grown / modelled, 1))
        distance = (record - self.ref["P50"]) * (1 if end else -1)
        return np.where(explained > 0, distance / explained, np.nan)


def _finite(values: np.ndarray) -> np.ndarray:
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values
