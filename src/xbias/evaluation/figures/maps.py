"""Values in space: maps of a grid, points for stations, and a row each for a few sites."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

from xbias.evaluation.figures import canvas
from xbias.evaluation.figures.style import add_legend, label, look, with_units
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.evaluation.wording import called, difference_units
from xbias.figure import panels, plain

#: Up to this many corrections get maps.
MOST_METHODS = 2
_CHANGE = "change in "


def held(stats: DomainStatistics, indices: Iterable[str], *, signal: bool = False) -> list[str]:
    """Name the maps of those indices, or of their changes, that have values."""
    names = (_CHANGE * signal + index for index in indices)
    return [name for name in names if name in stats.maps and np.isfinite(stats.maps[name]).any()]


def _units(stats: DomainStatistics, name: str) -> str:
    index = name.removeprefix(_CHANGE)
    return stats.subject.units(name) if index == name else stats.subject.signal_units(index)


def draw(stats: DomainStatistics, names: list[str], season: str | None = None) -> Figure:
    """Draw a row for each map: ref (if it has one), raw, the corrections, and their differences."""
    is_change, is_score = names[0].startswith(_CHANGE), names[0] in stats.scores
    first = int(is_change or is_score)
    words = {name: called(name) + f" in {season}" * bool(season) for name in names}
    if not stats.layout.has_map:
        return _rows(stats, words, first)
    series = [plain(name, 16) for name in stats.comparison.names[first : 2 + MOST_METHODS]]
    sheet = canvas.MapCanvas(stats.layout, len(names), (len(series), len(series) - 1))
    wet = stats.subject.by_ratio and not is_score
    for row, name in enumerate(names):
        values, units = stats.maps[name][first : 2 + MOST_METHODS], _units(stats, name)
        scale = canvas.sequential(values, "YlGnBu" if wet else "viridis")
        scale = canvas.of_change(values, wet) if is_change else scale
        sheet.draw(row, 0, values, series, scale, with_units(words[name], units))
        gaps = values[1:] - values[0]
        titles = [f"{each} \N{MINUS SIGN} {series[0]}" for each in series[1:]]
        text = "difference" if first else f"bias of {words[name]}"
        scale = canvas.diverging(gaps, wet or is_score, values if is_change else None)
        sheet.draw(row, 1, gaps, titles, scale, with_units(text, difference_units(units)))
    return sheet.figure


def _rows(stats: DomainStatistics, names: dict[str, str], first: int) -> Figure:
    layout = stats.layout
    size = (3.7, 1.5 + 0.32 * min(layout.x.size, 16))
    figure, made = panels(len(names), 2 if len(names) == 4 else 3, size)
    for axes, (name, title) in zip(made, names.items(), strict=True):
        values = stats.maps[name].reshape(len(stats.comparison.names), -1)
        for number, offset in enumerate(np.linspace(-0.2, 0.2, len(values) - first), first):
            style = look(number, linestyle="", markersize=6 if layout.names else 2)
            axes.plot(values[number], np.arange(values.shape[1]) + offset, **style)
        label(axes, title, with_units(title, _units(stats, name)))
        canvas.site_rows(axes, layout)
    add_legend(figure, stats, first, lines=False)
    return figure
