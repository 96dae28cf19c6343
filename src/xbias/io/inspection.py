"""A plain account of what xbias understands in a file, and of what looks wrong."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import find_axes, holds_dates
from xbias.cf.calendars import Dates, dates_of, format_date
from xbias.cf.labels import listing
from xbias.cf.quantity import describe
from xbias.cf.refusals import require_correctable
from xbias.cf.screening import FillRule, check_units, fill_rule, sample_of, units_warnings
from xbias.errors import XbiasError, XbiasWarning, spelled, unspelled
from xbias.io.open import expand_paths
from xbias.io.open import open as open_files
from xbias.io.plausible import implausible
from xbias.space.grid import mapping_error_km

_VALUES_READ = 5_000_000
_SHORT_YEARS = 10


def inspect(paths: list[str], **options: Any) -> str:
    """Describe the files, opened with ``xbias.open``'s options. Large files are only sampled."""
    suspect: list[str] = []
    with _noting_warnings(suspect):
        data = open_files(paths, **options)
    files = expand_paths(paths)
    dated = [dim for dim in data.dims if dim in data.coords and holds_dates(data[dim])]
    rows = [("Files", str(files[0]) + (f" and {len(files) - 1:,} more" if files[1:] else ""))]
    account = data.encoding.get("account", {})
    rows += [("" if at else "Table", note) for at, note in enumerate(account.get("", []))]
    is_daily = len(dated) == 1 and dates_of(data).step == "daily"
    if len(dated) == 1:
        rows += _time(dates_of(data), dated[0], suspect)
    else:
        rows.append(("Time", f"several axes: {listing(dated)}" if dated else "no axis of dates"))
    rows += _space(data, dated, suspect)
    sizes = ", ".join(f"{dim} {data.sizes[dim]:,}" for dim in _used_dims(data))
    rows.append(("Size", f"{sizes}; {_bytes(sum(v.nbytes for v in data.data_vars.values()))}"))
    for name, held in data.data_vars.items():
        if held.dtype.kind in "fiu":
            time = next((dim for dim in dated if dim in held.dims), None)
            rows += _variable(name, held, time, suspect, is_daily)
            rows += [("", note) for note in account.get(name, [])]
    rows += [("Suspect", spelled(each, offered=options)) for each in suspect or ["nothing"]]
    lines = (f"{label:<10}{text}" for label, text in rows)
    # A file's text must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


