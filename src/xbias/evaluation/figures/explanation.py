"""The one figure that explains a verdict: every check, and the gravest by season and in space."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from xbias.evaluation.checks import areas, values
from xbias.evaluation.checks.case import Case
from xbias.evaluation.checks.limits import Judgement, judgements
from xbias.evaluation.figures import canvas, spatial
from xbias.evaluation.figures.style import add_legend, label, look, months_in_order, with_units
from xbias.evaluation.indices.catalogue import MONTHS
from xbias.evaluation.measuring.aspects import ASPECTS, SEASONAL
from xbias.evaluation.measuring.departures import Departure
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.evaluation.measuring.spatial import TAILS
from xbias.figure import NotebookFigure, plain

_SIZE = (11.6, 3.7)
#: The range of the multiples of a limit that are drawn.
_LEAST, _MOST = 1 / 16, 16
_ALARM, _ALARM_AREA = "#9c3f00", "#fdeee3"


def draw(stats: DomainStatistics) -> Figure:
    cases = [Case(stats, method, {}) for method in stats.methods]
    made = [judgements(case) for case in cases]
    figure = NotebookFigure(figsize=_SIZE)
    _scorecard(_panel(figure, 0.145, 0.19), cases, made)
    everything = [each for own in made for each in own]
    notable = [each for each in everything if each.is_notable]
    lead = max(
        notable, key=lambda j: (j.is_problem, j.check != "quantiles", j.priority), default=None
    )
    lead = lead or Judgement(cases[0], "mean")
    is_alone = stats.cells == 1
    axes = _panel(figure, 0.405, 0.57 if is_alone else 0.3)
    exploded = [case for case in cases if _explodes(case)]
    inflations = (each for each in map(areas.inflation_of, cases) if each and each.is_notable)
    inflated = max(inflations, key=lambda each: each.severity, default=None)
    if lead.is_problem or exploded or (notable and inflated and not inflated.is_problem):
        inflated = None
    if inflated and stats.spatial:
        name = TAILS[inflated.tail][1]
        spatial.by_scale(axes, stats.spatial, name, stats.subject.quantity.name)
        spatial.by_distance(_panel(figure, 0.775, 0.21), stats.spatial)
    elif exploded and not lead.is_problem:
        _record(axes, exploded[0])
    else:
        _by_part(axes, lead)
    if not is_alone and not inflated:
        _in_space(figure, lead)
    add_legend(figure, stats)
    return figure


def _panel(figure: Figure, left: float, width: float) -> Axes:
    axes = figure.add_axes((left, 0.13, width, 0.68))
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8.5)
    return axes


def _scorecard(axes: Axes, cases: list[Case], made: list[list[Judgement]]) -> None:
    rows: dict[str, dict[int, float]] = {}
    problems = set()
    for number, (case, own) in enumerate(zip(cases, made, strict=True), 2):
        for each in own:
            rows.setdefault(each.name, {})[number] = each.severity
            problems |= {each.name} if each.is_problem else set()
            if not each.is_change and each.check != "years":
                rows[each.name][1] = Judgement(Case(case.stats, "raw", {}), each.check).severity
        if (inflation := areas.inflation_of(case)) is not None:
            rows.setdefault(areas.TOPIC, {})[number] = inflation.size / inflation.limit
            problems |= {areas.TOPIC} if inflation.is_problem else set()
        for found in (*values.exploding_tails(case), *values.damaged_values(case)):
            if found.kind == "problem":
                name = "record value" if found.topic.endswith("tail") else found.topic
                rows.setdefault(name, {})[number] = _MOST
                problems.add(name)
    axes.axvspan(1, 2 * _MOST, color=_ALARM_AREA, linewidth=0)
    for number in range(1, 2 + len(cases)):
        sizes = np.clip([each.get(number, np.nan) for each in rows.values()], _LEAST, _MOST)
        axes.plot(sizes, range(len(rows)), **look(number, linestyle="", markersize=5))
    axes.set(xscale="log", xlim=(_LEAST / 1.3, _MOST * 1.3), ylim=(max(len(rows), 1) - 0.5, -0.5))
    axes.set_xticks([_LEAST, 1 / 4, 1, 4, _MOST], ["≤1/16", "1/4", "1", "4", "≥16"])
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
        (each.kind, each.topic) == ("problem", kept) for each in values.exploding_tails(case)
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
    if lead.check == "years":
        held = np.array(places)
        axes.vlines(held, expected - tolerance, expected + tolerance, "#dddddd", linewidth=3)
    else:
        axes.bar(places, 2 * tolerance, 0.7, expected - tolerance, color="#e4e4e4")
    size = 2.5 if lead.check == "years" else 6
    if not lead.is_change and lead.check != "years":
        axes.plot(places, expected, **look(0, linestyle="", markersize=9))
    for number, each in enumerate(found, 1):
        if number > 1 or lead.check != "years":
            axes.plot(places, each.value[parts], **look(number, linestyle="", markersize=size))
    axes.use_sticky_edges = False
    axes.yaxis.set_major_locator(MaxNLocator(5))
    statistic = ASPECTS[lead.aspect].statistic.removeprefix("the ")
    statistic = "error of the quantiles" if lead.check == "quantiles" else statistic
    text = with_units("change in " * lead.is_change + statistic, lead.units)
    label(axes, f"{lead.name} (grey: allowed)\n{where}".strip(), "", text, longest=44)


def _parts(axes: Axes, lead: Judgement, own: Departure) -> tuple[list[int], list[int]]:
    """Choose the years, months or seasons to draw, and their places along the axis."""
    comparison = lead.case.stats.comparison
    held = np.flatnonzero(np.isfinite(own.value)).tolist()
    if lead.check == "years":
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        return held, comparison.record_years[held].tolist()
    names = [lead.part_names[part] for part in held]
    if len(own.value) > SEASONAL:
        months = months_in_order(comparison.period.season)
        held, names = (SEASONAL + months).tolist(), [MONTHS[month] for month in months]
    elif len(held) == 2:
        held, names = held[1:], names[1:]
    axes.set_xticks(range(len(held)), [name[: 1 if len(held) > 6 else 4] for name in names])
    axes.set_xlim(-0.7, len(held) - 0.3)
    return held, list(range(len(held)))


def _in_space(figure: Figure, lead: Judgement) -> None:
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
