"""The verdict as a classifier: the ruined results that it catches, and its false alarms.

python -m benchmarks.verdict [ruins] [errata] [reserve] [sound] [areas] [figure]
"""

import re
import sys
import warnings
from collections import defaultdict
from functools import cache, partial
from pathlib import Path

import numpy as np

import xbias
from benchmarks import verdict_errata, verdict_errata_reserve
from benchmarks.real_data import print_table
from benchmarks.verdict_cases import (
    PAIRS,
    RUINED,
    RUINS,
    WORLD,
    Sound,
    other_weather,
    perfect_model,
    ruins_of,
    sound_results,
)
from xbias.evaluation.wording import spans


def share(flags):
    return f"{sum(flags)} of {len(flags)}"


def ruined():
    found = defaultdict(list)
    for place, var in RUINED:
        sound = Sound(place, var, method="auto")
        for ruin in ruins_of(place, var):
            for level, strength in zip(("mild", "strong"), ruin.strengths, strict=True):
                problems = sound.evaluate(ruin.apply(sound, strength)).verdict().problems
                topics = [each.topic for each in problems]
                found[ruin.name, level].append((bool(topics), ruin.cause in topics))
                if level == "strong" and ruin.cause not in topics:
                    print(f"Missed: {ruin.name}, {place} {var}: {topics}", flush=True)

    def counts(names):
        cases = ([x for n in names for x in found[n, each]] for each in ("mild", "strong"))
        return [share(column) for own in cases for column in zip(*own, strict=True)]

    rows = [[r.name, r.cause, "{:g}, {:g}".format(*r.strengths), *counts([r.name])] for r in RUINS]
    rows.append(["All", "", "", *counts([each.name for each in RUINS])])
    print_table(["Ruin", "Cause", "Settings", "Mild", "with cause", "Strong", "with cause"], rows)


def years_in(text):
    return [
        set(range(int(first), int(last or first) + 1))
        for first, last in re.findall(r"\b(\d{4})(?:-(\d{4}))?\b", text)
    ]


def names_the_years(finding, years):
    """Tell whether most of the years named are damaged, and most of those damaged are named.

    A finding on the change need only end in damaged years, since a drift has no first year.
    """
    periods = years_in(finding.text.split("For example")[0])
    # Many scattered years are summed up as "10 years of 2044-2082", so the truth is too.
    damaged = set().union(*years_in(spans(years)))
    if finding.topic.startswith("change in"):
        return len(periods[1] & damaged) > len(periods[1]) / 2
    named = set().union(*periods)
    return len(named & damaged) > max(len(named), len(damaged)) / 2


def errata(catalogue):
    """A ruin is caught if it has a problem whose topic the sound result has not."""

    @cache
    def usual(base):
        return {
            each.topic for each in xbias.evaluate(*catalogue.base_case(base)).verdict().problems
        }

    rows = []
    for ruin in catalogue.RUINS:
        ref, raw, adjusted = catalogue.base_case(ruin.base)
        ruined = ruin.function(ref, raw, adjusted)
        problems = xbias.evaluate(ref, raw, ruined).verdict().problems
        problems = [each for each in problems if each.topic not in usual(ruin.base)]
        changed = (ruined != adjusted) & adjusted.notnull()
        years = np.unique(changed["time.year"][changed.any(set(changed.dims) - {"time"})])
        is_right = any(
            each.topic in catalogue.CAUSES[ruin.name]
            and (ruin.years is None or names_the_years(each, years))
            for each in problems
        )
        topics = ", ".join(dict.fromkeys(each.topic for each in problems))
        rows.append([ruin.cause, topics, bool(problems), is_right])
    rows.append(["All", "", *(share([row[at] for row in rows]) for at in (2, 3))])
    print_table(["Ruin", "Problems", "Caught", "With its cause and years"], rows)


def sound():
    found = defaultdict(list)
    for place, var in PAIRS:
        for method, test, evaluation in sound_results(place, var):
            problems = evaluation.verdict().problems
            groups = [test, "All"] + ["auto"] * (method == "auto")
            for group in groups + ["rain of world/"] * (place in WORLD and var == "pr"):
                found[group].append(bool(problems))
            for each in problems:
                print(f"Alarm: {place} {var}, {method}, {test}: {each.text}", flush=True)
    print_table(["Sound results", "Called a problem"], ([n, share(x)] for n, x in found.items()))


def areas():
    """Show the inflation in perfect models, and how often chance alone is called inflation."""

    def named(evaluation):
        return [f.kind for f in evaluation.verdict().findings if f.topic == "area extremes"]

    ways = {
        "default": {},
        "bilinear": {"regrid": "bilinear"},
        "analogues": {"downscale": "analogues"},
    }
    rows = []
    for place in ("iberia", "germany fine"):
        ref, raw, train, test = perfect_model(place, "pr")
        for way, options in ways.items():
            adjusted = raw.bc.qdm(ref, train=train, **options)
            found = xbias.evaluate(ref, raw, adjusted, period=test)
            within = found.spatial(model_cells=True).sel(data=["ref", "adjusted"])
            figures = (
                "{:.{n}f}, {:.{n}f}".format(*within[name].values, n=n)
                for name, n in (("correlation", 2), ("area_p99", 1), ("partly_wet", 0))
            )
            rows.append([place, way, *figures, "".join(named(found)) or "not named"])
    head = ["Place", "QDM", "Correlation (ref, QDM)", "Area P99", "Partly wet (%)", "Verdict"]
    print_table(head, rows)
    alarms = defaultdict(list)
    for name, ref, other in other_weather():
        alarms[name].append(named(xbias.evaluate(ref, other, other)))
    rows = [
        [name, *(share([kind in each for each in found]) for kind in ("remains", "problem"))]
        for name, found in alarms.items()
    ]
    print_table(["Other years of the observations", "Remains", "Problem"], rows)


def figure():
    result = Sound("iberia", "pr")
    drawn = result.evaluate(result.moved(6, result.tile(0.03))).plot("verdict")
    drawn.savefig(Path(__file__).parents[1] / "docs/figures/verdict.png", dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        "ruins": ruined,
        "errata": partial(errata, verdict_errata),
        "reserve": partial(errata, verdict_errata_reserve),
        "sound": sound,
        "areas": areas,
        "figure": figure,
    }
    for part in sys.argv[1:] or ("ruins", "errata", "reserve", "sound", "areas"):
        parts[part]()
