"""The errors by month, the residual biases, and the course of the years."""

import numpy as np
from matplotlib.figure import Figure

from xbias.climate_indices.catalogue import MONTHS, PERCENTILES
from xbias.evaluation.figures.explanation import draw_years
from xbias.evaluation.figures.style import add_legend, label, look, months_in_order, with_units
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.evaluation.measuring.ranking import JUDGED
from xbias.evaluation.wording import called
from xbias.figure import panels

#: Residual biases beyond this are drawn at the edge.
_MOST_RESIDUAL = 2.0


def by_month(stats: DomainStatistics) -> Figure:
    """Draw figure 5 of Holthuijzen et al. (2022)."""
    months, series = months_in_order(stats.comparison.period.season), len(stats.methods) + 1
    figure, made = panels(2, size=(4.2, 2.8))
    for axes, (name, errors) in zip(made, stats.monthly_errors.items(), strict=True):
        for number, each in enumerate(errors.values[1:]):
            places = np.arange(len(months)) + 0.8 * ((number + 0.5) / series - 0.5)
            axes.bar(places, each[months], 0.8 / series, color=look(number + 1)["color"])
        axes.set_xticks(range(len(months)), [MONTHS[month] for month in months])
        title = called(str(name))
        label(axes, title, "month", with_units(title, stats.subject.error_units(str(name))))
    add_legend(figure, stats, 1, lines=False)
    return figure


def residual_groups(stats: DomainStatistics) -> dict[str, list[str]]:
    """Name the percentiles and the other indices that have both residual biases."""
    table = stats.summary.isel(data=slice(2, None))
    defined = (table["rb_o"] + table["rb_mb"]).notnull().any("data")
    known = set(table["index"].values[defined.values])
    groups = {"percentiles": [f"P{each:g}" for each in PERCENTILES], "other indices": JUDGED}
    found = {title: [name for name in names if name in known] for title, names in groups.items()}
    return {title: names for title, names in found.items() if names}


def residual_biases(stats: DomainStatistics) -> Figure:
    """Draw figures 3 and 4 of Van de Velde et al. (2021), with a number for each index."""
    groups = residual_groups(stats)
    figure, made = panels(len(groups), size=(4.2, 3.6))
    for axes, (title, names) in zip(made, groups.items(), strict=True):
        table = stats.summary.sel(index=names).transpose("data", "index")
        x, y = (table[name].values[2:].clip(-1, _MOST_RESIDUAL) for name in ("rb_mb", "rb_o"))
        for number, (across, up) in enumerate(zip(x, y, strict=True), 2):
            axes.plot(across, up, **look(number, linestyle="", markersize=5))
            for place, point in enumerate(zip(across, up, strict=True), 1):
                axes.annotate(
                    str(place), point, (4, 2), textcoords="offset points", fontsize=8
                ).set_color(look(number)["color"])
        axes.axhline(1, color="k", linewidth=0.7)
        axes.axvline(1, color="k", linewidth=0.7)
        axes.margins(0.08)
        box = axes.get_position()
        axes.set_position((box.x0, box.y0, 0.78 * box.width, box.height))
        key = "\n".join(f"{place}  {called(name)}" for place, name in enumerate(names, 1))
        axes.text(1.05, 1, key, transform=axes.transAxes, va="top", fontsize=8.5)
        label(axes, title, "RB_MB: share of raw's bias that is left", "RB_O")
    add_legend(figure, stats, 2, lines=False)
    return figure


def years(stats: DomainStatistics) -> Figure:
    subject = stats.subject
    extreme = "minimum" if subject.family == "tasmin" else "maximum"
    figure, made = panels(2, size=(4.3, 3.0))
    for axes, name, title in zip(made, ("mean", "extreme"), ("mean", extreme), strict=True):
        draw_years(axes, stats.record[name])
        units = with_units(subject.quantity.name, subject.units("mean"))
        label(axes, f"{title} of each year", "year", units)
    add_legend(figure, stats, lines=False)
    return figure
