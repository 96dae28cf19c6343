"""Planning an order from the metadata of its inputs: what to stage, and how to correct it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.batch.feeds import Feed, Frame
from xbias.batch.orders import Input, Order
from xbias.batch.parts import Part, line_up, line_up_fit
from xbias.batch.staging import Box, Derived, Staged
from xbias.cf.axes import time_dim
from xbias.cf.calendars import dates_of
from xbias.cf.presets import synonyms
from xbias.cf.provenance import sources_of
from xbias.cf.quantity import Quantity, describe
from xbias.derived import temperature
from xbias.derived.formula import Formula
from xbias.derived.pet import pet_formula
from xbias.errors import XbiasError
from xbias.io import joining
from xbias.io.maps import with_maps
from xbias.io.terrain import open_dem
from xbias.methods import storage
from xbias.methods.fit import overridden, paired
from xbias.methods.inputs import shared_variables, tidied
from xbias.methods.registry import choose_method
from xbias.methods.summary import unflagged
from xbias.methods.trained import Destination
from xbias.space.digest import digest

PET_OPTIONS = ("wind_height", "wind_function")
_ELEVATION_OF = {"ref": "target_elevation", "hist": "source_elevation", "sim": "source_elevation"}
#: Margins are rounded to this many cells, so that variables with other stencils share a staging.
_MARGIN = 16
_TABLE_STEP = "__table_entry"

Supply = Staged | Derived


@dataclass(eq=False)
class Correction:
    """A planned order."""

    order: Order
    parts: dict[str, Part]
    #: Where each role's feeds read from.
    supplies: dict[str, Supply]
    #: The raw inputs, to check the units of those of one variable against each other.
    raw: dict[str, list[tuple[Staged, range, Quantity]]]
    sim: xr.Dataset
    #: Empty with a saved fit.
    ref: xr.Dataset
    #: By the temperature recipe, the results; else the one part is the result.
    combination: dict[Hashable, temperature.Temperature] | None = None
    #: The tables of a saved fit, by name.
    saved: dict[str, Staged] = field(default_factory=dict)

    @property
    def frame(self) -> Frame:
        return self.first.frame

    @property
    def first(self) -> Part:
        return next(iter(self.parts.values()))

    def training_key(self) -> str:
        """Name what is trained. Corrections that agree in it are trained once for all."""
        if self.order.fit is not None:
            return self.order.key
        feeds = [feed for part in self.parts.values() for feed in part.learning]
        return digest(
            self.order.settings, [(self.supplies[f.role].key, f.signature) for f in feeds]
        )

    def labelled(self) -> xr.Dataset:
        """Give the result's coordinates and attributes. Its values are not to be computed."""
        results = []
        for name, part in self.parts.items():
            result = part.labelled.copy()
            plan = part.sim.plan or next((f.plan for f in part.training if f.role == "sim"), None)
            if plan and isinstance(plan.lapse_rate, float):
                result[name].attrs["regrid_lapse_rate"] = plan.lapse_rate
            results.append(result if self.order.flags else unflagged(result))
        if self.combination is None:
            return results[0]
        return temperature.recombined(self.sim, results[0], results[1], self.combination)


def plan(order: Order, opened: Mapping[Input, xr.Dataset]) -> Correction:
    """Check an order against its opened inputs, and line them up. No series is read."""
    given = dict(order.options)
    raw = {role: _joined(inputs, opened) for role, inputs in order.inputs.items()}
    formulas = _formulas(order, raw, given)
    options = with_maps(given)
    data: dict[str, Any] = tidied(
        **{r: formulas[r].apply(each, r) if formulas else each for r, each in raw.items()}
    )
    combination, sim = None, raw["sim"].copy()
    for name, attrs in order.attributes.items():
        like = sim[order.inputs["sim"][0].name]
        sim[name] = xr.Variable(like.dims, like.data, attrs)
    if order.fit is not None:
        parts = _parts_of_fit(order.fit, data["sim"], options)
    else:
        target, method = options.pop("target", None), options.pop("method", None)
        shared = {each["sim"].quantity.name: each for each in shared_variables(data)}
        if order.recipe == "temperature":
            methods = temperature.recipe_methods(options)
            usual = [name for name in temperature.TEMPERATURES if _is_among(name, order.names)]
            combination = temperature.results_for(sim, usual)
        else:
            methods = {
                n: choose_method(method, options, s["sim"].quantity) for n, s in shared.items()
            }
        parts = {n: line_up(each, shared[n], order.train, target) for n, each in methods.items()}

    ref = raw.get("ref", xr.Dataset())
    correction = Correction(order, parts, {}, {}, sim, ref, combination)
    for role, inputs in order.inputs.items():
        # hist and sim may be the same files, which are then staged once.
        roles = [other for other, held in order.inputs.items() if held == inputs]
        feeds = [feed for part in parts.values() for feed in part.feeds if feed.role in roles]
        steps = span(feed for feed in feeds if feed.role == role)
        whole = role != "ref" and any(part.unknown_rate for part in parts.values())
        staged = _staged(role, inputs, raw[role], opened, None if whole else feeds)
        for each in inputs:
            quantity = describe(raw[role][each.name], role)
            correction.raw.setdefault(each.name, []).append((staged[each.name], steps, quantity))
        correction.supplies[role] = staged[inputs[0].name]
        if formula := formulas.get(role):
            ingredients = tuple(staged[str(each.name)] for each in formula.ingredients)
            settings = digest(order.recipe, list(formula.results), *formula.parameters)
            source = " and ".join(each.source for each in ingredients)
            correction.supplies[role] = Derived(formula, ingredients, steps, source, settings)
    correction.saved = _saved_tables(order, correction.first)
    return correction


