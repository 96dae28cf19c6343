"""Drawing maps side by side, and choosing their colour scales."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from xbias.evaluation.measuring.layout import MapLayout, extent
from xbias.figure import NotebookFigure, plain

_PANEL_WIDTH, _GAP, _BETWEEN_GROUPS, _EDGE = 2.1, 0.08, 0.3, 0.55
#: Inches above a row of maps for its titles, and below for ticks and colour bars.
_ABOVE, _BELOW = 0.3, 0.95
#: A scale spans at least this share of its values, so that rounding does not look like a pattern.
_LEAST_SPAN = 1e-3


class ColourScale(NamedTuple):
    cmap: str
    norm: Normalize


def _range(values: np.ndarray) -> tuple[float, float]:
    held = values[np.isfinite(values)]
    low, high = np.quantile(held, [0.01, 0.99]) if held.size else (0.0, 0.0)
    return float(low), float(high)


def sequential(values: np.ndarray, colours: str) -> ColourScale:
    low, high = _range(values)
    return ColourScale(colours, Normalize(low, max(high, low + (_LEAST_SPAN * abs(low) or 1e-9))))


def diverging(values: np.ndarray, wet: bool, size: np.ndarray | None = None) -> ColourScale:
    """Centre a scale on zero. ``size`` is what the values are differences of."""
    least = 0.0 if size is None else _LEAST_SPAN * max(map(abs, _range(size)))
    high = max(*map(abs, _range(values)), least) or 1.0
    return ColourScale("BrBG" if wet else "RdBu_r", Normalize(-high, high))


def of_change(values: np.ndarray, wet: bool) -> ColourScale:
    """Give a change of one sign, such as warming, a whole sequential scale."""
    low, high = _range(values)
    if low >= 0 < high:
        return sequential(values, "GnBu" if wet else "YlOrRd")
    if low < 0 >= high:
        return sequential(values, "YlOrBr_r" if wet else "PuBu_r")
    return diverging(values, wet)


def fill(axes: Axes, layout: MapLayout, values: np.ndarray, scale: ColourScale) -> Any:
    """Draw a grid as a mesh, and stations as points."""
    axes.set_facecolor("#d9d9d9" if layout.is_grid else "#f2f2f2")
    axes.set_aspect(_aspect(layout))
    x, y, colours = layout.x, layout.y, scale._asdict()
    if layout.is_grid and min(values.shape) > 1 and np.isfinite(x + y).all():
        return axes.pcolormesh(x, y, values, shading="nearest", **colours)
    axes.set_adjustable("datalim")
    axes.margins(0.08)
    size, edge = float(np.clip(2500 / values.size, 3, 70)), 0.4 * (values.size < 1000)
    return axes.scatter(x, y, size, values.ravel(), edgecolors="k", linewidths=edge, **colours)


def add_ticks(axes: Axes, layout: MapLayout, labelled: bool = True) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        if labelled:
            axis.set_major_locator(MaxNLocator(3))
            axis.set_major_formatter(lambda value, _: f"{value:g}{plain(layout.suffix, 9)}")
        else:
            axis.set_ticks([])
    axes.tick_params(labelsize=7.5, length=2, pad=1.5)


def _aspect(layout: MapLayout) -> float:
    return 1 / max(np.cos(np.radians(np.nanmean(layout.y))), 0.2) if layout.geographic else 1.0


class MapCanvas:
    """A figure of rows of maps. Each row has the same ``groups`` of maps over one colour bar."""

    def __init__(self, layout: MapLayout, rows: int, groups: Sequence[int]) -> None:
        self.layout, self.groups = layout, groups
        across, up = extent(layout.x), extent(layout.y)
        ratio = np.clip(up * _aspect(layout) / across, 0.6, 1.5) if across > 0 else 1.5
        self.height = _PANEL_WIDTH * float(ratio)
        self.size = self._left(len(groups)) - 0.1, rows * (self.height + _ABOVE + _BELOW)
        self.figure = NotebookFigure(figsize=self.size)

    def _left(self, group: int) -> float:
        return _EDGE + sum(self.groups[:group]) * (_PANEL_WIDTH + _GAP) + group * _BETWEEN_GROUPS

    def _axes(self, x: float, y: float, width: float, height: float) -> Axes:
        wide, high = self.size
        return self.figure.add_axes((x / wide, y / high, width / wide, height / high))

    def draw(
        self,
        row: int,
        group: int,
        maps: np.ndarray,
        titles: Sequence[str],
        scale: ColourScale,
        text: str,
    ) -> None:
        left, step = self._left(group), _PANEL_WIDTH + _GAP
        bottom = self.size[1] - (row + 1) * (self.height + _ABOVE + _BELOW) + _BELOW
        for number, (values, title) in enumerate(zip(maps, titles, strict=True)):
            axes = self._axes(left + number * step, bottom, _PANEL_WIDTH, self.height)
            drawn = fill(axes, self.layout, values, scale)
            axes.set_title(title, fontsize=9.5, y=1.0)
            add_ticks(axes, self.layout, group + number == 0)
        width = len(maps) * step - _GAP
        bar = self._axes(left + 0.1 * width, bottom - 0.4, 0.8 * width, 0.11)
        self.figure.colorbar(drawn, bar, orientation="horizontal", extend="both", extendfrac=0.03)
        bar.xaxis.set_major_locator(MaxNLocator(1 + 2 * len(maps)))
        bar.tick_params(labelsize=8.5)
        bar.set_xlabel(text, fontsize=9.5, labelpad=2)


def site_rows(axes: Axes, layout: MapLayout) -> None:
    """Give each site a row, or without coordinates and with many sites, a place along the axis."""
    axes.set_ylim(layout.x.size - 0.5, -0.5)
    if layout.names:
        axes.set_yticks(range(len(layout.names)), [plain(name, 14) for name in layout.names])
    else:
        axes.set_ylabel("site number", fontsize=9)
    box = axes.get_position()
    axes.set_position((box.x0 + 0.15 * box.width, box.y0, 0.85 * box.width, box.height))
    axes.grid(axis="x", color="#e6e6e6")
    axes.locator_params(axis="x", nbins=5)
