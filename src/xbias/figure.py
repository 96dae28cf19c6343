"""Figures that need no pyplot, and so touch no backend or other global state."""

import io
import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: The colours of Okabe and Ito, which readers with any colour blindness can tell apart.
COLOURS = ("#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#D55E00", "#666666")
#: Inches round a panel for its labels: left, right, below and above.
_MARGINS = (0.72, 0.16, 0.55, 0.48)
_LEGEND = 0.35


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Show in a notebook, which otherwise draws only figures made through pyplot."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def panels(
    count: int, columns: int = 4, size: tuple[float, float] = (2.9, 2.8)
) -> tuple[Figure, list[Axes]]:
    """Lay out panels under room for a legend. Fixed margins halve the time to draw."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    wide = size[0] * (1.6 if count == 1 else 1.3 if count == 2 else 1)
    width, height = wide * columns, size[1] * rows + _LEGEND
    left, right, below, above = _MARGINS
    figure, made = NotebookFigure(figsize=(width, height)), []
    for number in range(count):
        row, column = divmod(number, columns)
        x, y = column * wide + left, (rows - 1 - row) * size[1] + below
        box = (wide - left - right) / width, (size[1] - below - above) / height
        axes = figure.add_axes((x / width, y / height, *box))
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8.5)
        made.append(axes)
    return figure, made


def plain(text: object, longest: int = 60) -> str:
    """Keep a name from a file as text, which matplotlib would read as a formula between dollars."""
    lines = (x if len(x) <= longest else x[: longest - 1] + "…" for x in str(text).splitlines())
    return "\n".join(lines).replace("$", r"\$")
