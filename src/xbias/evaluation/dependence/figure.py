"""The correlation matrices of ref, the raw model and its corrections."""

import numpy as np
from matplotlib.figure import Figure

from xbias.evaluation.dependence.measures import JointStatistics
from xbias.figure import panels, plain

TITLE = "How the variables go together"
CAPTION = (
    "Spearman's correlation of each pair of variables, averaged over the months and the cells."
)


def correlation_matrices(joint: JointStatistics) -> Figure:
    table, count = joint.table(), len(joint.variables)
    side = max(2.9, 1.3 + 0.42 * count)
    figure, made = panels(len(joint.names), columns=3, size=(side, side))
    labels = [plain(name, 9) for name in joint.variables]
    under = np.tri(count - 1, dtype=bool)
    for axes, name in zip(made, joint.names, strict=True):
        own = table.sel(data=name)
        values = np.where(under, own["correlation"].values[1:, :-1], np.nan)
        axes.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1)
        for row, column in np.argwhere(np.isfinite(values)):
            value = values[row, column]
            style = {"color": "w" if abs(value) > 0.6 else "k", "fontsize": 8.5}
            axes.text(column, row, f"{round(value, 2) + 0:.2f}", ha="center", va="center", **style)  # type: ignore[arg-type]
        axes.set_xticks(
            range(count - 1), labels[:-1], rotation=35, ha="right", rotation_mode="anchor"
        )
        axes.set_yticks(range(count - 1), labels[1:])
        error = f", off by {float(own['correlation_error']):.2f}" * (name != "ref")
        axes.set_title(plain(name, 20) + error, loc="left", fontsize=9.5)
    return figure