def _is_among(usual: str, names: Iterable[str]) -> bool:
    return any(synonyms(name) == synonyms(usual) for name in names)


def span(feeds: Iterable[Feed]) -> range:
    ends = [end for feed in feeds for end in feed.steps[[0, -1]].tolist()]
    return range(min(ends), max(ends) + 1)


def _joined(inputs: tuple[Input, ...], opened: Mapping[Input, xr.Dataset]) -> xr.Dataset:
    """Join a role's variables into one lazy Dataset, all in the layout of the first."""
    parts = [joining.Part(Path(each.patterns[0]), opened[each]) for each in inputs]
    data = joining.join(parts).copy()
    dims = data[inputs[0].name].dims
    for each in inputs:
        variable = data[each.name].variable
        if set(variable.dims) != set(dims):
            raise XbiasError(
                f"{each.name!r} has the dimensions {variable.dims} in {each.patterns[0]}, but "
                f"{inputs[0].name!r} has {dims}. Give both the same."
            )
        data[each.name] = (variable if variable.chunks else variable.chunk()).transpose(*dims)
    data.encoding["sources"] = sources_of(*(part.data for part in parts))
    return data


def _formulas(
    order: Order, raw: Mapping[str, xr.Dataset], options: dict[str, Any]
) -> dict[str, Formula]:
    """Build each role's formula, and take the options that are its own out of ``options``."""
    if order.recipe == "temperature":
        return {role: temperature.range_formula(data, role) for role, data in raw.items()}
    if order.recipe is None:
        return {}
    own = {name: options.pop(name) for name in PET_OPTIONS if name in options}
    take = options.get if options.get("regrid") == "topographic" else options.pop
    heights = {name: take(name, None) for name in set(_ELEVATION_OF.values())}
    formulas = {}
    for role, data in raw.items():
        height = heights[_ELEVATION_OF[role]]
        elevation = open_dem(height) if isinstance(height, str | Path) else height
        try:
            formula = pet_formula(data, role, elevation=elevation, **own)
        except XbiasError as error:
            remedy = f" Set {_ELEVATION_OF[role]}." if "needs the elevation" in str(error) else ""
            raise XbiasError(f"{error}{remedy}") from None
        formulas[role] = replace(formula, results={order.names[0]: formula.results["pet"]})
    return formulas


def _parts_of_fit(path: Path, sim: xr.Dataset, options: Mapping[str, Any]) -> dict[str, Part]:
    ((trained, source),) = paired(storage.load(path), sim)
    trained = overridden(trained, regrid=options.get("regrid", "fit"), flags=True)
    destination = Destination(*(options.get(name) for name in ("target", "elevation", "labels")))
    return {source.quantity.name: line_up_fit(trained, source, destination)}


def _staged(
    role: str,
    inputs: tuple[Input, ...],
    data: xr.Dataset,
    opened: Mapping[Input, xr.Dataset],
    feeds: list[Feed] | None,
) -> dict[str, Staged]:
    time, staged = time_dim(data, role), {}
    shape = [size for dim, size in data[inputs[0].name].sizes.items() if dim != time]
    box = tuple((0, size) for size in shape) if feeds is None else _box(shape, feeds)
    dates = dates_of(data, role).key
    for each in inputs:
        variable, own = data[each.name].variable, opened[each][each.name].variable
        moved = each != inputs[0] and getattr(own.data, "name", None) != variable.data.name
        made_from = digest(each.key, inputs[0].key) if moved else each.key
        staged[each.name] = Staged(variable, time, str(each), made_from, box, dates)
    return staged


def _box(shape: list[int], feeds: list[Feed]) -> Box:
    """Bound the series that are needed, if that leaves out most: a country in a continent."""
    whole = tuple((0, size) for size in shape)
    if not shape:
        return whole
    low, high = np.array(shape), np.zeros(len(shape), int)
    for feed in feeds:
        cells, members = (
            np.unravel_index(ids.ravel(), shape) for ids in (feed.needed(), feed.members)
        )
        low = np.minimum(low, np.min(cells, axis=1) + np.min(members, axis=1))
        high = np.maximum(high, np.max(cells, axis=1) + np.max(members, axis=1))
    low, high = low // _MARGIN * _MARGIN, np.minimum((high // _MARGIN + 1) * _MARGIN, shape)
    box = tuple(zip(low.tolist(), high.tolist(), strict=True))
    return box if 2 * np.prod(high - low) < np.prod(shape) else whole


def _saved_tables(order: Order, part: Part) -> dict[str, Staged]:
    """A cell's table is staged like a series, with its entries for steps."""
    staged = {}
    for name, table in part.saved.items():
        own = part.pipeline.specs[name].dims
        flat = (
            table.stack({_TABLE_STEP: own}) if own else table.set_dims((*table.dims, _TABLE_STEP))
        )
        box = tuple((0, size) for size in flat.shape[:-1])
        made_from = digest(order.key, name)
        flat = flat if flat.chunks else flat.chunk()
        staged[name] = Staged(flat, _TABLE_STEP, str(order.fit), made_from, box)
    return staged
