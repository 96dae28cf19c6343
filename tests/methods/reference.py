"""The definitions in plain, slow numpy, for one series at a time. It shares no code with xbias."""

import datetime
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.stats import rankdata

GROUPS = {"dayofyear": 365, "month": 12, "season": 4, None: 1}


def place_in_year(stamp):
    if getattr(stamp, "calendar", "") == "360_day":
        return int((stamp.dayofyr - 0.5) * 365 / 360)
    day = 28 if (stamp.month, stamp.day) == (2, 29) else stamp.day
    return datetime.date(2001, stamp.month, day).timetuple().tm_yday - 1


def rolling_years(year, years, rolling):
    if rolling is None:
        return years
    length, step = rolling
    first = last = year
    while first - 1 in years:
        first -= 1
    while last + 1 in years:
        last += 1
    block = first + (year - first) // step * step
    start = block - (length - step) // 2
    while start + length - 1 > last:
        start -= 1
    start = max(start, first)
    return list(range(start, min(start + length - 1, last) + 1))


@dataclass
class Reference:
    kind: str = "+"
    group: str | None = "month"
    window: int = 1
    quantiles: object = 50
    estimator: str = "linear"
    interp: str = "linear"
    rolling: tuple | None = None
    detrend: int = 1
    max_factor: float = 5
    min_samples: int = 10

    def __post_init__(self):
        count = self.quantiles
        self.p = (np.arange(count) + 0.5) / count if isinstance(count, int) else np.array(count)

    def groups(self, data):
        code = {
            "dayofyear": place_in_year,
            "month": lambda t: t.month - 1,
            "season": lambda t: t.month % 12 // 3,
            None: lambda t: 0,
        }[self.group]
        return np.array([code(stamp) for stamp in data.indexes["time"]])

    def near(self, groups, group):
        apart = np.abs(groups - group)
        return np.minimum(apart, GROUPS[self.group] - apart) <= self.window // 2

    def samples(self, data):
        """The finite values of each window."""
        groups, values = self.groups(data), data.values
        return [
            values[self.near(groups, g) & np.isfinite(values)] for g in range(GROUPS[self.group])
        ]

    def tables(self, ref, hist):
        """For each window with enough values: Qref, Qhist, and the two means."""
        return {
            g: (*(np.quantile(v, self.p, method=self.estimator) for v in pair), *map(np.mean, pair))
            for g, pair in enumerate(zip(self.samples(ref), self.samples(hist), strict=True))
            if min(map(len, pair)) >= self.min_samples
        }

    def blocks(self, sim):
        """Yield each group, the steps to correct together, and the finite steps of their window."""
        groups, year = self.groups(sim), sim.time.dt.year.values
        years, finite = sorted(set(year.tolist())), np.isfinite(sim.values)
        windows = {}
        for each in years:
            windows.setdefault(tuple(rolling_years(each, years, self.rolling)), []).append(each)
        for window, own in windows.items():
            inside, owned = np.isin(year, window) & finite, np.isin(year, own) & finite
            for g in np.unique(groups[owned]):
                yield g, owned & (groups == g), inside & self.near(groups, g)

    def pair(self, tau, qr, qh):
        p, tau = self.p, min(max(tau, self.p[0]), self.p[-1])
        if self.interp == "nearest" or len(p) == 1:
            node = np.argmin(np.abs(p - (tau - 1e-12)))
            return qr[node], qh[node]
        if self.interp == "pchip":
            return float(PchipInterpolator(p, qr)(tau)), float(PchipInterpolator(p, qh)(tau))
        low = min(np.searchsorted(p, tau, side="right") - 1, len(p) - 2)
        if self.interp == "factor" and self.kind == "*" and qh[low] > 0:
            nodes = slice(low, low + 2)
            factor, model = np.interp(tau, p[nodes], qr[nodes] / qh[nodes]), np.interp(tau, p, qh)
            return np.clip(factor * model, *qr[nodes]), model
        return np.interp(tau, p, qr), np.interp(tau, p, qh)

    def probability_of(self, x, qh):
        if (qh == x).any():
            return np.interp(np.flatnonzero(qh == x).mean(), np.arange(len(qh)), self.p)
        if not qh[0] < x < qh[-1]:
            return 0.0 if x < qh[0] else 1.0
        nodes = slice(np.searchsorted(qh, x) - 1, np.searchsorted(qh, x) + 1)
        if self.interp == "pchip":
            cubic = PchipInterpolator(self.p, qh)
            return brentq(lambda tau: cubic(tau) - x, *self.p[nodes], xtol=1e-15)
        return np.interp(x, qh[nodes], self.p[nodes])

    def correct(self, x, qr, qh):
        if self.kind == "+":
            return x + qr - qh
        if qh == 0:
            return x if qr == 0 or x == 0 else qr + self.max_factor * x
        return x * qr / qh if x <= qh else qr + min(qr / qh, self.max_factor) * (x - qh)

    def map(self, x, qr, qh):
        return self.correct(x, *self.pair(self.probability_of(x, qh), qr, qh))

    def eqm(self, ref, hist, sim):
        tables, out = self.tables(ref, hist), np.full(len(sim), np.nan)
        for i, (x, g) in enumerate(zip(sim.values, self.groups(sim), strict=True)):
            if g in tables and np.isfinite(x):
                out[i] = self.map(x, *tables[g][:2])
        return out

    def qdm(self, ref, hist, sim):
        tables, x, out = self.tables(ref, hist), sim.values, np.full(len(sim), np.nan)
        for g, own, window in self.blocks(sim):
            if g in tables:
                tau, n = np.full(len(x), 0.5), window.sum()
                if n > 1:
                    tau[window] = (rankdata(x[window]) - 1) / (n - 1)
                for i in np.flatnonzero(own):
                    out[i] = self.correct(x[i], *self.pair(tau[i], *tables[g][:2]))
        return out

    def trend(self, sim):
        x, year, trend = sim.values, sim.time.dt.year.values, np.full(len(sim), np.nan)
        for _, own, window in self.blocks(sim):
            years, counts = np.unique(year[window], return_counts=True)
            means = [x[window & (year == each)].mean() for each in years]
            degree = min(self.detrend, len(years) - 1)
            fit = np.polyfit(years - years[0], means, degree, w=np.sqrt(counts))
            trend[own] = np.polyval(fit, year[own] - years[0])
            if self.kind == "*":
                trend[own] = np.maximum(trend[own], 0.1 * x[window].mean())
        return trend

    def dqm(self, ref, hist, sim):
        tables, x, trend = self.tables(ref, hist), sim.values, self.trend(sim)
        mapped, level, out = np.full((3, len(x)), np.nan)
        anomaly = x - trend if self.kind == "+" else x / trend
        for g, own, window in self.blocks(sim):
            if g in tables:
                mean = x[window].mean()
                corrected = self.correct(mean, *tables[g][2:])
                level[own] = trend[own] + corrected - mean
                if self.kind == "*":
                    level[own] = trend[own] * corrected / mean
        for i, g in enumerate(self.groups(sim)):
            if g in tables and np.isfinite(x[i]):
                qr, qh, ref_mean, hist_mean = tables[g]
                if self.kind == "+":
                    mapped[i] = self.map(anomaly[i], qr - ref_mean, qh - hist_mean)
                else:
                    mapped[i] = self.map(anomaly[i] * hist_mean, qr, qh) / ref_mean
        for g, own, window in self.blocks(sim):
            window = window & np.isfinite(mapped)
            if g in tables and self.kind == "+":
                # The mapped values of a window carry their own groups' mean biases.
                shift = (mapped + level - x)[window].mean() - (tables[g][2] - tables[g][3])
                out[own] = (mapped + level)[own] - shift
            elif g in tables:
                centring = (anomaly * level)[window].sum() / (mapped * level)[window].sum()
                out[own] = (mapped * level)[own] * min(centring, self.max_factor)
        return out

    def cdft(self, ref, hist, sim):
        tables, x, out = self.tables(ref, hist), sim.values, np.full(len(sim), np.nan)
        for g, own, window in self.blocks(sim):
            if g in tables:
                qr, qh, ref_mean, hist_mean = tables[g]
                qs = np.quantile(x[window], self.p, method=self.estimator)
                shift = ref_mean - hist_mean if self.kind == "+" else 0
                for i in np.flatnonzero(own):
                    out[i] = self.map(self.map(x[i], qr, qs), qs + shift, qh + shift)
        return out
