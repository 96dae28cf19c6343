"""Correlation against distance, the extremes of area means, and the wet share of the area."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from xbias.evaluation.figures.style import add_legend, label, look, with_units
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.evaluation.measuring.spatial import TAILS, SpatialStatistics
from xbias.figure import panels

_TITLES = {
    "area_p99": "area mean: 99th percentile",
    "area_maximum": "area mean: yearly maximum",
    "area_p01": "area mean: 1st percentile",
    "area_minimum": "area mean: yearly minimum",
    "partly_wet": "wet in places, dry in others",
}


def draw(stats: DomainStatistics) -> Figure:
    spatial = stats.spatial
    assert spatial is not None
    wanted = (*TAILS["lower" if stats.subject.family == "tasmin" else "upper"][1:], "partly_wet")
    shown = [n for n in wanted if n in spatial.table and spatial.table[n][0, 1:].notnull().any()]
    has_shares = "partly_wet" in shown
    figure, made = panels(1 + len(shown) + has_shares, 3, size=(3.4, 2.8))
    by_distance(made[0], spatial)
    for axes, name in zip(made[1:], shown, strict=False):
        by_scale(axes, spatial, name, stats.subject.quantity.name)
    if has_shares:
        _wet_shares(made[-1], spatial)
    add_legend(figure, stats)
    return figure


def by_distance(axes: Axes, spatial: SpatialStatistics) -> None:
    distance = spatial.table["distance"].values
    _curves(axes, distance, spatial.table["correlation"].values)
    if distance[-1] > 4 * distance[0] > 0:
        axes.set_xscale("log")
        is_wide = distance[-1] > 50 * distance[0]
        axes.xaxis.set_major_locator(LogLocator(subs=(1,) if is_wide else (1, 2, 5), numticks=9))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    label(axes, "correlation of anomalies", "distance (km)", "correlation")


def by_scale(axes: Axes, spatial: SpatialStatistics, name: str, variable: str) -> None:
    scales, found = spatial.by_scale()["scale"].values, spatial.table[name]
    ticks = [f"{km:g}" if km else "site" for km in scales] + ["model"] * spatial.has_model_cells
    places = np.arange(len(ticks), dtype=float)
    # A gap in the line sets the model's own cells apart from the other areas.
    _curves(axes, *(np.insert(each, len(scales), np.nan, -1) for each in (places, found.values)))
    axes.set_xticks(places, ticks)
    axes.set_xlim(-0.4, places[-1] + 0.4)
    across = "width of the area (km)" + ", or model cell" * spatial.has_model_cells
    what = with_units("days" if name == "partly_wet" else variable, found.attrs["units"])
    label(axes, _TITLES[name], across, what)


def _wet_shares(axes: Axes, spatial: SpatialStatistics) -> None:
    shares = spatial.table["wet_share"]
    shares = shares.isel(scale=-1 if spatial.has_model_cells else shares.sizes["scale"] // 2)
    names = [each.removesuffix(" %") for each in shares["share"].values]
    _curves(axes, np.arange(len(names)), shares.values)
    axes.set_xticks(range(len(names)), names, fontsize=7.5)
    areas = "a model cell" if spatial.has_model_cells else f"{float(shares['scale']):g}-km areas"
    label(axes, f"wet share of {areas}", "share of the area that is wet (%)", "days (%)")


def _curves(axes: Axes, x: np.ndarray, curves: np.ndarray) -> None:
    for series, curve in enumerate(curves):
        axes.plot(x, curve, **look(series))
    axes.yaxis.set_major_locator(MaxNLocator(5))
