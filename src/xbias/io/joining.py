"""Joining files that hold other periods, or other variables, of the same cells."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from xbias.cf.axes import has_role, holds_dates, time_dim
from xbias.cf.calendars import Dates, dates_of, format_date
from xbias.cf.matching import match_cells
from xbias.cf.quantity import describe
from xbias.cf.repeats import drop_repeats
from xbias.cf.runs import require_one_run, warn_of_other_run
from xbias.cf.screening import without_fills
from xbias.cf.stamps import make_stamps
from xbias.cf.tidy import tidy
from xbias.errors import XbiasError


@dataclass(frozen=True)
class Part:
    """One tidied file."""

    path: Path
    data: xr.Dataset

    @property
    def dates(self) -> Dates:
        return dates_of(self.data, str(self.path))


def join(parts: list[Part]) -> xr.Dataset:
    """Join files along time, in date order, and then their variables."""
    if len(parts) == 1:
        return parts[0].data
    groups: dict[tuple[int, ...], list[Hashable]] = {}
    for name in dict.fromkeys(name for part in parts for name in part.data.data_vars):
        holders = tuple(at for at, part in enumerate(parts) if name in part.data.data_vars)
        groups.setdefault(holders, []).append(name)
    joined = []
    for holders, names in groups.items():
        group = [Part(p.path, only(p.data, names)) for at, p in enumerate(parts) if at in holders]
        joined.append(_along_time(group))
    joined.sort(key=lambda part: not _has_time(part.data))
    result = joined[0].data
    for part in joined[1:]:
        result = _with_variables(Part(joined[0].path, result), part)
    return result


def only(data: xr.Dataset, names: list[Hashable]) -> xr.Dataset:
    """Keep some variables, and unlike ``data[names]`` the bounds of their coordinates too."""
    kept = data[names].coords
    bounds = [held.attrs.get("bounds") for held in kept.values()]
    return data.drop_vars([n for n in data.variables if n not in (*names, *kept, *bounds)])


def _has_time(data: xr.Dataset) -> bool:
    return any(dim in data.coords and holds_dates(data[dim]) for dim in data.dims)


def _with_time_axis(part: Part) -> Part:
    """A file of one day may hold its date as a scalar."""
    data = part.data
    stamps = [n for n, held in data.coords.items() if has_role(data, n, "time") and not held.ndim]
    if _has_time(data) or not stamps:
        return part
    return Part(part.path, tidy(data.expand_dims(stamps[:1]), str(part.path)))


def _along_time(parts: list[Part]) -> Part:
    if len(parts) == 1:
        return parts[0]
    first = parts[0]
    if not _has_time(first.data) and all(part.data.equals(first.data) for part in parts[1:]):
        return first
    parts = [_with_time_axis(part) for part in parts]
    parts = sorted(parts, key=lambda part: (part.dates.key.min(), str(part.path)))
    require_one_run((part.path, part.data.attrs) for part in parts)
    first, every = parts[0], [part.dates for part in parts]
    dim, step = time_dim(first.data), _common_step(parts, every)
    pieces = [_conform(part, first, dim) for part in parts]
    fields = [np.column_stack([d.year, d.month, d.day, d.second]) for d in every]
    dates = Dates(every[0].calendar, *np.concatenate(fields).T)
    # numpy's dates end in 2262, and cftime's standard calendars are of two types.
    is_mixed = len({type(piece[dim].values[0]) for piece in pieces}) > 1
    variables = {}
    for name, held in first.data.variables.items():
        if dim not in held.dims:
            variables[name] = held
        elif name == dim and is_mixed:
            stamps = make_stamps(np.concatenate(fields), _family(dates.calendar))
            variables[name] = xr.Variable(dim, stamps, held.attrs)
        elif all(name in piece.variables for piece in pieces):
            each = [piece.variables[name].to_base_variable() for piece in pieces]
            if name in first.data.data_vars or len({v.dtype.kind for v in each}) == 1:
                variables[name] = xr.Variable.concat(each, dim)
    data = xr.Dataset(variables, attrs=first.data.attrs)
    data = data.set_coords([name for name in first.data.coords if name in variables])
    if data[dim].attrs.get("bounds") not in data.variables:
        data[dim].attrs.pop("bounds", None)
    owner = np.repeat(np.arange(len(parts)), [len(each) for each in every])

    def complain(name: Hashable, one: int, other: int) -> XbiasError:
        return XbiasError(
            f"{parts[owner[one]].path} and {parts[owner[other]].path} both hold "
            f"{format_date(dates.key[one])}, with different values of {name!r}. Leave one out, or "
            "cut the overlap from it; open other scenarios, members or areas separately."
        )

    slots = dates.slots(step)
    data = drop_repeats(data, dim, slots, complain, now=True)
    kept = slots[np.sort(np.unique(slots, return_index=True)[1])]
    if (np.diff(kept) < 0).any():
        data = data.isel({dim: np.argsort(kept)})
    return Part(first.path, data)


def _family(calendar: str) -> str:
    return "standard" if calendar == "proleptic_gregorian" else calendar


def _common_step(parts: list[Part], every: list[Dates]) -> str:
    calendars = {_family(d.calendar): part.path for part, d in zip(parts, every, strict=True)}
    steps = {d.step: part.path for part, d in zip(parts, every, strict=True) if len(d) > 1}
    for what, found in (("calendars", calendars), ("time steps", steps)):
        if len(found) > 1:
            told = " and ".join(f"{each} in {path}" for each, path in found.items())
            raise XbiasError(f"Files of different {what} cannot be joined: {told}. Leave one out.")
    # Files of one step each have no spacing of their own, so only equal stamps are repeats.
    return next(iter(steps), "any")


def _conform(part: Part, first: Part, dim: Hashable) -> xr.Dataset:
    """Put a file on the cells, in the units and in the dimension order of the first."""
    data = part.data
    if part is first:
        return data
    if (own := time_dim(data, str(part.path))) != dim:
        data = data.rename({own: dim})
    _require_same_member(part, first)
    fixed = [name for name, held in first.data.coords.items() if held.ndim and dim not in held.dims]
    same = _without(data.sizes, dim) == _without(first.data.sizes, dim) and all(
        name in data.variables and data.variables[name].equals(first.data.variables[name])
        for name in fixed
    )
    result = data if same else data.drop_dims([each for each in data.dims if each != dim])
    for name, like in first.data.data_vars.items():
        held = data[name] if same else _on_cells(data[name], like, part.path, first.path)
        if set(held.dims) != set(like.dims):
            raise XbiasError(
                f"{name!r} has the dimensions {held.dims} in {part.path} and {like.dims} in "
                f"{first.path}. Open them separately."
            )
        if held.attrs.get("units") != like.attrs.get("units"):
            held = _in_units(held, like, part.path, first.path)
        if not same or held.variable is not data.variables[name] or held.dims != like.dims:
            result = result.assign({name: held.variable.transpose(*like.dims)})
    return result


def _without(sizes: Mapping[Hashable, int], dim: Hashable) -> dict[Hashable, int]:
    return {name: size for name, size in sizes.items() if name != dim}


def _require_same_member(part: Part, first: Part) -> None:
    for name, held in first.data.coords.items():
        other = part.data.coords.get(name)
        is_label = has_role(first.data, name, "member") or has_role(first.data, name, "station")
        if is_label and other is not None and held.ndim == other.ndim == 0 and held != other:
            raise XbiasError(
                f"{name!r} is {held.values} in {first.path} and {other.values} in {part.path}. "
                "Open them separately."
            )


def _on_cells(held: xr.DataArray, like: xr.DataArray, path: Path, first: Path) -> xr.DataArray:
    matched = match_cells(held, like, str(path), str(first))
    if matched is None or matched.size != held.size:
        raise XbiasError(
            f"{path} and {first} are on different grids or stations, so they cannot be joined. "
            "Open them separately."
        )
    return matched


def _in_units(held: xr.DataArray, like: xr.DataArray, path: Path, first: Path) -> xr.DataArray:
    quantity, units = describe(held, "file", like), like.attrs.get("units")
    try:
        conversion = quantity.conversion_to(units)
    except XbiasError:
        raise XbiasError(
            f"{held.name!r} has the units {quantity.units!r} in {path} and {units!r} in {first}. "
            "Fix the attribute or, if the numbers are in one unit, give it as units=."
        ) from None
    # A converted fill value could no longer be recognised.
    return conversion(without_fills(held, quantity))


def _with_variables(base: Part, extra: Part) -> xr.Dataset:
    like = next(iter(base.data.data_vars.values()))
    data = extra.data
    if _has_time(data):
        ours, theirs = base.dates, extra.dates
        if not np.array_equal(ours.slots(ours.step), theirs.slots(theirs.step)):
            raise XbiasError(
                f"{like.name!r} in {base.path} has {len(ours):,} steps from {ours.span}, but "
                f"{next(iter(data))!r} in {extra.path} has {len(theirs):,} from {theirs.span}. "
                "Open one variable at a time (var=, --var)."
            )
        warn_of_other_run((base.path, base.data.attrs), (extra.path, data.attrs))
        if time_dim(data) != time_dim(base.data):
            data = data.rename({time_dim(data): time_dim(base.data)})
    return base.data.assign(
        {
            name: _on_cells(held, like, extra.path, base.path).variable
            for name, held in data.data_vars.items()
        }
    )
