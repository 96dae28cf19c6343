"""The index page: every run's verdict, and the change of the ensemble."""

from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

from xbias.evaluation.ensemble import figures
from xbias.evaluation.ensemble.summary import RunSummary
from xbias.evaluation.pages.report import picture
from xbias.evaluation.pages.templates import render
from xbias.evaluation.wording import in_words, number
from xbias.version import __version__

_CAVEATS = {
    "partial": "partial",
    "undecided": "record too short for some checks",
    "worse": "some indices worse",
    "changed": "signal moved",
}
_CHANGES = (
    "Each point is the domain's change in one run. On the line, the correction kept it. Runs with "
    "a problem or an unfit model are hollow and named."
)
_ENSEMBLE = (
    "The corrected change. Of several models, the range is the highest less the lowest, and the "
    "agreement is the share whose change has the sign of the mean. Every model counts equally."
)


def index_page(
    pages: Mapping[str, Sequence[RunSummary]],
    lacking: Sequence[str] = (),
    level_notes: Sequence[str] = (),
    changes: Mapping[str, Any] | None = None,
) -> str:
    """Give the page for the summaries of each page, by its path from the index's folder.

    ``lacking`` says of each other run why it is not there. There are ``level_notes`` if the changes
    are those at a warming level. ``changes`` is the section of ``change_table``.
    """
    linked = [(quote(link), each) for link, own in pages.items() for each in own]
    linked.sort(key=lambda pair: pair[1].run)
    runs = [each for _, each in linked]
    several = len({each.correction for each in runs}) > 1
    rows: dict[Any, dict[str, list[dict[str, Any]]]] = {}
    for link, each in linked:
        column = each.variable + f" by {each.correction}" * several
        rows.setdefault(each.run, {}).setdefault(column, []).append(_cell(link, each))
    variables = dict.fromkeys(each.variable for each in runs)
    return render(
        "index.html",
        title=_title(runs) if runs or not changes else "Changes in climate indices",
        changes=changes,
        headline=headline_of(runs, lacking),
        alarm=bool(lacking) or any(each.problems for each in runs),
        columns=list(dict.fromkeys(column for row in rows.values() for column in row)),
        rows=rows,
        fitness={run: _fitness([each for each in runs if each.run == run]) for run in rows},
        lacking=lacking,
        level_notes=level_notes,
        variables=[
            _section(name, [r for r in runs if r.variable == name], bool(level_notes))
            for name in variables
        ],
        version=__version__,
    )


def headline_of(runs: Sequence[RunSummary], lacking: Sequence[str]) -> str:
    failed, total = sum(bool(each.problems) for each in runs), len(runs)
    if not failed:
        which = f"any of the {total} results" if total > 1 else "the result"
        text = f"No serious problem was found in {which}."
    elif failed == 1:
        which = f"1 of the {total} results" if total > 1 else "The result"
        text = f"{which} has a problem. Look into it before you use it."
    else:
        text = f"{failed} of the {total} results have problems. Look into them before you use them."
    models = {each.run.model for each in runs}
    if unfit := len({each.run.model for each in runs if each.unfit}):
        which = f"{unfit} of the {len(models)} raw models" if len(models) > 1 else "The raw model"
        text += f" {which} {'are' if unfit > 1 else 'is'} unfit, which no correction fixes."
    return (text if runs else "") + f" {len(lacking)} could not be judged." * bool(lacking)


def _title(runs: Sequence[RunSummary]) -> str:
    models = list(dict.fromkeys(each.run.model for each in runs))
    parts = [f"{len(models)} models" if len(models) != 1 else models[0]]
    for words in ([each.run.scenario for each in runs], [each.method for each in runs]):
        parts += [in_words(filter(None, words))] if any(words) else []
    return "; ".join(filter(None, parts))


def _cell(link: str, run: RunSummary) -> dict[str, Any]:
    caveats = [f"{topic} off" for topic in run.remains]
    caveats += [words for kind, words in _CAVEATS.items() if kind in run.kinds]
    return {
        "link": link,
        "problem": bool(run.problems),
        "text": f"Problem: {', '.join(run.problems)}" if run.problems else "Passed",
        "note": "" if run.problems else ", ".join(caveats),
    }


def _fitness(own: Sequence[RunSummary]) -> dict[str, Any]:
    """Judge a raw model by the summaries of its variables."""
    unfit = {each.variable: ", ".join(each.unfit) for each in own if each.unfit}
    if unfit:
        text = f"Unfit for {in_words(f'{name} ({topics})' for name, topics in unfit.items())}"
    else:
        text = "Not judged" if all(each.unfit is None for each in own) else "Fit"
    return {"unfit": bool(unfit), "text": text}


def _section(variable: str, runs: Sequence[RunSummary], at_level: bool) -> dict[str, Any]:
    indices, pictures = figures.indices_of(runs), []
    if indices:
        pictures.append(picture(figures.draw_changes(runs), "Raw and corrected change", _CHANGES))
    for index in figures.indices_of(runs, mapped=True):
        drawn = figures.draw_ensemble(runs, index)
        pictures.append(picture(drawn, f"The ensemble's change in {index}", _ENSEMBLE))
    years = [each.years for each in runs if each.years]
    about = f"The change is from {in_words(years)}." if years else "No record shows a change."
    if at_level:
        about = "The table has the years in which each run is at the warming level."
    elif len(set(years)) > 1:
        about += " The runs differ in their years, so the maps mix them."
    if failed := sum(bool(each.is_suspect and each.maps) for each in runs):
        about += f" The maps include {failed} with a problem or an unfit model."
    rows = [
        [each.run.model or "-", each.run.scenario, each.method, each.years]
        + [_change(each, name) for name in indices]
        for each in runs
    ]
    head = ["model", "scenario", "method", "years", *(f"{n} ({u})" for n, u in indices.items())]
    table = {"head": head, "rows": rows} if indices else None
    return {"name": variable, "about": about, "figures": pictures, "table": table}


def _change(run: RunSummary, index: str) -> str:
    if index not in run.changes:
        return "n/a"
    return " → ".join(number(each, sign=True) for each in run.changes[index][:2])
