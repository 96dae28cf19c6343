"""The figures of an ensemble, from the summaries of one variable's runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xbias.evaluation.ensemble.agreement import across_models
from xbias.evaluation.ensemble.summary import RunSummary
from xbias.evaluation.figures import canvas
from xbias.evaluation.figures.style import label, look, with_units
from xbias.evaluation.measuring.layout import MapLayout
from xbias.evaluation.wording import difference_units
from xbias.figure import COLOURS, panels, plain

_MARKERS = "os^Dv<P>"
_AGREEMENT = canvas.ColourScale("Purples", Normalize(50, 100))


def _groups(runs: Sequence[RunSummary]) -> dict[str, list[RunSummary]]:
    """Group the runs that may be averaged: those of one scenario and correction."""
    several = len({each.correction for each in runs}) > 1
    groups: dict[str, list[RunSummary]] = {}
    for each in runs:
        parts = (each.run.scenario, each.correction * several)
        groups.setdefault(", ".join(filter(None, parts)) or "all runs", []).append(each)
    return groups


def indices_of(runs: Sequence[RunSummary], *, mapped: bool = False) -> dict[str, str]:
    """Give the units of each index whose change some run has."""
    return {
        name: units
        for each in runs
        for name, (_, _, units) in each.changes.items()
        if not mapped or name in each.maps
    }


def draw_changes(runs: Sequence[RunSummary]) -> Figure:
    """Draw each run's corrected change against its raw one."""
    indices, groups = indices_of(runs), _groups(runs)
    figure, made = panels(len(indices), 3, (3.6, 3.0))
    styles: list[dict[str, Any]] = [
        {"color": COLOURS[at % len(COLOURS)], "marker": _MARKERS[at % len(_MARKERS)], "ls": ""}
        for at in range(len(groups))
    ]
    for axes, (name, units) in zip(made, indices.items(), strict=True):
        for style, members in zip(styles, groups.values(), strict=True):
            for each in (each for each in members if name in each.changes):
                point = each.changes[name][:2]
                axes.plot(*point, **style, fillstyle="none" if each.is_suspect else "full")
                if each.is_suspect:
                    text = plain(each.run.model, 16)
                    axes.annotate(text, point, (5, -3), textcoords="offset points", fontsize=8)
        ends = min(axes.get_xlim() + axes.get_ylim()), max(axes.get_xlim() + axes.get_ylim())
        axes.plot(ends, ends, color="k", linewidth=0.7, zorder=0)
        axes.locator_params(nbins=5)
        label(axes, f"change in {name}", with_units("raw", units), with_units("corrected", units))
    handles = [Line2D([], [], **style) for style in styles]
    names = [f" {plain(name, 24)}" for name in groups]
    figure.legend(handles, names, loc="upper center", ncols=7, frameon=False, fontsize=9.5)
    return figure


def _on(layout: MapLayout, run: RunSummary, index: str) -> np.ndarray:
    """Put a run's map on ``layout``. Runs with other land may have been thinned differently."""
    values, own = run.maps[index], run.layout
    pairs = ((own.x, layout.x), (own.y, layout.y))
    if own.names == layout.names and all(
        one.shape == other.shape and np.allclose(one, other, equal_nan=True) for one, other in pairs
    ):
        return values
    found = np.full(layout.x.size, np.nan)
    if own.names and layout.names and not layout.is_grid:
        by_name = dict(zip(own.names, values.flat, strict=True))
        found[:] = [by_name.get(name, np.nan) for name in layout.names]
    elif own.suffix == layout.suffix and own.x.size > 1 and np.isfinite(own.x + own.y).all():
        from scipy.spatial import KDTree

        held, wanted = (np.column_stack([each.x.flat, each.y.flat]) for each in (own, layout))
        tree = KDTree(held)
        spacing = np.median(tree.query(held, 2)[0][:, 1])
        distance, nearest = tree.query(np.nan_to_num(wanted, nan=1e30))
        found = np.where(distance <= spacing * layout.is_grid + 1e-4, values.flat[nearest], np.nan)
    return found.reshape(layout.x.shape)


def draw_ensemble(runs: Sequence[RunSummary], index: str) -> Figure:
    """Draw the mean, the range and the agreement in sign of each scenario's corrected change."""
    runs = [each for each in runs if index in each.maps]
    layout, wet, units = runs[0].layout, runs[0].by_ratio, runs[0].changes[index][2]
    found = {}
    for name, members in _groups(runs).items():
        maps = np.stack([_on(layout, each, index) for each in members])
        title = f"{name}: mean of {len(members)} model{'s' * (len(members) > 1)}"
        found[title] = across_models(xr.DataArray(maps).rename(dim_0="model"))
    text = with_units(f"change in {index}", units)
    if not layout.has_map:
        return _at_sites(layout, found, text)
    means, ranges = (np.stack([each[n] for each in found.values()]) for n in ("mean", "range"))
    rows = (
        ("mean", canvas.of_change(means, wet), text),
        (
            "range",
            canvas.sequential(ranges, "cividis"),
            with_units("range", difference_units(units)),
        ),
        ("agreement", _AGREEMENT, "agreement in sign (%)"),
    )
    # One model has no range, and agrees with itself.
    several = {title: bool(each["models"].max() > 1) for title, each in found.items()}
    sheet = canvas.MapCanvas(layout, len(found), (1, 1, 1) if any(several.values()) else (1,))
    for row, (title, each) in enumerate(found.items()):
        for group, (name, scale, words) in enumerate(rows if several[title] else rows[:1]):
            sheet.draw(
                row,
                group,
                each[name].values[None],
                [plain(name if group else title, 32)],
                scale,
                words,
            )
    return sheet.figure


def _at_sites(layout: MapLayout, found: dict[str, xr.Dataset], text: str) -> Figure:
    """Draw each site's mean as a point and its range as a line, with the agreement beside it."""
    figure, made = panels(len(found), 3, (3.7, 1.5 + 0.32 * min(layout.x.size, 16)))
    for axes, (title, each) in zip(made, found.items(), strict=True):
        mean, low, high, agreement = (
            each[name].values.ravel() for name in ("mean", "minimum", "maximum", "agreement")
        )
        if axes is not made[0]:
            axes.sharex(made[0])
        axes.hlines(range(len(mean)), low, high, look(2)["color"], linewidth=1.2)
        axes.plot(mean, range(len(mean)), **look(2, linestyle="", markersize=6))
        axes.axvline(0, color="k", linewidth=0.7)
        for site in np.flatnonzero(each["models"].values.ravel() > 1) if layout.names else ():
            words, point = f"{agreement[site]:.0f} % agree", (mean[site], site)
            axes.annotate(words, point, (0, 6), textcoords="offset points", ha="center", size=7.5)
        label(axes, title, text)
        canvas.site_rows(axes, layout)
    return figure
