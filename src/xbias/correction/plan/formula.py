"""Variables that are computed day by day from others."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.quantity import Quantity, describe
from xbias.cf.screening import FillRule, fill_rule
from xbias.cf.units import Conversion
from xbias.compute.findings import REPAIRS, BlockFinding, announcing, note
from xbias.compute.sea import blank_without
from xbias.core.joint import Joint
from xbias.correction.plan.sources import counterpart, series_names
from xbias.errors import XbiasError


@dataclass(frozen=True)
class Ingredient:
    """A variable that a formula reads, and how its numbers get into the formula's units."""

    name: Hashable
    fills: FillRule
    conversion: Conversion

    @classmethod
    def of(cls, name: Hashable, quantity: Quantity, units: str | None) -> "Ingredient":
        return cls(name, fill_rule(quantity), quantity.conversion_to(units))


@dataclass(frozen=True, eq=False)
class Formula:
    """``function(*ingredients, *constants)`` gives the results, and a count of repaired values."""

    function: Callable[..., tuple[tuple[np.ndarray, ...], int]]
    ingredients: tuple[Ingredient, ...]
    #: Along the cells or along time.
    constants: tuple[xr.Variable, ...]
    #: The attributes of each result, by its name.
    results: dict[str, dict[Any, Any]]
    dtype: np.dtype
    #: What was wrong with a repaired value, and what was done.
    repair: str = ""

    def compute(self, *arrays: np.ndarray) -> tuple[tuple[np.ndarray, ...], int]:
        """Work on raw ingredients and then constants, which broadcast against each other."""
        clean = [
            each.conversion(each.fills(array.astype(self.dtype, copy=False)))
            for each, array in zip(self.ingredients, arrays, strict=False)
        ]
        constants = [array.astype(self.dtype) for array in arrays[len(clean) :]]
        return self.function(*clean, *constants)

    def apply(self, data: xr.Dataset, source: str) -> xr.Dataset:
        """Give the results on the coordinates of ``data``; lazily, if it is lazy."""
        variables = [data.variables[each.name] for each in self.ingredients]
        is_whole = not any(variable.chunks for variable in variables)
        found = xr.apply_ufunc(
            partial(_reporting, replace(self, constants=()), source, is_whole),
            *variables,
            *self.constants,
            output_core_dims=[[] for _ in self.results],
            dask="parallelized",
            output_dtypes=[self.dtype for _ in self.results],
        )
        result = data.drop_vars(list(data.data_vars))
        for (name, attrs), values in zip(
            self.results.items(), found if isinstance(found, tuple) else [found], strict=True
        ):
            array = blank_without(values.data, [[each.data] for each in variables])
            result[name] = xr.Variable(values.dims, array, attrs, _sources(variables))
        return result


def split_formula(joint: Joint, data: Data, source: str) -> Formula:
    """Give the formula that turns the variables of ``joint`` into its parts."""
    assert joint.split is not None
    variables = require_variables(data, joint.reads, source, joint.title)
    first, units = variables[0].attrs, describe(variables[0], source).units
    shared = {key: value for key, value in first.items() if key in ("units", "grid_mapping")}
    return Formula(
        joint.split.function,
        tuple(Ingredient.of(each.name, describe(each, source), units) for each in variables),
        (),
        {
            n: dict(first) if own is None else {**shared, **own}
            for n, own in joint.split.parts.items()
        },
        floating_type(*variables),
        joint.split.repair,
    )


def _reporting(formula: Formula, source: str, is_whole: bool, *arrays: np.ndarray) -> Any:
    results, repaired = formula.compute(*arrays)
    if repaired:
        with announcing(whole=is_whole):
            note(BlockFinding(source, formula.repair, (), int(repaired), REPAIRS))
    return results if len(results) > 1 else results[0]


def _sources(variables: Sequence[xr.Variable]) -> dict[str, Any]:
    files = [file for each in variables for file in each.encoding.get("sources", [])]
    return {"sources": list(dict.fromkeys(files))} if files else {}


def floating_type(*variables: xr.DataArray) -> np.dtype:
    return np.result_type(np.float32, *(each.dtype for each in variables)).newbyteorder("=")


def require_variables(
    data: xr.DataArray | xr.Dataset, wanted: Sequence[str], source: str, purpose: str
) -> list[xr.DataArray]:
    """Find each wanted variable under any of its usual names."""
    if not isinstance(data, xr.Dataset):
        raise XbiasError(f"{purpose} needs {source} as a Dataset that has {', '.join(wanted)}.")
    held = series_names(data)
    names = [counterpart(name, held, source) for name in wanted]
    if lacking := [name for name, found in zip(wanted, names, strict=True) if found is None]:
        raise XbiasError(
            f"{purpose} needs {' and '.join(lacking)}, but {source} has only {held}. Add or "
            "rename the variables."
        )
    return [data[name] for name in names]
