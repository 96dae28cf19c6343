"""The diagnostic and result plots of a study: a row for each site and a panel for each kind."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from xbias.extremes.intervals import interval
from xbias.extremes.plausibility import changes
from xbias.extremes.site import Site, plotting_positions
from xbias.extremes.study import SERIES
from xbias.figure import NotebookFigure
from xbias.kernels import mixture

# The Okabe-Ito colours, each with its own line and marker so that none relies on colour alone.
_STYLES = {
    "ref": ("#000000", "-", "o"),
    "hist": ("#56B4E9", ":", "s"),
    "sim": ("#0072B2", "--", "^"),
    "projected": ("#D55E00", "-.", "D"),
    "model": ("#009E73", ":", "^"),
    "mixture": ("#000000", "-", "o"),
    "naveau_power": ("#E69F00", ":", "s"),
    "naveau_two_powers": ("#009E73", "--", "^"),
    "frigessi": ("#CC79A7", "-.", "D"),
}
_MOST_POINTS = 250
_PERIODS = np.geomspace(0.5, 200, 60)


def draw(sites: Sequence[Site], kinds: Sequence[str]) -> Figure:
    """Draw the panels called ``kinds`` for each site."""
    columns = 2 if len(sites) == 1 and len(kinds) == 4 else len(kinds)
    rows = len(sites) * len(kinds) // columns
    figure = NotebookFigure(figsize=(4.6 * columns, 3.7 * rows), layout="constrained")
    panels = iter(figure.subplots(rows, columns, squeeze=False).flat)
    for site in sites:
        for kind in kinds:
            axes, (title, panel) = next(panels), PANELS[kind]
            panel(axes, site)
            axes.set_title(f"{site.label}\n{title}".strip(), loc="left", fontsize="medium")
            if axes.get_legend_handles_labels()[0]:
                axes.legend(fontsize="small", frameon=False)
            else:
                axes.text(0.5, 0.5, "no fit", ha="center", transform=axes.transAxes)
            if kind == kinds[0] and site.problems:
                flagged = "\n".join(["Flagged:", *site.problems])
                axes.set_title(flagged, loc="right", fontsize="small", color="#B00020")
            axes.grid(alpha=0.25)
            # Names and units are the user's, and a $ in them is no formula.
            for text in (*axes.get_children(), axes.xaxis.label, axes.yaxis.label):
                if hasattr(text, "set_parse_math"):
                    text.set_parse_math(False)
    return figure


def _qq(axes: Axes, site: Site) -> None:
    for name, wet in site.wet.items():
        if name in site.draws:
            _points(axes, name, name, wet, site.fitted_quantiles(name))
    _frame_qq(axes, site)


def _models(axes: Axes, site: Site) -> None:
    if "ref" in site.draws:
        for name, fitted in site.compare_fits().items():
            label = f"{name}, \N{GREEK SMALL LETTER XI} = {fitted.tail_shape:.2f}"
            _points(axes, name, label, site.wet["ref"], fitted.quantiles)
        # A tail that is far too heavy would otherwise squeeze the rest into a corner.
        top = site.wet["ref"][-1]
        axes.set(xlim=(0, 1.05 * top), ylim=(0, min(axes.get_ylim()[1], 3 * top)))
    _frame_qq(axes, site)


def _points(axes: Axes, name: str, label: str, values: np.ndarray, fitted: np.ndarray) -> None:
    colour, _, marker = _STYLES[name]
    shown = _thinned(values.size)
    axes.plot(values[shown], fitted[shown], marker, color=colour, mfc="none", ms=4, label=label)


def _frame_qq(axes: Axes, site: Site) -> None:
    axes.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    axes.set(xlabel=f"Sample quantile of {site.quantity}", ylabel=f"Fitted quantile{site.in_units}")


def _density(axes: Axes, site: Site) -> None:
    top = max((site.wet[name][-1] for name in site.draws if name in site.wet), default=1.0)
    edges, x = np.linspace(0, 1.001 * top, 41), np.linspace(top / 200, 1.1 * top, 600)
    for name, draws in site.draws.items():
        colour, line, marker = _STYLES[name]
        fitted = mixture.density(draws[0], x) / draws[0, mixture.WET]
        axes.plot(x, np.where(fitted > 0, fitted, np.nan), line, color=colour, label=name)
        if name in site.wet:
            heights = np.histogram(site.wet[name], edges, density=True)[0]
            centres, held = (edges[1:] + edges[:-1]) / 2, heights > 0
            axes.plot(centres[held], heights[held], marker, color=colour, mfc="none", ms=4)
    if site.draws:
        most = max(wet.size for wet in site.wet.values())
        axes.set(yscale="log", ylim=(0.1 / (most * edges[1]), 10 / edges[1]))
    per_unit = f" (per {site.units})" if site.units else ""
    axes.set(xlabel=site.quantity, ylabel=f"Density above zero{per_unit}")


def _return_level(axes: Axes, site: Site) -> None:
    levels = _levels(site)
    for name, draws in site.draws.items():
        _curve(axes, site, name, levels[SERIES.index(name)], band=name in ("ref", "projected"))
        if name == "ref":
            wet, (colour, _, marker) = site.wet[name], _STYLES[name]
            seen = 1 / (plotting_positions(wet.size) * draws[0, mixture.WET] * site.days_per_year)
            shown = (seen >= _PERIODS[0]) & (seen <= _PERIODS[-1])
            axes.plot(
                seen[shown], wet[shown], marker, color=colour, mfc="none", ms=4, label="observed"
            )
    if {"ref", "hist", "sim"} <= site.draws.keys():
        colour, line, _ = _STYLES["model"]
        label = "ref \N{MULTIPLICATION SIGN} the model's change"
        axes.plot(_PERIODS, (levels[0] * changes(levels)[1])[0], line, color=colour, label=label)
    _frame_periods(axes, site, site.quantity)


def _change(axes: Axes, site: Site) -> None:
    for name, ratios in zip(("projected", "model"), changes(_levels(site)), strict=True):
        if np.isfinite(ratios[0]).any():
            _curve(axes, site, name, ratios, band=True)
    axes.axhline(1, color="0.5", linewidth=0.8)
    _frame_periods(axes, site, "Future level / historical level")


def _levels(site: Site) -> np.ndarray:
    """Give return levels by series, draw and period, with NaN for a series without a fit."""
    count = max(map(len, site.draws.values()), default=1)
    absent = np.full((count, len(mixture.PARAMETERS)), np.nan)
    draws = np.stack([site.draws.get(name, absent) for name in SERIES])
    return mixture.level(draws, 1 / (_PERIODS * site.days_per_year))


def _curve(axes: Axes, site: Site, name: str, draws: np.ndarray, *, band: bool) -> None:
    colour, line, _ = _STYLES[name]
    estimate, lower, upper = interval(draws.T, site.confidence)
    if band and np.isfinite(upper).any():
        axes.fill_between(_PERIODS, lower, upper, color=colour, alpha=0.15, linewidth=0)
        name = f"{name}, {100 * site.confidence:g} % interval"
    axes.plot(_PERIODS, estimate, line, color=colour, label=name)


def _frame_periods(axes: Axes, site: Site, label: str) -> None:
    axes.set(xscale="log", xlabel="Return period (years)", ylabel=label)
    axes.set(xlim=_PERIODS[[0, -1]], xticks=[0.5, 1, 2, 5, 10, 20, 50, 100, 200])
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    # A wide interval would flatten the curves.
    low, high = axes.dataLim.intervaly
    if site.draws and 0 < 8 * low < high:
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
        if high < 1000 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _mean_residual_life(axes: Axes, site: Site) -> None:
    for name, wet in site.wet.items():
        colour, line, _ = _STYLES[name]
        thresholds, mean, error = mean_residual_life(wet)
        if thresholds.size:
            axes.plot(thresholds, mean, line, color=colour, label=name)
            band = (mean - 1.96 * error, mean + 1.96 * error)
            axes.fill_between(thresholds, *band, color=colour, alpha=0.15, linewidth=0)
        if name in site.draws:
            chosen = site.draws[name][0, mixture.THRESHOLD]
            axes.axvline(chosen, color=colour, linestyle=line, linewidth=0.8)
    axes.set(xlabel=f"Threshold of {site.quantity}", ylabel=f"Mean excess{site.in_units}")


def mean_residual_life(wet: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return thresholds, the mean excess of rising values over each, and its standard error."""
    candidates = np.linspace(wet[0], wet[-11], 100) if wet.size > 11 else np.empty(0)
    thresholds = candidates[wet.size - np.searchsorted(wet, candidates, "right") >= 5]
    excesses = [wet[wet > threshold] - threshold for threshold in thresholds]
    errors = [each.std(ddof=1) / np.sqrt(each.size) for each in excesses]
    return thresholds, np.array([each.mean() for each in excesses]), np.array(errors)


def _thinned(size: int) -> np.ndarray:
    """Choose ranks that keep every one of the largest values."""
    return size - np.unique(np.geomspace(1, size, _MOST_POINTS).round().astype(int))


PANELS: dict[str, tuple[str, Callable[[Axes, Site], None]]] = {
    "return_level": ("Return levels", _return_level),
    "change": ("Change in the return levels", _change),
    "qq": ("QQ plot", _qq),
    "density": ("Densities", _density),
    "mean_residual_life": ("Mean residual life", _mean_residual_life),
    "models": ("Models of ref", _models),
}
