"""Turning the domain's statistics into a few plain statements."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbias.evaluation.indices.catalogue import DEFINITIONS, SEASONS, shown
from xbias.evaluation.measuring.comparison import validation_of
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.evaluation.measuring.ranking import (
    CYCLE,
    NEGLIGIBLE,
    YEARLY,
    errors_of,
    least_change,
    negligible,
)
from xbias.execute.flag_counts import Counts
from xbias.kernels.flags import MEANINGS

#: An error must move by this share of itself to count.
_NOTABLE = 0.1
#: A record this many times further out than ref and the model explain is an exploding tail.
_REACH_OF_RATIOS, _REACH_OF_DIFFERENCES = 3.0, 1.5
_MOST_FIGURES = 3
#: Of the years of all cells. In arid cells a few are erratic by chance.
_ERRATIC_SHARE = 0.1
_TITLES = {
    "problem": "Problem",
    "partial": "Partial",
    "improved": "Improved",
    "worse": "Got worse",
    "changed": "Signal",
    "signal": "Signal",
    "flags": "Flagged",
    "basis": "Figures",
}
_DOUBTS = {
    "partial": "the result covers only part of raw",
    "worse": "some indices got worse",
    "changed": "parts of the signal changed",
}


@dataclass(frozen=True)
class Finding:
    """One statement. ``kind`` says which line of the verdict it is, such as "problem"."""

    variable: str
    method: str
    kind: str
    text: str

    @property
    def _title(self) -> str:
        return _TITLES[self.kind]


@dataclass(frozen=True, repr=False)
class Verdict:
    """What a correction improved and what it broke. Print it, or read its ``findings``."""

    findings: tuple[Finding, ...]

    @property
    def problems(self) -> list[Finding]:
        """The findings that speak against using the result."""
        return [each for each in self.findings if each.kind == "problem"]

    @property
    def headline(self) -> str:
        """The verdict in one sentence."""
        if not self.problems:
            kinds = {each.kind for each in self.findings}
            doubts = " and ".join(words for kind, words in _DOUBTS.items() if kind in kinds)
            return f"No serious problem was found{doubts and ', but '}{doubts}."
        places = ", ".join(dict.fromkeys(self._heading(each) for each in self.problems))
        return f"Do not use the result before you have looked into the problems of {places}."

    def _heading(self, finding: Finding) -> str:
        several = len({each.method for each in self.findings}) > 1
        return f"{finding.variable} by {finding.method}" if several else finding.variable

    def _sections(self) -> dict[str, list[Finding]]:
        sections: dict[str, list[Finding]] = {}
        for finding in self.findings:
            sections.setdefault(self._heading(finding), []).append(finding)
        return sections

    def __repr__(self) -> str:
        from textwrap import fill

        lines = [self.headline]
        for heading, findings in self._sections().items():
            lines += ["", heading]
            lines += [
                fill(
                    each.text,
                    100,
                    initial_indent=f"  {each._title:<11}",
                    subsequent_indent=" " * 13,
                    break_on_hyphens=False,
                )
                for each in findings
            ]
        return "\n".join(lines)


def number(value: Any, units: str = "", *, sign: bool = False) -> str:
    """Write a figure to three digits, but no finer than a thousandth."""
    value = float(value)
    if np.isnan(value):
        return "n/a"
    size = abs(value)
    if 0 < size < 0.0095 and units not in ("", "1", "K", "degC", "%", "days", "mm", "mm/day"):
        text = f"{value:{'+' * sign}.2g}"
    else:
        decimals = 0 if size >= 99.95 else 1 if size >= 9.995 else 3 if 5e-4 < size < 0.0095 else 2
        text = (
            f"{round(value, decimals) + 0.0:{'+' * sign},.{decimals}f}"
            if size < 1e9
            else f"{value:.2g}"
        )
    return f"{text} {shown(units)}".strip()


def called(name: str) -> str:
    spelled = {"quantile_mae": "quantile MAE", "mae95": "MAE95", CYCLE: "monthly means"}
    return spelled.get(name, name.replace("_", "-"))


def judge(statistics: Mapping[str, DomainStatistics], counts: Counts) -> Verdict:
    findings = []
    for variable, stats in statistics.items():
        for method in stats.methods:
            found = [
                *_damage(stats, method),
                *_skill(stats, method),
                *_signal(stats, method),
                *_flags(stats, method, counts.get(variable)),
                _basis(stats, method),
            ]
            found.sort(key=lambda each: list(_TITLES).index(each[0]))
            findings += [Finding(variable, method, kind, text) for kind, text in found]
    return Verdict(tuple(findings))


def _basis(stats: DomainStatistics, method: str) -> tuple[str, str]:
    comparison = stats.comparison
    independent, words = validation_of(comparison.attrs[method], comparison.period.years)
    text = f"{words[0].upper()}{words[1:]}."
    if comparison.runs[method] > 1:
        text += f" Averaged over {comparison.runs[method]} runs."
    return "basis", text + ("" if independent else " They flatter a method; cross-validate it too.")


def _skill(stats: DomainStatistics, method: str) -> Iterator[tuple[str, str]]:
    errors = errors_of(stats)
    better: dict[str, str] = {}
    worse: dict[str, str] = {}
    broken = []
    for name in map(str, errors["metric"].values):
        before, after = (float(errors.sel(data=each, metric=name)) for each in ("raw", method))
        if not abs(after - before) > max(_NOTABLE * before, negligible(stats, name)):
            continue
        text = f"{number(before)} → {number(after, stats.subject.error_units(name))}"
        (better if after < before else worse)[called(name)] = text
        if name in ("quantile_mae", "mae95") and after > 2 * before + 3 * negligible(stats, name):
            broken.append(f"{called(name)} {text}")
    for name in ("perkins_dry_spells", "perkins_wet_spells"):
        if name in stats.scores:
            before, after = (float(stats.scores[name].sel(data=each)) for each in ("raw", method))
            if abs(after - before) > NEGLIGIBLE:
                spells = name.removeprefix("perkins_").replace("_", " ")
                text = f"(Perkins score) {before:.2f} → {after:.2f}"
                (better if after > before else worse)[spells] = text
    if broken:
        yield "problem", f"The distribution is further from ref than raw's: {'; '.join(broken)}."
    yield "improved", _listed(better, _MOST_FIGURES)
    if worse:
        yield "worse", _listed(worse, len(worse))


def _listed(texts: dict[str, str], in_full: int) -> str:
    parts = [f"{name} {text}" for name, text in texts.items()][:in_full]
    if rest := list(texts)[in_full:]:
        parts.append(f"also {', '.join(rest)}")
    return f"{'; '.join(parts) or 'Nothing'}."


def _signal(stats: DomainStatistics, method: str) -> Iterator[tuple[str, str]]:
    if stats.signal is None or stats.comparison.change is None:
        yield "signal", "Not checked: it needs 10 years after the evaluated ones, or 20 of those."
        return
    subject, table = stats.subject, stats.signal.sel(data=method)
    between = "From {} to {}".format(*stats.comparison.change)
    held = [name for name in ("mean", *SEASONS, *YEARLY) if name in table["index"]]
    if sum(name in held for name in SEASONS) == 1:
        held = [name for name in held if name not in SEASONS]
    changed, texts = [], {}
    for name in held:
        row, units = table.sel(index=name), subject.signal_units(name)
        texts[name] = f"{number(row['ref'], sign=True)} → {number(row['value'], units, sign=True)}"
        if stats.cells > 1 and row["mae"] > 1.5 * abs(row["bias"]):
            texts[name] += f" (locally by {number(row['mae'], units.replace('%', 'points'))})"
        if row["mae"] > least_change(stats, name, float(row["size"])):
            changed.append(name)
    if "mean" not in texts:
        yield "signal", f"{between}: the mean is too small to give its change in per cent."
        return
    mean = table.sel(index="mean")
    if mean["mae"] > 2 * least_change(stats, "mean", float(mean["size"])):
        yield "problem", f"The model's change in the mean is distorted: {texts['mean']}."
    text = f"{between}, raw → corrected: mean {texts['mean']}."
    if others := {name: texts[name] for name in changed if name != "mean"}:
        text += f" Changed: {_listed(others, _MOST_FIGURES)}"
    elif not changed:
        text += " Kept in the seasons and main indices too."
    gap, where, results = stats.worst.get("signal", {}).get(method, (0.0, "", xr.Dataset()))
    if stats.cells > 1 and gap > least_change(stats, "mean", float(mean["size"])):
        before, after = results["signal/mean"].sel(data=["raw", method]).values
        after = number(after, subject.signal_units("mean"), sign=True)
        text += f" That of the mean moved most at {where}: {number(before, sign=True)} → {after}."
    # A count of days beyond a fixed threshold must change once the bias is gone.
    yield (
        "changed" if any(DEFINITIONS[name].units != "days" for name in changed) else "signal",
        text,
    )


def _damage(stats: DomainStatistics, method: str) -> Iterator[tuple[str, str]]:
    subject, counts = stats.subject, stats.counts.sel(data=method)
    limit = _REACH_OF_RATIOS if subject.by_ratio else _REACH_OF_DIFFERENCES
    for name, end in (("highest", -1), ("lowest", 0))[: 1 if subject.by_ratio else 2]:
        reach, where, results = stats.worst.get(f"{name}_reach", {}).get(method, (0, "", None))
        if results is not None and reach > limit:
            record, raw, observed = (
                number(each, subject.units("mean"))
                for each in (
                    *results[f"checks/{name}"].sel(data=[method, "raw"]).values,
                    results["indices/quantiles"].values[0, end],
                )
            )
            yield (
                "problem",
                f"The tail explodes: the {name} value at {where} is {record}, against {observed} "
                f"in ref and {raw} in the raw model.",
            )
    if ruined := int(counts["ruined"]):
        where = stats.worst["ruined"][method][1]
        yield "problem", f"{ruined:,} series are far further from ref than raw is, as at {where}."
    erratic, years = int(counts["erratic"]), int(counts["years"])
    if erratic > _ERRATIC_SHARE * years:
        yield (
            "problem",
            f"In {100 * erratic / years:.0f} % of the years, the mean is corrected quite unlike "
            "that of the same cell's other years.",
        )
    if absent := int(counts["absent"]):
        yield "partial", f"{absent:,} values of raw have dates that the result lacks: is it whole?"
    if impossible := int(counts["impossible"]):
        yield "problem", f"{impossible:,} values are infinite or outside the physical bounds."
    if lost := int(counts["lost"]):
        kind = "problem" if lost > 0.01 * float(counts["values"]) else "flags"
        yield kind, f"{lost:,} values are missing in observed cells where the raw model has one."


def _flags(
    stats: DomainStatistics, method: str, given: Mapping[str, Any] | None
) -> Iterator[tuple[str, str]]:
    if "derived_from" in stats.comparison.attrs[method]:
        return
    counts: Any = stats.counts.sel(data=method) if stats.comparison.flagged[method] else given
    if counts is None:
        yield "flags", "Unknown: the result has no flags. Store them with flags=True (--flags)."
        return
    values = max(int(counts["values"]), 1)
    found = {name.replace("_", " "): int(counts[name]) for name in MEANINGS.values()}
    texts = [f"{n:,} {name} ({100 * n / values:.2g} %)" for name, n in found.items() if n]
    yield "flags", f"Of {values:,} values: {', '.join(texts) or 'none'}."
