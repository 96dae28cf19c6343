"""The plots of the domain's statistics, and the list of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from xbias.climate_indices.catalogue import MONTHS, SEASONS, SPELL_BINS
from xbias.evaluation.figures import errors, explanation, maps, spatial
from xbias.evaluation.figures.style import add_legend, label, look, months_in_order, with_units
from xbias.evaluation.measuring.domain_statistics import (
    MAPPED_SCORES,
    DomainStatistics,
    main_indices,
)
from xbias.evaluation.measuring.ranking import JUDGED, ranking_of
from xbias.evaluation.wording import called, number
from xbias.figure import NotebookFigure, panels, plain

_BOXED = ("annual", *JUDGED, "S99")
#: The correlation of fewer points than this is mostly chance.
_FEWEST_FOR_PATTERNS = 10
_SIGNIFICANT = 0.05


def _places(stats: DomainStatistics) -> dict[str, xr.Dataset]:
    everywhere = "mean of all cells" if stats.geography.is_grid else "mean of all sites"
    return ({everywhere: stats.domain} if stats.cells > 1 else {}) | stats.sites


def _variable(stats: DomainStatistics, text: str = "{}") -> str:
    subject = stats.subject
    return with_units(text.format(subject.quantity.name), subject.units("mean"))


def _cycles(stats: DomainStatistics, places: dict[str, xr.Dataset], columns: int) -> Figure:
    months = months_in_order(stats.comparison.period.season)
    figure, made = panels(len(places), columns)
    for axes, (title, curves) in zip(made, places.items(), strict=True):
        for series, curve in enumerate(curves["monthly"].values):
            axes.plot(curve[months], **look(series))
        axes.set_xticks(
            range(len(months)), [MONTHS[m][: 1 if len(months) > 6 else 3] for m in months]
        )
        axes.yaxis.set_major_locator(MaxNLocator(5))
        label(axes, title, "month", _variable(stats))
    add_legend(figure, stats)
    return figure


def _qq(stats: DomainStatistics) -> Figure:
    places = _places(stats)
    figure, made = panels(len(places), 5 if len(places) == 5 else 4)
    for axes, (title, curves) in zip(made, places.items(), strict=True):
        ref, *models = curves["quantiles"].values
        axes.plot(ref[[0, -1]], ref[[0, -1]], color="k", linewidth=0.8)
        for series, curve in enumerate(models, 1):
            axes.plot(ref, curve, **look(series, linestyle=""))
        axes.locator_params(nbins=5)
        label(axes, title, _variable(stats, "ref {}"), _variable(stats, "model {}"))
    add_legend(figure, stats, 1, lines=False)
    return figure


def _boxed(stats: DomainStatistics) -> list[str]:
    known = stats.yearly.sel(data="ref").notnull().any("year")
    return [name for name in _BOXED if name in known["index"] and known.sel(index=name)]


def _boxes(stats: DomainStatistics) -> Figure:
    names, count = _boxed(stats), len(stats.comparison.names)
    figure, made = panels(len(names), size=(2.9, 2.3))
    for axes, name in zip(made, names, strict=True):
        for series, years in enumerate(stats.yearly.sel(index=name).values):
            held, style = years[~np.isnan(years)], look(series)
            if held.size:
                low, first, median, third, high = np.quantile(held, [0, 0.25, 0.5, 0.75, 1])
                colour = style["color"]
                axes.vlines([series] * 2, [low, third], [first, high], colour, linewidth=1.2)
                axes.bar(series, third - first, 0.55, first, color=(colour, 0.3), edgecolor=colour)
                axes.plot(series, median, **look(series, markersize=6))
        differs = np.append(False, stats.tests["p_holm"].sel(index=name).values < _SIGNIFICANT)
        shown = [plain(each, 9) if count <= 4 else "" for each in stats.comparison.names]
        axes.set_xticks(
            range(count), [a + "*" * int(b) for a, b in zip(shown, differs, strict=True)]
        )
        axes.use_sticky_edges = False
        axes.yaxis.set_major_locator(MaxNLocator(4))
        title = "annual mean" if name == "annual" else name
        label(axes, title, "", with_units(title, stats.subject.units(name)))
    add_legend(figure, stats, lines=False)
    return figure


def _spells(stats: DomainStatistics) -> Figure:
    figure, made = panels(2)
    for axes, kind in zip(made, ("dry", "wet"), strict=True):
        for series, shares in enumerate(stats.domain[f"{kind}_spells"].values):
            axes.plot(np.arange(1, SPELL_BINS + 1), 100 * shares, **look(series))
        axes.set_xticks([1, 5, 10, 15, SPELL_BINS], ["1", "5", "10", "15", f"{SPELL_BINS}+"])
        label(axes, f"{kind} spells", "length (days)", "share of spells (%)")
    add_legend(figure, stats)
    return figure


def _taylor(stats: DomainStatistics) -> Figure:
    """Draw the diagram of Taylor (2001) for the maps of the mean, the seasons and an extreme."""
    wanted = dict(zip(("mean", *SEASONS, stats.subject.extreme), "o^<v>*", strict=True))
    table = stats.summary.sel(index=[name for name in wanted if name in stats.summary["index"]])
    ratio, correlation = table["std_ratio"].values[1:], table["correlation"].values[1:]
    reach = float(np.clip(1.1 * np.fmax.reduce(ratio, axis=None, initial=0), 1.5, 4))
    negative = (correlation < 0).any()
    figure = NotebookFigure(figsize=(9.2 if negative else 6.6, 4.7))
    axes = figure.add_axes((0.07, 0.12, 0.72 if negative else 0.62, 0.8), projection="polar")
    ticks = np.array([0, 0.4, 0.6, 0.8, 0.9, 0.95, 0.99, 1])
    ticks = np.append([-1, -0.9, -0.6], ticks) if negative else ticks
    axes.set_xticks(np.arccos(ticks), [f"{each:g}" for each in ticks])
    axes.set(xlim=(0, np.pi if negative else np.pi / 2), ylim=(0, reach))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 5, 10]))
    axes.tick_params(labelsize=8.5)
    axes.grid(color="#e0e0e0")
    around = np.linspace(0, np.pi, 90)
    axes.plot(around, np.ones_like(around), color="k", linewidth=0.7)
    for error in (0.25, 0.5, 1.0):
        ring = 1 + error * np.exp(1j * around)
        axes.plot(np.angle(ring), np.abs(ring), ":", color="#777777", linewidth=0.9)
    axes.plot(0, 1, "kX", markersize=9, clip_on=False, label="ref")
    for series, name in enumerate(stats.comparison.names[1:]):
        colour = look(series + 1)["color"]
        face = "none" if series == 0 else colour
        axes.plot([], [], "s", color=colour, markerfacecolor=face, label=f" {plain(name, 20)}")
        for column, index in enumerate(table["index"].values):
            place = np.arccos(correlation[series, column]), min(ratio[series, column], reach)
            axes.plot(
                *place, wanted[index], color=colour, markerfacecolor=face, clip_on=False, ms=8
            )
    for index in table["index"].values:
        axes.plot([], [], wanted[index], color="#555555", label=index)
    figure.legend(loc="center right", frameon=False, fontsize=9)
    figure.text(0.4, 0.02, "standard deviation across cells, over ref's", ha="center", fontsize=9)
    figure.text(0.66 if negative else 0.55, 0.86, "pattern correlation", fontsize=9)
    return figure


def _methods(stats: DomainStatistics) -> Figure:
    table, subject = ranking_of(stats), stats.subject
    rows, columns = table["error"].shape
    width, height = 2.9 + 0.66 * columns, 1.5 + 0.42 * rows
    figure = NotebookFigure(figsize=(width, max(height, 2.8)), layout="constrained")
    axes = figure.add_subplot()
    relative = table["relative"].values.clip(1 / 4, 4)
    image = axes.imshow(relative, cmap="RdBu_r", norm=LogNorm(1 / 3, 3), aspect="auto")
    for (row, column), error in np.ndenumerate(table["error"].values):
        colour = "w" if abs(np.log(relative[row, column])) > 0.7 else "k"
        axes.text(column, row, number(error), ha="center", va="center", fontsize=8, color=colour)
    metrics = [
        with_units("signal of mean", subject.signal_units("mean").replace("%", "points"))
        if name == "signal"
        else with_units(called(name), subject.error_units(name))
        for name in table["metric"].values
    ]
    axes.set_xticks(range(columns), metrics, rotation=35, ha="right", fontsize=8.5)
    ranks = zip(table["data"].values, table["mean_rank"].values, strict=True)
    axes.set_yticks(range(rows), [f"{plain(n, 24)} ({rank:.1f})" for n, rank in ranks], fontsize=9)
    bar = figure.colorbar(image, ax=axes, extend="both", pad=0.015, aspect=12)
    bar.set_ticks([1 / 3, 1, 3], labels=["1/3", "1", "3"])
    bar.minorticks_off()
    bar.set_label("error / median", fontsize=9)
    return figure


class PlotKind(NamedTuple):
    title: str
    caption: str
    draw: Callable[[DomainStatistics], Figure]
    suits: Callable[[DomainStatistics], bool] = lambda _: True
    needs: str = ""


def _main_maps(stats: DomainStatistics, *, signal: bool = False) -> list[str]:
    return maps.held(stats, main_indices(stats.subject), signal=signal)


PLOTS = {
    "verdict": PlotKind(
        "The verdict",
        "Left: each check at its worst. Beside it: the gravest finding, or else the mean, through "
        "the year or the years, and in space.",
        explanation.draw,
    ),
    "maps": PlotKind(
        "Values and biases",
        "Averages over the evaluated years. Panels above one colour bar share its scale.",
        lambda stats: maps.draw(stats, _main_maps(stats)),
    ),
    "seasons": PlotKind(
        "Values and biases by season",
        "The mean of each season over the evaluated years.",
        lambda stats: maps.draw(stats, maps.held(stats, SEASONS)),
        lambda stats: len(maps.held(stats, SEASONS)) > 1,
        "more than one season",
    ),
    "perkins": PlotKind(
        "Perkins scores",
        "The overlap of each cell's histogram with ref's. A score of 1 is perfect.",
        lambda stats: maps.draw(stats, maps.held(stats, MAPPED_SCORES)),
        lambda stats: bool(maps.held(stats, MAPPED_SCORES)),
        "values in the correction",
    ),
    "cycle": PlotKind(
        "Seasonal cycle",
        "The mean of each calendar month.",
        lambda stats: _cycles(stats, _places(stats), 5 if len(_places(stats)) == 5 else 4),
    ),
    "bands": PlotKind(
        "Seasonal cycle by elevation",
        "The mean of each calendar month in each band of height.",
        lambda stats: _cycles(stats, stats.bands, 5),
        lambda stats: bool(stats.bands),
        "elevation",
    ),
    "qq": PlotKind(
        "Quantiles",
        "From the smallest to the largest value. On the line, the model is distributed as ref is.",
        _qq,
    ),
    "months": PlotKind(
        "Errors by month",
        "The mean absolute error of each month's quantiles, and of their top 5 %, averaged over "
        "the cells.",
        errors.by_month,
    ),
    "residuals": PlotKind(
        "Residual biases",
        "The bias that is left, against raw's bias (RB_MB) and against the observed value (RB_O). "
        "Points left of and below the lines are gains. Points beyond -1 or 2 are drawn there.",
        errors.residual_biases,
        # A share of degrees Celsius means nothing.
        lambda stats: stats.subject.units("mean") != "degC" and bool(errors.residual_groups(stats)),
        "a biased model, and a variable with a true zero, which °C lacks",
    ),
    "indices": PlotKind(
        "Yearly indices",
        "Range, quartiles and median of the years, averaged over the cells. A star marks a "
        "distribution that differs from ref's (Kolmogorov-Smirnov, Holm-adjusted p under 0.05).",
        _boxes,
        lambda stats: bool(_boxed(stats)),
        "a year with 90 % of its days",
    ),
    "spells": PlotKind(
        "Spell lengths",
        "Runs of days under 1 mm, and from 1 mm up. Quantile mapping does not correct their order.",
        _spells,
        lambda stats: stats.subject.family == "pr",
        "daily precipitation",
    ),
    "taylor": PlotKind(
        "Spatial patterns",
        "Taylor diagram. The nearer a point is to ref, the better; dotted rings mark centred "
        "errors of 0.25, 0.5 and 1 times ref's standard deviation.",
        _taylor,
        lambda stats: stats.cells >= _FEWEST_FOR_PATTERNS,
        "at least ten cells",
    ),
    "spatial": PlotKind(
        "Structure in space",
        "How the cells go together from day to day. If they are more alike than ref's, the "
        "extremes of area means are too large even where each cell's are right.",
        spatial.draw,
        lambda stats: stats.spatial is not None,
        "several cells or sites with coordinates",
    ),
    "years": PlotKind(
        "Yearly means and extremes",
        "Averages over the cells, in the years that have nearly all of them. A free-running model "
        "does not share ref's weather, so compare levels and trends, not single years.",
        errors.years,
        lambda stats: bool(stats.record["mean"].notnull().any()),
        "a year with 90 % of its days",
    ),
    "signal": PlotKind(
        "Climate-change signal",
        "The model's change before and after the correction. The difference has its own scale.",
        lambda stats: maps.draw(stats, _main_maps(stats, signal=True)),
        lambda stats: bool(_main_maps(stats, signal=True)),
        "a record that shows a change",
    ),
    "seasonal signal": PlotKind(
        "Climate-change signal by season",
        "The change in each season's mean. The difference has its own scale.",
        lambda stats: maps.draw(stats, maps.held(stats, SEASONS, signal=True)),
        lambda stats: len(maps.held(stats, SEASONS, signal=True)) > 1,
        "a record that shows a change, in more than one season",
    ),
    "methods": PlotKind(
        "Errors of each method",
        "Mean absolute errors, coloured by their ratio to the column's median: blue is better. "
        "Rows are in the order of their mean rank, which is in brackets.",
        _methods,
    ),
}
