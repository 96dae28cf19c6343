"""Which variables are corrected together, and what each result is made from."""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.presets import synonyms
from xbias.cf.quantity import Quantity, describe
from xbias.cf.runs import other_model, run_of
from xbias.cf.screening import check_units
from xbias.cf.units import Conversion
from xbias.core.joint import Joint
from xbias.core.method import Chooser
from xbias.correction.plan.checks import if_in_memory
from xbias.correction.plan.formula import require_variables, split_formula
from xbias.correction.plan.sources import Source, counterpart, series_names, shared_variables
from xbias.errors import XbiasError, warn
from xbias.stages.in_order import temperatures_in_order

#: One variable, by role.
Sources = Mapping[str, Source]


@dataclass(frozen=True)
class Result:
    """How one variable of the result comes from the corrected parts."""

    parts: tuple[str, ...]
    joint: Joint | None = None
    #: Its CMIP name, and the way from the units of the parts to its own.
    variable: str = ""
    conversion: Conversion = field(default_factory=Conversion)
    #: Its raw attributes, if it is not simply one of the parts.
    attrs: Mapping[Any, Any] | None = None
    #: If the parts are variables with units of their own: the way from each to this one's.
    part_conversions: Mapping[str, Conversion] = field(default_factory=dict)

    def values(self, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        if self.joint is None:
            return parts[self.parts[0]]
        converted = {name: each(parts[name]) for name, each in self.part_conversions.items()}
        return self.conversion(self.joint.join(self.variable, converted or parts))

    def flags(self, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        return reduce(or_, (parts[name] for name in self.parts))


@dataclass(frozen=True, eq=False)
class Variables:
    """One variable, or several that are corrected together."""

    #: The series that are corrected, each by a method of its own.
    parts: Mapping[str, Sources]
    #: The variables as they were read. They are the parts, unless a formula splits them.
    read: tuple[Sources, ...]
    results: Mapping[Hashable, Result]
    joint: Joint | None = None
    #: If they are reordered together: what is corrected apart, each with any joint.
    merged: tuple["Variables", ...] = ()

    @property
    def groups(self) -> tuple["Variables", ...]:
        return self.merged or (self,)

    @classmethod
    def of_all(cls, groups: Sequence["Variables"]) -> "Variables":
        parts = {name: sources for each in groups for name, sources in each.parts.items()}
        if len(parts) < sum(len(each.parts) for each in groups):
            twice = Counter(name for each in groups for name in each.parts).most_common(1)[0][0]
            raise XbiasError(f"{twice!r} follows from the other variables here. Leave it out.")
        results = {name: result for each in groups for name, result in each.results.items()}
        read = tuple(sources for each in groups for sources in each.read)
        return cls(parts, read, results, merged=tuple(groups))

    @classmethod
    def single(cls, sources: Sources) -> "Variables":
        name = _name(sources)
        return cls({name: sources}, (sources,), {name: Result((name,))})


def _name(sources: Sources) -> str:
    """The last role is the model, whose names lead."""
    return list(sources.values())[-1].quantity.name


def together(chooser: Chooser, names: Collection[Any]) -> list[tuple[Joint, dict[str, Any]]]:
    """Say which of the variables ``names`` go together, and give those by their CMIP names."""
    joints: list[tuple[Joint, dict[str, Any]]] = []
    left = list(names)
    while joint := _joint_among(chooser, {synonyms(name)[0] for name in left}):
        if any(joint.reads == earlier.reads for earlier, _ in joints):
            break
        found = {usual: counterpart(usual, left, "sim") for usual in joint.gives}
        joints.append((joint, {usual: name for usual, name in found.items() if name is not None}))
        left = [name for name in left if name not in found.values()]
    return joints


def _joint_among(chooser: Chooser, held: Collection[str]) -> Joint | None:
    joint = chooser._joint(held)
    if chooser._reorders and (joint is None or joint.split is None):
        # Temperatures that were reordered each by itself would cross.
        return temperatures_in_order(held) or joint
    return joint


def grouped(
    inputs: Mapping[str, Data], chooser: Chooser, wanted: Collection[str] | None = None
) -> list[Variables]:
    """Group the variables that tidied inputs share. The last input is the model.

    With ``wanted``, only those results of a joint method are made, whether or not ref has them.
    """
    groups = _corrected_apart(inputs, chooser, wanted)
    return [Variables.of_all(groups)] if chooser._reorders else groups


def _corrected_apart(
    inputs: Mapping[str, Data], chooser: Chooser, wanted: Collection[str] | None
) -> list[Variables]:
    ref, (role, model) = inputs["ref"], list(inputs.items())[-1]
    shared, trusted = [], not chooser.check_units
    _warn_of_other_model(inputs)
    if isinstance(ref, xr.Dataset) and isinstance(model, xr.Dataset) and not wanted:
        observed = series_names(ref)
        shared = [n for n in series_names(model) if counterpart(n, observed, "ref") is not None]
    found = together(chooser, wanted or shared)
    if not (joints := [each for each in found if each[0].split or _alike(inputs, each[1])]):
        return [Variables.single(each) for each in shared_variables(dict(inputs), trusted=trusted)]
    others = []
    if left := set(wanted or shared) - {n for _, joined in joints for n in joined.values()}:
        held = series_names(model)  # type: ignore[arg-type]
        rest = model.drop_vars(set(held) - {counterpart(name, held, role) for name in left})
        others = shared_variables({**inputs, role: rest}, trusted=trusted)
    groups = [joint_variables(inputs, *each, trusted=trusted) for each in joints]
    return [*map(Variables.single, others), *groups]


def _alike(inputs: Mapping[str, Data], names: Collection[str]) -> bool:
    """Only variables with the same dimensions can be put in order."""
    datasets = {role: data for role, data in inputs.items() if isinstance(data, xr.Dataset)}
    for role, data in datasets.items():
        found = (counterpart(name, series_names(data), role) for name in names)
        if len({frozenset(data[name].dims) for name in found if name is not None}) > 1:
            return False
    return True


def joint_variables(
    inputs: Mapping[str, Data], joint: Joint, wanted: Collection[str], *, trusted: bool
) -> Variables:
    """Find what ``joint`` reads in each input, and split that into its parts."""
    held: dict[str, Any] = {}
    for role, data in inputs.items():
        names = [each.name for each in require_variables(data, joint.reads, role, joint.title)]
        held[role] = data.drop_vars(set(series_names(data)) - set(names))  # type: ignore[arg-type]
    read = shared_variables(held, trusted=trusted)
    if joint.split is None:
        parts = {synonyms(_name(each))[0]: each for each in read}
        return Variables(
            parts, tuple(read), dict(_own_result(joint, n, parts) for n in parts), joint
        )
    for source in (each for sources in read for each in sources.values()):
        # Before the split, which would take impossible values for fill values.
        if (sample := if_in_memory(source)) is not None:
            check_units(sample, source.quantity)
    formulas = {role: split_formula(joint, data, role) for role, data in held.items()}
    split = shared_variables({r: f.apply(held[r], r) for r, f in formulas.items()}, trusted=trusted)
    model: Any = list(inputs.values())[-1]
    results = dict(_result(joint, name, model) for name in joint.gives if name in wanted)
    return Variables({_name(each): each for each in split}, tuple(read), results, joint)


def _own_result(joint: Joint, part: str, parts: Mapping[str, Sources]) -> tuple[Hashable, Result]:
    quantities = {name: list(each.values())[-1].quantity for name, each in parts.items()}
    own = quantities[part]
    alike = {part: Conversion()} | {
        name: found for name, each in quantities.items() if (found := comparable(each, own))
    }
    return own.name, Result((part,), joint, part, part_conversions=alike)


def comparable(quantity: Quantity, other: Quantity) -> Conversion | None:
    """Give the way to the units of ``other``, unless nothing says which is the greater."""
    if quantity.difference or other.difference:
        return None  # Anomalies have no order.
    with suppress(XbiasError):
        return quantity.conversion_to(other.units)
    return None


def _warn_of_other_model(inputs: Mapping[str, Data]) -> None:
    if found := other_model(*(run_of(inputs[r]) if r in inputs else {} for r in ("hist", "sim"))):
        warn(
            f"hist is of {found[0]!r} and sim of {found[1]!r}, so one model's bias is taken for "
            "another's. Pass the historical run of sim's own model."
        )


def _result(joint: Joint, variable: str, model: xr.Dataset) -> tuple[Hashable, Result]:
    held = series_names(model)
    first = model[counterpart(joint.reads[0], held, "sim")]
    name, result = (
        counterpart(variable, held, "sim"),
        Result(joint.gives[variable], joint, variable),
    )
    if name is None:
        units = {key: value for key, value in first.attrs.items() if key == "units"}
        return variable, replace(result, attrs={**joint.attributes[variable], **units})
    if result.parts == (variable,):
        return name, result
    parts = describe(first, "sim")
    conversion = parts.conversion_to(describe(model[name], "sim").units or parts.units)
    return name, replace(result, conversion=conversion, attrs=model[name].attrs)
