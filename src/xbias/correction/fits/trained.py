"""Learning the tables of a fit, and finding the variables of a sim that they are for."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.presets import find_preset, synonyms
from xbias.cf.quantity import describe
from xbias.core.dependence import DEPENDENCE
from xbias.core.joint import Joint
from xbias.core.method import as_regrid
from xbias.correction.execute.bridge import learn_dependence, learn_tables
from xbias.correction.plan.sources import counterpart, series_names, source_of
from xbias.correction.plan.training import Training
from xbias.correction.plan.variables import Variables, joint_variables
from xbias.errors import XbiasError
from xbias.space.pools import AllCells, Pool
from xbias.space.regrid import Estimate

_GROUP_MEANINGS = {
    "dayofyear": "place in the year, from 0",
    "month": "month, from 0",
    "season": "season, from 0 for December to February",
    None: "the whole year",
}


@dataclass(frozen=True, eq=False)
class Trained:
    """The learnt training of one variable, or of each part of a joint method."""

    parts: Mapping[str, Training]
    joint: Joint | None = None


def all_parts(trained: Sequence[Trained]) -> dict[str, Training]:
    return {name: part for each in trained for name, part in each.parts.items()}


def all_learnt(trainings: Mapping[str, Training], *, already_warned: bool) -> dict[str, Training]:
    methods = [each.record.method for each in trainings.values()]
    if any(each.pool and each.dependence for each in methods):
        raise XbiasError(
            "A pooled fit serves other cells, but dependence is learnt for each of ref's own. "
            "Correct in one call, without a fit; or leave out pool or dependence."
        )
    if len({each._keeps_series for each in methods}) > 1:
        raise XbiasError(
            "A fit of isimip or sdm holds ref and hist, so it cannot share its dependence with a "
            "fit of tables. Give all the variables such a method, or none; or save no fit."
        )
    joint = {} if methods[0]._keeps_series else learn_dependence(trainings)
    return {
        n: _learnt(each, joint.get(n), already_warned=already_warned)
        for n, each in trainings.items()
    }


def _learnt(
    training: Training, dependence: xr.Variable | None, *, already_warned: bool
) -> Training:
    """Put labelled tables in place of the series. Some methods need the series themselves."""
    record, pool = training.record, training.record.method.pool
    if record.method._keeps_series:
        return training
    tables, specs = learn_tables(training, already_warned=already_warned), record.pipeline.specs
    tables |= {} if dependence is None else {DEPENDENCE: dependence}
    for name, table in tables.items():
        units = record.quantity.units if specs[name].has_units else "1"
        table.attrs = {"long_name": specs[name].long_name} | ({"units": units} if units else {})
    used = {dim for spec in specs.values() for dim in spec.dims}
    grid = xr.Dataset() if isinstance(pool, AllCells) else training.grid
    if clash := used & set(grid.dims):
        raise XbiasError(
            f"The fit needs the dimension name {clash.pop()!r}. Rename it in the data."
        )
    labels = {dim: each for dim, each in record.method._coordinates().items() if dim in used}
    labels |= {"pool": np.array(pool._names, object)} if isinstance(pool, Pool) else {}
    tables |= {str(name): each.variable for name, each in training.tables.items()}
    dataset = xr.Dataset(tables, grid.drop_vars(used, errors="ignore").coords).assign_coords(labels)
    dataset["group"].attrs["long_name"] = _GROUP_MEANINGS[record.method.group]
    return replace(training, series=None, tables=dataset)


def paired(
    trained: Sequence[Trained], sim: Data, changes: Mapping[str, Any]
) -> list[tuple[Variables, dict[str, Training]]]:
    """Find the variables of a tidied sim that a fit is for. ``changes`` replace its options."""
    arrays = [sim] if isinstance(sim, xr.DataArray) else [sim[n] for n in series_names(sim)]
    held = {synonyms(data.name)[0] for data in arrays}
    trained = [narrowed for each in trained for narrowed in _for_variables(each, held)]
    single = all_parts([each for each in trained if each.joint is None])
    own = next(iter(trained[0].parts.values())).record.method.check_units
    trusted = not changes.get("check_units", own)
    pairs = []
    for data in arrays:
        if (name := _fitted_name(data, single, alone=len(arrays) == len(trained) == 1)) is not None:
            known = single[str(name)].record.quantity
            quantity = replace(
                describe(data, "sim"),
                preset=known.preset,
                difference=known.difference,
                basic=known.basic,
                trusted=trusted,
            )
            variables = Variables.single({"sim": source_of(data, quantity, sim)})
            pairs.append((variables, {quantity.name: single[str(name)]}))
    for each in trained:
        if each.joint and (held & set(each.joint.gives) or not single):
            variables = joint_variables({"sim": sim}, each.joint, held, trusted=trusted)
            pairs.append((variables, dict(each.parts)))
    if not pairs:
        raise XbiasError(
            f"The fit is for {list(all_parts(trained))}, but sim has "
            f"{[data.name for data in arrays]}. Rename the variable if it is the same."
        )
    pairs = _reordered_together(pairs)
    return [(each, {n: _changed(t, changes) for n, t in parts.items()}) for each, parts in pairs]


def _reordered_together(
    pairs: list[tuple[Variables, dict[str, Training]]],
) -> list[tuple[Variables, dict[str, Training]]]:
    parts = {name: part for _, each in pairs for name, part in each.items()}
    stage = next(filter(None, (each.record.pipeline.dependence for each in parts.values())), None)
    if stage is None:
        return pairs
    # sim may have other names for them than hist had.
    own = {part.record.quantity.name: name for name, part in parts.items()}
    if lacking := [name for name in stage.variables if name not in own]:
        raise XbiasError(
            f"The fit reorders {list(stage.variables)} together, but sim has nothing for "
            f"{lacking}. Pass all of its variables in one Dataset."
        )
    return [(Variables.of_all([each for each, _ in pairs]), parts)]


def _for_variables(trained: Trained, held: set[str]) -> list[Trained]:
    """Parts that are variables themselves still serve a sim that has only some of them."""
    if trained.joint is None or trained.joint.split is not None:
        return [trained]
    parts = {name: part for name, part in trained.parts.items() if name in held}
    if len(parts) > 1:
        return [Trained(parts, trained.joint.of(parts))]
    return [Trained({name: part}) for name, part in trained.parts.items()]


def _fitted_name(
    data: xr.DataArray, fitted: Mapping[str, Training], *, alone: bool
) -> Hashable | None:
    if (name := counterpart(data.name, list(fitted), "the fit")) is not None or not (
        alone and fitted
    ):
        return name
    # Under another name, unless it is known to be another variable.
    ((name, training),) = fitted.items()
    trained = training.record.quantity
    named = None not in (find_preset(data.name, {}), find_preset(trained.name, {}))
    own = find_preset(data.name, data.attrs)
    is_alike = own is None or (trained.preset is not None and own.name == trained.preset.name)
    return name if is_alike and not named else None


def _changed(training: Training, changes: Mapping[str, Any]) -> Training:
    record = replace(training.record, method=replace(training.record.method, **changes))
    if "regrid" not in changes:
        return replace(training, record=record)
    regrid, rate = as_regrid(changes["regrid"]), training.regrid and training.regrid.lapse_rate
    if regrid and regrid.method == "topographic" and regrid.lapse_rate is None:
        # The rate that was estimated from hist still holds.
        regrid = replace(regrid, lapse_rate=rate if isinstance(rate, Estimate) else None)
    return replace(training, record=record, regrid=regrid)
