"""Values in space: maps of a grid, points for stations, and a row each for a few sites."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from xbias.evaluation.figures.style import add_legend, label, look, with_units
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.figure import NotebookFigure, panels, plain

#: Up to this many sites get a row each, and up to this many corrections get maps.
_FEW_SITES, MOST_METHODS = 8, 2
_PANEL_WIDTH, _GAP, _EDGE = 2.1, 0.08, 0.55
#: Inches above a row of maps for its titles, and below for ticks and colour bars.
_ABOVE, _BELOW = 0.3, 0.95


def draw_values(stats: DomainStatistics) -> Figure:
    return _draw(stats, [name for name in stats.maps if not name.startswith("change in ")], 0)


def draw_signal(stats: DomainStatistics) -> Figure:
    return _draw(stats, [name for name in stats.maps if name.startswith("change in ")], 1)


def _units(stats: DomainStatistics, name: str) -> str:
    index = name.removeprefix("change in ")
    return stats.subject.units(name) if index == name else stats.subject.signal_units(index)


def _draw(stats: DomainStatistics, names: list[str], first: int) -> Figure:
    """Draw each index from the series ``first`` on, and the differences from that one."""
    geography = stats.geography
    if geography.plane is None or (not geography.is_grid and geography.cells.size <= _FEW_SITES):
        return _rows(stats, names, first)
    series = [plain(name, 16) for name in stats.comparison.names[first : 2 + MOST_METHODS]]
    canvas = _MapCanvas(stats, len(names), 2 * len(series) - 1)
    wet = stats.subject.by_ratio
    for row, name in enumerate(names):
        values, units = stats.maps[name][first : 2 + MOST_METHODS], _units(stats, name)
        diverging = "BrBG" if wet else "RdBu_r"
        colours = diverging if first else "YlGnBu" if wet else "viridis"
        scale = _scale(values, centred=bool(first))
        canvas.group(row, 0, values, series, colours, scale, with_units(name, units))
        gaps = values[1:] - values[0]
        # The signal's differences keep its own scale, so that a trifle does not look large.
        scale = scale if first else _scale(gaps, centred=True)
        titles = [f"{each} \N{MINUS SIGN} {series[0]}" for each in series[1:]]
        units = {"degC": "K", "%": "points" if first else "%"}.get(units, units)
        text = with_units("difference" if first else f"bias of {name}", units)
        canvas.group(row, len(series), gaps, titles, diverging, scale, text)
    return canvas.figure


def _scale(values: np.ndarray, *, centred: bool) -> Normalize:
    held = values[np.isfinite(values)]
    low, high = np.quantile(held, [0.01, 0.99]) if held.size else (0.0, 0.0)
    if centred:
        high = max(-low, high) or 1.0
        return Normalize(-high, high)
    return Normalize(low, high if high > low else low + 1)


class _MapCanvas:
    def __init__(self, stats: DomainStatistics, rows: int, columns: int) -> None:
        geography = stats.geography
        assert geography.plane is not None
        self.is_grid, self.columns = geography.is_grid, columns
        every = (slice(None, None, stats.stride),) * len(geography.dims)
        y, x = (geography.spread(each.variable)[every].astype(float) for each in geography.plane)
        units = str(geography.plane[0].attrs.get("units", ""))
        self.geographic = geography.plane[0].name == geography.axes.lat
        self.note = "°" if self.geographic or "degree" in units else f" {plain(units, 8)}"
        if units in ("m", "metre", "meter", "metres", "meters"):
            y, x, self.note = y / 1000, x / 1000, " km"
        if self.geographic and np.ptp(x[np.isfinite(x)]) > 180:
            x = min(
                x % 360, (x + 180) % 360 - 180, key=lambda each: np.nanmax(each) - np.nanmin(each)
            )
        self.x, self.y = x, y
        self.aspect = 1 / max(np.cos(np.radians(np.nanmean(y))), 0.2) if self.geographic else 1.0
        across, up = (np.nanmax(each) - np.nanmin(each) for each in (x, y))
        ratio = np.clip(up * self.aspect / across, 0.6, 1.5) if across > 0 else 1.5
        self.height = _PANEL_WIDTH * float(ratio)
        self.size = (
            _EDGE + columns * (_PANEL_WIDTH + _GAP) + 0.4,
            rows * (self.height + _ABOVE + _BELOW),
        )
        self.figure = NotebookFigure(figsize=self.size)

    def _axes(self, x: float, y: float, width: float, height: float) -> Axes:
        wide, high = self.size
        return self.figure.add_axes((x / wide, y / high, width / wide, height / high))

    def group(
        self,
        row: int,
        column: int,
        maps: np.ndarray,
        titles: list[str],
        colours: str,
        scale: Normalize,
        text: str,
    ) -> None:
        """Draw maps side by side over one colour bar."""
        left = _EDGE + column * (_PANEL_WIDTH + _GAP) + (0.3 if column else 0)
        bottom = self.size[1] - (row + 1) * (self.height + _ABOVE + _BELOW) + _BELOW
        for number, (values, title) in enumerate(zip(maps, titles, strict=True)):
            axes = self._axes(
                left + number * (_PANEL_WIDTH + _GAP), bottom, _PANEL_WIDTH, self.height
            )
            drawn = self._fill(axes, values, {"cmap": colours, "norm": scale})
            axes.set_title(title, fontsize=9.5, y=1.0)
            self._ticks(axes, column + number == 0)
        width = len(maps) * (_PANEL_WIDTH + _GAP) - _GAP
        bar = self._axes(left + 0.1 * width, bottom - 0.4, 0.8 * width, 0.11)
        self.figure.colorbar(drawn, bar, orientation="horizontal", extend="both", extendfrac=0.03)
        bar.xaxis.set_major_locator(MaxNLocator(2 + 2 * len(maps)))
        bar.tick_params(labelsize=8.5)
        bar.set_xlabel(text, fontsize=9.5, labelpad=2)

    def _fill(self, axes: Axes, values: np.ndarray, colours: dict[str, Any]) -> Any:
        axes.set_facecolor("#d9d9d9" if self.is_grid else "#f2f2f2")
        axes.set_aspect(self.aspect)
        if self.is_grid and min(values.shape) > 1 and np.isfinite(self.x + self.y).all():
            return axes.pcolormesh(self.x, self.y, values, shading="nearest", **colours)
        axes.set_adjustable("datalim")
        axes.margins(0.08)
        size, edge = float(np.clip(2500 / values.size, 3, 70)), 0.4 * (values.size < 1000)
        return axes.scatter(
            self.x, self.y, size, values.ravel(), edgecolors="k", linewidths=edge, **colours
        )

    def _ticks(self, axes: Axes, labelled: bool) -> None:
        for axis in (axes.xaxis, axes.yaxis):
            if labelled:
                axis.set_major_locator(MaxNLocator(3))
                axis.set_major_formatter(lambda value, _: f"{value:g}{self.note}")
            else:
                axis.set_ticks([])
        axes.tick_params(labelsize=7.5, length=2, pad=1.5)


def _rows(stats: DomainStatistics, names: list[str], first: int) -> Figure:
    """Give each site a row, or without coordinates and with many sites, a place along the axis."""
    count = stats.geography.cells.size
    named = count <= 4 * _FEW_SITES
    figure, made = panels(len(names), size=(3.7, 1.5 + 0.32 * min(count, 16)))
    for axes, name in zip(made, names, strict=True):
        values = stats.maps[name].reshape(len(stats.comparison.names), -1)
        for number, offset in enumerate(np.linspace(-0.2, 0.2, len(values) - first), first):
            style = look(number) | {"linestyle": "", "markersize": 6 if named else 2}
            axes.plot(values[number], np.arange(values.shape[1]) + offset, **style)
        axes.set_ylim(values.shape[1] - 0.5, -0.5)
        if named:
            sites = [plain(stats.geography.name(cell), 14) for cell in range(values.shape[1])]
            axes.set_yticks(range(len(sites)), sites)
        box = axes.get_position()
        axes.set_position((box.x0 + 0.15 * box.width, box.y0, 0.85 * box.width, box.height))
        axes.grid(axis="x", color="#e6e6e6")
        label(axes, name, with_units(name, _units(stats, name)), "" if named else "site number")
    add_legend(figure, stats, first, lines=False)
    return figure