@contextmanager
def _noting_warnings(suspect: list[str]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", XbiasWarning)
        yield
    suspect += dict.fromkeys(
        unspelled(each.message) for each in caught if each.category is XbiasWarning
    )


def _used_dims(data: xr.Dataset) -> list[Hashable]:
    return list(dict.fromkeys(dim for held in data.data_vars.values() for dim in held.dims))


def _bytes(count: int) -> str:
    power = min(max(len(str(count)) - 1, 3) // 3, 4)
    return f"{count / 1000**power:.1f} {' kMGT'[power]}B in memory"


def _time(dates: Dates, dim: Hashable, suspect: list[str]) -> Iterator[tuple[str, str]]:
    step = dates.step
    yield "Time", f"{dim}: {dates.span}, {len(dates):,} steps, {step}, {dates.calendar} calendar"
    if step not in ("daily", "monthly"):
        hours = (
            "It can be corrected as a model, or lend its hours, but is no ref for a daily model."
        )
        use = hours if step.endswith("hourly") else "Correction needs daily or monthly data."
        suspect.append(f"The steps are {step}. {use}")
        return
    slots = dates.slots(step)
    order = np.argsort(slots)
    absent = np.diff(slots[order]) - 1
    if absent.any():
        at, unit = absent.argmax(), "day" if step == "daily" else "month"
        before, after = (format_date(dates.key[order[each]]) for each in (at, at + 1))
        counts = f"{np.count_nonzero(absent):,}, with {absent.sum():,} {unit}(s) absent"
        yield "Gaps", f"{counts}; the longest is between {before} and {after}"
    else:
        yield "Gaps", "none"
    if (np.diff(slots) < 0).any():
        suspect.append("The steps are not in date order. A result keeps their order.")
    if (years := len(np.unique(dates.year))) < _SHORT_YEARS:
        suspect.append(f"The record touches only {years} year(s), which is short for training.")


def _space(
    data: xr.Dataset, dated: list[Hashable], suspect: list[str]
) -> Iterator[tuple[str, str]]:
    axes = find_axes(data)
    if len(axes.dims) == 2:
        kind = "latitude-longitude"
        if axes.lat is None or data[axes.lat].ndim == 2:
            kind = "curvilinear" if axes.y is None else "projected, without a grid mapping"
            if axes.grid_mapping is not None:
                kind = data[axes.grid_mapping].attrs["grid_mapping_name"]
        shape = " x ".join(f"{data.sizes[dim]:,}" for dim in axes.dims)
        yield "Grid", f"{kind}, {shape} cells ({', '.join(map(str, axes.dims))})"
        suspect += _grid_mapping_warnings(data)
    elif axes.dims or axes.labels:
        count = data.sizes[axes.dims[0]] if axes.dims else 1
        texts = [n for n, c in data.coords.items() if c.dims == axes.dims and c.dtype.kind in "OU"]
        names = [*axes.labels, *texts]
        labels = f": {listing(data[names[0]].values)}" if names else ", without labels"
        yield "Stations", f"{count:,}{labels}"
    elif others := [dim for dim in _used_dims(data) if dim not in dated]:
        yield "Grid", "not recognised"
        suspect.append(f"There is no latitude, longitude or station label along {listing(others)}.")
    else:
        yield "Grid", "a single series"
    elevation = "elevation" if "elevation" in data.coords and len(axes.dims) < 2 else None
    for name in (axes.lat, axes.lon, axes.y, axes.x, elevation):
        if name is not None and np.isfinite(values := data[name].values).any():
            units = data[name].attrs.get("units", "")
            low, high = np.nanmin(values), np.nanmax(values)
            span = f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
            yield "", f"{name} {span} {units}".strip()


def _grid_mapping_warnings(data: xr.Dataset) -> list[str]:
    try:
        gap = mapping_error_km(data, "the file")
    except XbiasError as error:
        return [str(error)]
    if not gap:
        return []
    return [
        f"The grid mapping puts cells up to {gap:,.1f} km from the file's own latitudes and "
        "longitudes. Those are used."
    ]


def _variable(
    name: Hashable, held: xr.DataArray, time: Hashable | None, suspect: list[str], is_daily: bool
) -> Iterator[tuple[str, str]]:
    quantity = describe(held, "input")
    preset = quantity.preset or quantity.basic
    method = quantity.preset.method if quantity.preset else "qdm"
    meaning = f"preset {preset.name} (kind {preset.kind}, {method})" if preset else "no preset"
    yield "Variable", f"{name}: {quantity.units or 'no units'}, {held.dtype}, {meaning}"
    with _noting_warnings(suspect):
        values = _some_values(held, time)
    rule = FillRule()
    if time is not None and quantity.units is None:
        suspect.append(f"{name!r} has no units. Give them with --units.")
    try:
        if time is not None:
            require_correctable(held, f"the {quantity}")
        sample = sample_of(values)
        check_units(sample, quantity)
        rule = fill_rule(quantity)
        suspect += [_plainly(each) for each in units_warnings([sample], [quantity])]
    except XbiasError as error:
        suspect.append(_plainly(unspelled(error)))
    clean = rule(values)
    fills = values[np.isnan(clean) & ~np.isnan(values)]
    present = clean[~np.isnan(clean)]
    read = "" if values.size == held.size else f" (in a sample of {values.size:,} values)"
    if present.size:
        spread = f"{present.min():.4g} to {present.max():.4g}, mean {present.mean(dtype='f8'):.4g}"
        yield "", f"{spread}, {1 - present.size / values.size:.1%} missing{read}"
    else:
        suspect.append(f"Every value of {name!r} is missing{read}.")
    doubt = implausible(present, quantity) if is_daily else None
    if doubt and not any(each.endswith(doubt) for each in suspect):
        suspect.append(doubt)
    if fills.size:
        codes = ", ".join(f"{code:g}" for code in np.unique(fills)[:4])
        suspect.append(
            f"{name!r} has {fills.size:,} undeclared fill value(s) ({codes}){read}. They are "
            "treated as missing."
        )


def _plainly(message: str) -> str:
    """Reword a message for a file that is not yet ref, hist or sim."""
    return message.replace("input variable", "variable")


def _some_values(held: xr.DataArray, time: Hashable | None) -> np.ndarray:
    """Read everything, or a block from the middle."""
    for dim in sorted(held.dims, key=lambda dim: dim != time):
        size = held.sizes[dim]
        count = min(max(_VALUES_READ * size // held.size, 1), size)
        held = held.isel({dim: slice((size - count) // 2, (size + count) // 2)})
    return np.atleast_1d(held.values)
