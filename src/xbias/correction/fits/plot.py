"""The transfer function of a fit, found by passing a ramp of values through its tables."""

from calendar import month_abbr
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xbias.cf.axes import find_axes
from xbias.cf.calendars import Dates, dates_from
from xbias.cf.quantity import Quantity, describe
from xbias.cf.screening import fill_rule
from xbias.compute.stored import boxes_of
from xbias.core.seasons import Steps, group_codes
from xbias.core.series import Series
from xbias.core.tables import Tables
from xbias.correction.fits.storage import tables_of
from xbias.correction.plan.training import Training
from xbias.errors import XbiasError, suggestion
from xbias.figure import COLOURS, panels, plain
from xbias.stages.dry_days import SSR, Threshold
from xbias.stages.pipeline import Pipeline

_MOST_CELLS, _MOST_POOLS = 4, 12
_RAMP = np.linspace(0, 1, 400)
_LINES = ("-", "--", "-.", ":")
_SEASONS = ("DJF", "MAM", "JJA", "SON")
Curves = dict[str, tuple[np.ndarray, np.ndarray]]


def plot_fit(
    variables: Mapping[str, Training], variable: str | None, where: Mapping[str, Any]
) -> Figure:
    names = list(variables)
    if variable is None and len(names) == 1:
        variable = names[0]
    if variable is None or variable not in variables:
        raise XbiasError(
            f"Name one of {names}: fit.plot({names[0]!r}).{suggestion(variable, names)}"
        )
    trained = variables[variable]
    quantity, is_delta = trained.record.quantity, trained.series is not None
    if (preset := quantity.preset) and preset.dry and quantity.units:
        quantity = quantity.in_units(preset.units)
    tables = _selected(tables_of(trained), where)
    places = list(_places(trained, tables.compute() if trained.record.pipeline.pooled else tables))
    if not places:
        raise XbiasError(f"The fit of {variable!r} has no trained cell{' there' * bool(where)}.")
    figure, made = panels(len(places), size=(3.0, 3.0))
    units = f" ({quantity.units})" if quantity.units else ""
    for axes, (title, tables) in zip(made, places, strict=True):
        curves = _observed(tables, quantity) if is_delta else _mapped(trained, tables, quantity)
        for (name, curve), colour, line in zip(curves.items(), COLOURS, _LINES, strict=False):
            axes.plot(*curve, color=colour, linestyle=line, label=name)
        ends = axes.get_xlim()
        axes.plot(ends, ends, color="#999999", linewidth=0.7, scalex=False, scaley=False)
        axes.legend(frameon=False, fontsize=8.5)
        axes.locator_params(nbins=5)
        axes.set_title(plain(title, 32), loc="left", fontsize=9.5)
        axes.set_xlabel(plain(f"model {variable}{units}"), fontsize=9)
        axes.set_ylabel(plain(f"{'observed' if is_delta else 'corrected'}{units}"), fontsize=9)
    method = trained.record.method
    note = "" if method._without_change() is method else ", in the climate of its training"
    note = ": quantiles of ref against hist, as it has no one curve" if is_delta else note
    figure.suptitle(f"{method._name}{note}", fontsize=10)
    return figure


def _selected(tables: xr.Dataset, where: Mapping[str, Any]) -> xr.Dataset:
    for name, label in where.items():
        if name not in tables.dims and (name not in tables.coords or tables[name].ndim != 1):
            known = [str(each) for each in (*tables.dims, *tables.coords)]
            raise XbiasError(f"The fit has no coordinate {name!r}.{suggestion(name, known)}")
        held, wanted = tables[name].values, np.atleast_1d(label)
        if held.dtype.kind == "f" and wanted.dtype.kind in "fiu":
            index = np.abs(held - wanted[:, None]).argmin(axis=1)
        elif not (index := np.flatnonzero(np.isin(held.astype(str), wanted.astype(str)))).size:
            raise XbiasError(f"The fit has no {name} {label!r}.{suggestion(label, held)}")
        tables = tables.isel({tables[name].dims[0]: index})
    return tables


