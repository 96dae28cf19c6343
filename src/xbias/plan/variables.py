"""Which variables are corrected together, and what each result is made from."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.presets import synonyms
from xbias.cf.quantity import describe
from xbias.cf.screening import check_units
from xbias.cf.units import Conversion
from xbias.core.joint import Joint
from xbias.core.method import Chooser
from xbias.plan.checks import if_in_memory
from xbias.plan.formula import Formula, require_variables, split_formula
from xbias.plan.sources import Source, counterpart, series_names, shared_variables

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

    def values(self, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        if self.joint is None:
            return parts[self.parts[0]]
        return self.conversion(self.joint.join(self.variable, parts))

    def flags(self, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        return reduce(or_, (parts[name] for name in self.parts))


@dataclass(frozen=True, eq=False)
class Variables:
    """One variable, or several that are corrected together."""

    #: The series that are corrected, each by a method of its own.
    parts: Mapping[str, Sources]
    #: The variables as they were read. They are the parts, unless there are ``formulas``.
    read: tuple[Sources, ...]
    results: Mapping[Hashable, Result]
    joint: Joint | None = None
    formulas: Mapping[str, Formula] = field(default_factory=dict)

    @classmethod
    def single(cls, sources: Sources) -> "Variables":
        name = _name(sources)
        return cls({name: sources}, (sources,), {name: Result((name,))})


def _name(sources: Sources) -> str:
    """The last role is the model, whose names lead."""
    return list(sources.values())[-1].quantity.name


def together(chooser: Chooser, names: Collection[Any]) -> tuple[Joint | None, dict[str, Any]]:
    """Say which of the variables ``names`` go together, and give those by their CMIP names."""
    joint = chooser._joint({synonyms(name)[0] for name in names})
    found = {
        usual: counterpart(usual, list(names), "sim") for usual in (joint.gives if joint else ())
    }
    return joint, {usual: name for usual, name in found.items() if name is not None}


def grouped(
    inputs: Mapping[str, Data], chooser: Chooser, wanted: Collection[str] | None = None
) -> list[Variables]:
    """Group the variables that tidied inputs share. The last input is the model.

    With ``wanted``, only those results of a joint method are made, whether or not ref has them.
    """
    ref, (role, model) = inputs["ref"], list(inputs.items())[-1]
    shared = []
    if isinstance(ref, xr.Dataset) and isinstance(model, xr.Dataset) and not wanted:
        observed = series_names(ref)
        shared = [n for n in series_names(model) if counterpart(n, observed, "ref") is not None]
    joint, joined = together(chooser, wanted or shared)
    if joint is None:
        return [Variables.single(each) for each in shared_variables(dict(inputs))]
    others = []
    if set(shared) - set(joined.values()):
        others = shared_variables({**inputs, role: model.drop_vars(list(joined.values()))})
    return [*map(Variables.single, others), joint_variables(inputs, joint, joined)]


def joint_variables(inputs: Mapping[str, Data], joint: Joint, wanted: Collection[str]) -> Variables:
    """Find what ``joint`` reads in each input, and split that into its parts."""
    held: dict[str, Any] = {}
    for role, data in inputs.items():
        names = [each.name for each in require_variables(data, joint.reads, role, joint.title)]
        held[role] = data.drop_vars(set(series_names(data)) - set(names))  # type: ignore[arg-type]
    read = shared_variables(held)
    for source in (each for sources in read for each in sources.values()):
        # Before the split, which would take impossible values for fill values.
        if (sample := if_in_memory(source)) is not None:
            check_units(sample, source.quantity)
    formulas = {role: split_formula(joint, data, role) for role, data in held.items()}
    parts = shared_variables({role: f.apply(held[role], role) for role, f in formulas.items()})
    model: Any = list(inputs.values())[-1]
    results = dict(_result(joint, name, model) for name in joint.gives if name in wanted)
    return Variables({_name(each): each for each in parts}, tuple(read), results, joint, formulas)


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
