"""The one figure that explains a verdict: every check, and the gravest by season and in space."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from xbias.climate_indices.catalogue import MONTHS
from xbias.evaluation.checks import areas, records
from xbias.evaluation.checks.case import Case
from xbias.evaluation.checks.damage import Damage, damages
from xbias.evaluation.checks.judgement import Judgement, judgements
from xbias.evaluation.figures import canvas, spatial
from xbias.evaluation.figures.style import add_legend, label, look, months_in_order, with_units
from xbias.evaluation.measuring.aspects import ASPECTS, PARTS, SEASONAL
from xbias.evaluation.measuring.departures import Departure
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.evaluation.measuring.spatial import TAILS
from xbias.figure import NotebookFigure, plain

_SIZE = (11.6, 4.2)
#: The range of the multiples of a limit that are drawn.
_LEAST, _MOST = 1 / 16, 16
_TICKS = [_LEAST, 1 / 4, 1, 4, _MOST], ["≤1/16", "1/4", "1", "4", "≥16"]
_ALARM, _ALARM_AREA = "#9c3f00", "#fdeee3"


def draw(stats: DomainStatistics) -> Figure:
    cases = [Case(stats, method, {}) for method in stats.methods]
    made = [judgements(case) for case in cases]
    figure = NotebookFigure(figsize=_SIZE)
    _scorecard(_panel(figure, 0.145, 0.19), cases, made)
    everything = [each for own in made for each in own]
    # A slow aspect is one figure, which says no more than its sentence does.
    notable = [each for each in everything if each.is_notable and not ASPECTS[each.aspect].slow]
    lead = max(
        notable, key=lambda j: (j.is_problem, j.check != "quantiles", j.severity), default=None
    )
    lead = lead or Judgement(cases[0], "mean")
    is_alone = stats.cells == 1
    axes = _panel(figure, 0.405, 0.57 if is_alone else 0.3)
    exploded = [case for case in cases if _explodes(case)]
    damage = next((each for case in cases for each in damages(case) if each.severity > 1), None)
    inflations = (each for each in map(areas.inflation_of, cases) if each and each.is_notable)
    inflated = max(inflations, key=lambda each: each.severity, default=None)
    is_graver = lead.is_problem or exploded or (notable and inflated and not inflated.is_problem)
    if damage:
        _by_year(axes, damage)
    elif inflated and stats.spatial and not is_graver:
        name = TAILS[inflated.tail][1]
        spatial.by_scale(axes, stats.spatial, name, stats.subject.quantity.name)
        spatial.by_distance(_panel(figure, 0.775, 0.21), stats.spatial)
        is_alone = True
    elif exploded and not lead.is_problem:
        _record(axes, exploded[0])
    else:
        _by_part(axes, lead)
    if not is_alone:
        _in_space(figure, damage or lead)
    add_legend(figure, stats)
    return figure


def _panel(figure: Figure, left: float, width: float) -> Axes:
    axes = figure.add_axes((left, 0.115, width, 0.715))
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8.5)
    return axes


def _scorecard(axes: Axes, cases: list[Case], made: list[list[Judgement]]) -> None:
    rows: dict[str, dict[int, float]] = {}
    problems = set()
    for number, (case, own) in enumerate(zip(cases, made, strict=True), 2):
        found = [(each.wording.topic, each.severity, each.severity > 1) for each in damages(case)]
        found += [("shifted map", _MOST, True)] * bool(case.stats.displaced.get(case.method))
        found += [
            ("record value", _MOST, True)
            for each in records.exploding_tails(case)
            if each.kind == "problem"
        ]
        # The checks of damage share a row unless they fail.
        shared = "other damage" if any(fails for *_, fails in found) else "damage in any year"
        found = [(name if fails else shared, size, fails) for name, size, fails in found]
        found += [(each.name, each.severity, each.is_problem) for each in own]
        if (inflation := areas.inflation_of(case)) is not None:
            found.append((areas.TOPIC, abs(inflation.size) / inflation.limit, inflation.is_problem))
        for name, size, fails in found:
            rows.setdefault(name, {})[number] = max(size, rows.get(name, {}).get(number, 0))
            problems |= {name} if fails else set()
        for each in (each for each in own if not each.is_change):
            rows[each.name][1] = Judgement(Case(case.stats, "raw", {}), each.check).severity
    axes.axvspan(1, 2 * _MOST, color=_ALARM_AREA, linewidth=0)
    for number in range(1, 2 + len(cases)):
        sizes = np.clip([each.get(number, np.nan) for each in rows.values()], _LEAST, _MOST)
        axes.plot(sizes, range(len(rows)), **look(number, linestyle="", markersize=5))
    axes.set(xscale="log", xlim=(_LEAST / 1.3, _MOST * 1.3), ylim=(max(len(rows), 1) - 0.5, -0.5))
    axes.set_xticks(*_TICKS)
    axes.minorticks_off()
    axes.set_yticks(range(len(rows)), list(rows), fontsize=8)
    for text in axes.get_yticklabels():
        if text.get_text() in problems:
            text.set(color=_ALARM, fontweight="bold")
    axes.grid(axis="y", color="#e6e6e6", linewidth=0.6)
    label(axes, "every check", "error / what is allowed")


def _explodes(case: Case) -> bool:
    """Tell whether the tail explodes whose yearly extremes were kept."""
    kept = "lower tail" if case.stats.subject.family == "tasmin" else "upper tail"
    return any(
        (each.kind, each.topic) == ("problem", kept) for each in records.exploding_tails(case)
    )


def _record(axes: Axes, case: Case) -> None:
    subject = case.stats.subject
    end = "lowest" if subject.family == "tasmin" else "highest"
    cell = case.stats.worst[f"{end}_reach"][case.method]
    draw_years(axes, cell.results("record/")["extreme"])
    name = with_units(subject.quantity.name, subject.units("mean"))
    label(axes, f"{end} value of each year\nat {cell.name}", "", name)


def draw_years(axes: Axes, series: xr.DataArray) -> None:
    """Draw (data, record), with a break wherever the record has one."""
    years = series["record"].values
    series = series.reindex(record=np.arange(years[0], years[-1] + 1))
    for number, line in enumerate(series.values):
        style = look(number, linestyle="-", markersize=1.8, linewidth=0.9)
        axes.plot(series["record"], line, **style, zorder=3 - (number > 0))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _by_year(axes: Axes, damage: Damage) -> None:
    stats = damage.case.stats
    years, number = (
        stats.comparison.calendar_years,
        stats.comparison.names.index(damage.case.method),
    )
    axes.axhspan(1, 2 * _MOST, color=_ALARM_AREA, linewidth=0)
    scores = damage.at_worst_cell.scores.clip(_LEAST, _MOST)
    axes.plot(years, scores, **look(number, linestyle="", markersize=3))
    axes.set(yscale="log", ylim=(_LEAST / 1.3, _MOST * 1.3))
    axes.set_yticks(*_TICKS)
    axes.minorticks_off()
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    title = f"{damage.wording.topic}, year by year" + f"\nat {damage.cell.name}" * (stats.cells > 1)
    label(axes, title, "", "error / what is allowed")


def _by_part(axes: Axes, lead: Judgement) -> None:
    stats, method = lead.case.stats, lead.case.method
    series = stats.comparison.names[1:]
    found = [stats.exceedances[lead.check][name].average for name in series]
    where = "on average" if stats.cells > 1 else ""
    if lead.is_notable and not lead.is_widespread and stats.cells > 1:
        cell = stats.worst[f"excess of {lead.check}"][method]
        found = [Departure(*each) for each in cell.results("departures/")[lead.check].values[1:]]
        where = f"at {cell.name}"
    own = found[series.index(method)]
    parts, places = _parts(axes, lead, own)
    expected, tolerance = own.expected[parts], own.tolerance[parts]
    axes.bar(places, 2 * tolerance, 0.7, expected - tolerance, color="#e4e4e4")
    if not lead.is_change:
        axes.plot(places, expected, **look(0, linestyle="", markersize=9))
    for number, each in enumerate(found, 1):
        axes.plot(places, each.value[parts], **look(number, linestyle="", markersize=6))
    axes.use_sticky_edges = False
    axes.yaxis.set_major_locator(MaxNLocator(5))
    statistic = ASPECTS[lead.aspect].statistic.removeprefix("the ")
    statistic = "error of the quantiles" if lead.check == "quantiles" else statistic
    text = with_units("change in " * lead.is_change + statistic, lead.units)
    label(axes, f"{lead.name} (grey: allowed)\n{where}".strip(), "", text, longest=44)


def _parts(axes: Axes, lead: Judgement, own: Departure) -> tuple[list[int], list[int]]:
    """Choose the months or seasons to draw, and their places along the axis."""
    comparison = lead.case.stats.comparison
    held = np.flatnonzero(np.isfinite(own.value)).tolist()
    names = [PARTS[part] for part in held]
    if len(own.value) > SEASONAL:
        months = months_in_order(comparison.period.season)
        held, names = (SEASONAL + months).tolist(), [MONTHS[month] for month in months]
    elif len(held) == 2:
        held, names = held[1:], names[1:]
    axes.set_xticks(range(len(held)), [name[: 1 if len(held) > 6 else 4] for name in names])
    axes.set_xlim(-0.7, len(held) - 0.3)
    return held, list(range(len(held)))


def _in_space(figure: Figure, lead: Judgement | Damage) -> None:
    stats, layout = lead.case.stats, lead.case.stats.layout
    number = stats.comparison.names.index(lead.case.method)
    excess = stats.maps[f"excess of {lead.check}"][number]
    reach = float(np.clip(np.fmax.reduce(np.abs(excess), axis=None, initial=0), 2, 8))
    title = "largest error of each " + ("cell" if layout.is_grid else "site")
    if len(stats.methods) > 1:
        title += f"\nby {lead.case.method}"
    axes = _panel(figure, 0.76, 0.175 if layout.has_map else 0.22)
    label(axes, title, "" if layout.has_map else "error / limit")
    if not layout.has_map:
        axes.axvspan(-1, 1, color="#e4e4e4", linewidth=0)
        style = look(number, linestyle="", markersize=6 if layout.names else 2)
        axes.plot(excess.clip(-reach, reach).ravel(), range(excess.size), **style)
        axes.set_xlim(-1.1 * reach, 1.1 * reach)
        canvas.site_rows(axes, layout)
        return
    colours = "BrBG" if stats.subject.by_ratio else "RdBu_r"
    drawn = canvas.fill(axes, layout, excess, canvas.ColourScale(colours, Normalize(-reach, reach)))
    canvas.add_ticks(axes, layout)
    bar = figure.colorbar(drawn, figure.add_axes((0.943, 0.2, 0.009, 0.54)), extend="both")
    bar.ax.tick_params(labelsize=8)
    bar.ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    bar.set_label(plain("error / limit"), fontsize=9, labelpad=1)