def _places(trained: Training, tables: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Give a few trained cells or pools, computing no more chunks of a lazy fit than it takes."""
    if trained.series is not None:
        counts = xr.concat([tables[r].count(f"{r}_time") for r in ("ref", "hist")], "_").min("_")
    else:
        counts = tables["samples"].max("group")
        if "borrowed" in tables and (own := tables["borrowed"].min("group") == 0).any():
            counts = counts * own  # A pool without cells only repeats its neighbour.
        tables = tables[list(trained.record.pipeline.specs)]
    most = _MOST_POOLS if trained.record.pipeline.pooled else _MOST_CELLS
    sizes = counts.chunks or tuple((size,) for size in counts.shape)
    boxes = list(boxes_of(sizes).values())
    for box in boxes[len(boxes) // 2 :] + boxes[: len(boxes) // 2]:
        part = dict(zip(counts.dims, box, strict=True))
        found = np.argwhere(counts.isel(part).values >= trained.record.method.min_samples)
        if len(found):
            chunk = tables.isel(part).compute()
            for at in np.unique(np.linspace(0, len(found) - 1, most).round().astype(int)):
                cell = chunk.isel(dict(zip(counts.dims, found[at], strict=True)))
                yield _title(cell, [*find_axes(counts).labels[:1]] or list(counts.dims)), cell
            return


def _title(cell: xr.Dataset, names: list[Hashable]) -> str:
    values = {name: cell[name].item() for name in names if name in cell.coords}
    return ", ".join(x if isinstance(x, str) else f"{name} {x:.6g}" for name, x in values.items())


def _observed(cell: xr.Dataset, quantity: Quantity) -> Curves:
    curves = {}
    for number, season in enumerate(_SEASONS):
        pair = []
        for role in ("hist", "ref"):
            own = replace(
                describe(cell[role], role), preset=quantity.preset, difference=quantity.difference
            )
            inside = group_codes(dates_from(cell[f"{role}_time"].values), "season") == number
            values = cell[role].transpose(..., f"{role}_time").values[..., inside]
            values = own.conversion_to(quantity.units)(fill_rule(own)(values))
            if not np.isnan(values).all():
                pair.append(np.nanquantile(values, _RAMP))
        if len(pair) == 2:
            curves[season] = pair[0], pair[1]
    return curves


def _mapped(trained: Training, cell: xr.Dataset, quantity: Quantity) -> Curves:
    record = trained.record
    method = record.method._without_change()
    if not isinstance(method.occurrence, SSR | Threshold | None):
        # Such a step wets or dries days at random, which no curve can show.
        method = replace(method, occurrence=None)
    pipeline = Pipeline(method, record.pipeline.context)
    tables = {
        name: np.array(cell[name].transpose(*spec.dims).values[None], np.float64, order="C")
        for name, spec in pipeline.specs.items()
    }
    convert, curves = record.quantity.conversion_to(quantity.units), {}
    # Under its threshold SSR turns a value into noise, which has no one result.
    step, least = method.occurrence, -np.inf
    if isinstance(step, SSR) and step.threshold != "min":
        least = step._limit(pipeline.context)
    for name, (group, month) in _parts_of_year(pipeline, tables).items():
        ramp = _ramp(pipeline, tables, group, month)
        steps = Steps.of(_middle_of(np.full(len(ramp), month)), method.group, method.window or 1)
        out, _ = pipeline.adjust(
            Series(ramp[None], steps, "sim", np.zeros((1, 1), np.uint64)), tables
        )
        shown = (ramp >= max(pipeline.bounds[0], least)) & (ramp <= pipeline.bounds[1])
        curves[name] = convert(ramp[shown]), convert(out[0, shown].clip(*pipeline.bounds))
    return curves


def _middle_of(month: np.ndarray) -> Dates:
    ones = np.ones_like(month)
    return Dates("noleap", 2001 * ones, month, 15 * ones, 0 * ones)


def _parts_of_year(pipeline: Pipeline, tables: Tables) -> dict[str, tuple[int, int]]:
    """Choose up to four trained groups, and give each one's number and month by its name."""
    group, months = pipeline.method.group, np.arange(1, 13)
    codes = group_codes(_middle_of(months), group)
    trained = months[tables["samples"][0, codes] >= pipeline.method.min_samples]
    usual = trained[trained % 3 == 1]
    if group in ("dayofyear", "month") and len(usual) < 4:
        usual = trained[:: -(-len(trained) // 4) or 1]
    names = {
        "dayofyear": [f"15 {name}" for name in month_abbr[1:]],
        "month": list(month_abbr)[1:],
        "season": [_SEASONS[code % 4] for code in codes],
        None: ["all year"] * 12,
    }[group]
    return {names[month - 1]: (int(codes[month - 1]), int(month)) for month in usual}


def _ramp(pipeline: Pipeline, tables: Tables, group: int, month: int) -> np.ndarray:
    """Span the model's values as far as the tables tell them, and a little further."""
    own = {n: t[0, group] for n, t in tables.items() if pipeline.specs[n].dims[:1] == ("group",)}
    quantity = pipeline.context.quantity
    level = pipeline.method._hist_level(tables).in_seasons(np.array(group), np.array(month))
    if level.statistic == "extremes":
        low, high = level.values.ravel()
        return np.linspace(low, high, len(_RAMP))
    size = level.values.mean()
    if "hist_quantiles" in own:
        low, high = own["hist_quantiles"][[0, -1]]
        low, high = low - 0.1 * (high - low), high + 0.3 * (high - low)
    elif {"hist_mean", "hist_deviation"} <= own.keys():
        # Centred on the mean of hist, since variance scaling takes the ramp's mean for sim's.
        low, high = own["hist_mean"] + np.array([-3, 3]) * own["hist_deviation"]
    elif level.statistic == "large":
        low, high = 0.0, 2.4 * size
    elif pipeline.method.kind == "*":
        is_rain = quantity.preset and quantity.preset.dry
        low, high = 0.0, size * (12 if is_rain else 3)
    else:
        half = 2.0 if pipeline.transform else abs(size) / 2
        if quantity.preset and quantity.units and not pipeline.transform:
            half = np.ptp([quantity.from_preset(each) for each in quantity.preset.weather]) / 10
        low, high = size - half, size + half
    ramp = low + _RAMP * (high - low if high > low else 1.0)
    return pipeline.transform.backward(ramp) if pipeline.transform else ramp
