"""A picture of how far the tables of each cell were smoothed."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from xbias.cf.axes import find_axes
from xbias.correction.plan.training import Training
from xbias.errors import XbiasError
from xbias.figure import COLOURS, NotebookFigure, plain

_TITLES = {"mean_window": "bias of the mean", "shape_window": "bias of the spread"}
_TICKS = (15, 30, 60, 90, 180, 365)
_LABEL = "smoothed as by a window of (days)"
_MOST_NAMED = 30


def plot_choices(variables: Mapping[str, Training]) -> Figure:
    chosen = {name: each.tables for name, each in variables.items() if "mean_window" in each.tables}
    if not chosen:
        raise XbiasError("This fit chose nothing. Only auto, and qdm with smooth=True, do.")
    figure = NotebookFigure(figsize=(8.5, 0.6 + 3 * len(chosen)), layout="constrained")
    for row, (name, tables) in zip(
        figure.subplots(len(chosen), 2, squeeze=False), chosen.items(), strict=True
    ):
        for axes, (table, title) in zip(row, _TITLES.items(), strict=True):
            found = find_axes(tables[table])
            # Of an ensemble, the first member is shown.
            days = (
                tables[table]
                .isel({d: 0 for d in tables[table].dims if found.dims and d not in found.dims})
                .compute()
            )
            axes.set_title(plain(f"{name}: {title}"), loc="left", fontsize=10)
            if len(found.dims) == 2:
                y, x = (
                    own if own in days.dims else dim
                    for own, dim in zip(
                        (found.y or found.lat, found.x or found.lon), days.dims, strict=True
                    )
                )
                mesh = axes.pcolormesh(
                    days[x], days[y], days.transpose(y, x), norm=LogNorm(15, 365)
                )
                axes.set(xlabel=plain(x), ylabel=plain(y))
                bar = figure.colorbar(mesh, label=_LABEL, ticks=_TICKS, format="%d")
                bar.minorticks_off()
                continue
            axes.plot(days.values.ravel(), np.arange(days.size), "o", color=COLOURS[0])
            axes.set(xscale="log", xlim=(14, 400), ylim=(days.size - 0.5, -0.5), xlabel=_LABEL)
            axes.set_xticks(_TICKS, list(map(str, _TICKS)))
            axes.minorticks_off()
            if found.labels and days.size <= _MOST_NAMED:
                names = [plain(each, 20) for each in days[found.labels[0]].values.ravel()]
                axes.set_yticks(np.arange(days.size), names)
    return figure
