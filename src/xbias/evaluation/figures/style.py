"""What the plots share: a look for each series, and labels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xbias.climate_indices.catalogue import shown
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.figure import COLOURS, plain

_MARKERS = "D^vP<X>"
_CORRECTED = [colour for colour in COLOURS if colour not in ("#E69F00", "#D55E00")]


def look(number: int, **changes: Any) -> dict[str, Any]:
    """Style ref (0), raw (1) or a correction, by line and marker as well as by colour."""
    if number < 2:
        colour, line, marker = (("#000000", "-", "o"), ("#E69F00", "--", "s"))[number]
    else:
        colour = _CORRECTED[(number - 2) % len(_CORRECTED)]
        line, marker = ("-.", ":")[number % 2], _MARKERS[(number - 2) % len(_MARKERS)]
    return {
        "color": colour,
        "linestyle": line,
        "marker": marker,
        "markersize": 3.5,
        "linewidth": 1.4,
        **changes,
    }


def add_legend(
    figure: Figure, stats: DomainStatistics, first: int = 0, *, lines: bool = True
) -> None:
    names = stats.comparison.names
    change = {} if lines else {"linestyle": ""}
    looks = (look(number, markersize=6, **change) for number in range(first, len(names)))
    handles = [Line2D([], [], **each) for each in looks]
    # A space keeps a name that starts with an underscore from being hidden.
    labels = [f" {plain(name, 24)}" for name in names[first:]]
    size = 9.5 if len(labels) <= 5 else 8
    figure.legend(handles, labels, loc="upper center", ncols=7, frameon=False, fontsize=size)


def months_in_order(season: tuple[int, ...]) -> np.ndarray:
    """Number the months from 0, so that a season across New Year is drawn in one piece."""
    months = np.array(season) - 1
    if len(months) == 12:
        return months
    return np.roll(months, -1 - int(np.argmax(np.diff(months, append=months[0] + 12))))


def with_units(text: str, units: str) -> str:
    return plain(f"{text} ({shown(units)})" if shown(units) else text)


def label(axes: Axes, title: str, x: str = "", y: str = "", longest: int = 34) -> None:
    # A fixed height saves matplotlib from measuring every tick to place the title.
    axes.set_title(plain(title, longest), loc="left", fontsize=9.5, y=1.0)
    axes.set_xlabel(x, fontsize=9)
    axes.set_ylabel(y, fontsize=9)
