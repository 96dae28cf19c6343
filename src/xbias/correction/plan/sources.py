"""From the objects that a user passes to checked sources of one variable each."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, holds_dates, time_dim
from xbias.cf.calendars import Dates, dates_of
from xbias.cf.from_pandas import from_pandas
from xbias.cf.presets import find_preset, synonyms, usual_name
from xbias.cf.provenance import describe_origin, sources_of
from xbias.cf.quantity import Quantity, describe
from xbias.cf.refusals import require_correctable
from xbias.cf.runs import run_of
from xbias.cf.tidy import tidy
from xbias.errors import XbiasError, option, suggestion, warn
from xbias.space.regrid import Regrid


@dataclass(frozen=True, eq=False)
class Source:
    """One variable of ref, hist or sim."""

    data: xr.DataArray
    time: Hashable
    dates: Dates
    quantity: Quantity
    #: Every coordinate that came with it, which includes bounds if it came from a Dataset.
    coords: xr.Dataset
    origin: str
    files: tuple[str, ...]
    #: The model, member and experiment, as far as it states them.
    run: Mapping[str, str]
    #: What it was before any selection or regridding, and the regridding with its target.
    earlier: "Source | None" = None
    regridding: tuple[Regrid, Any] | None = None
    before_regridding: "Source | None" = None
    #: If it was cut to a region: what it was before, and the cells that were kept.
    cut_from: "tuple[Source, dict[Hashable, Any]] | None" = None

    @property
    def as_read(self) -> "Source":
        return self.earlier or self

    def changed(self, **changes: Any) -> "Source":
        return replace(self, earlier=self.as_read, **changes)

    @property
    def role(self) -> str:
        return self.quantity.role

    @property
    def grid(self) -> xr.Dataset:
        """The coordinates of its cells, with their bounds."""
        grid = self.data.coords.to_dataset().drop_dims([self.time])
        return with_bounds(grid, self.coords)

    def with_data(self, data: xr.DataArray) -> "Source":
        return self.changed(data=data)

    def as_role(self, role: str) -> "Source":
        return self.changed(quantity=replace(self.quantity, role=role))

    def select(self, keep: np.ndarray) -> "Source":
        """Keep the steps where the boolean ``keep`` is true."""
        index = np.flatnonzero(keep)
        if len(index) == len(keep):
            return self
        is_run = index[-1] - index[0] + 1 == len(index)
        steps = slice(index[0], index[-1] + 1) if is_run else index
        return self.changed(data=self.data.isel({self.time: steps}), dates=self.dates[steps])


def with_bounds(dataset: xr.Dataset, *donors: xr.Dataset) -> xr.Dataset:
    """Add the bounds that its coordinates name, from a donor that has those same coordinates."""
    for name, coordinate in list(dataset.coords.variables.items()):
        bounds = coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))
        for donor in donors:
            if (
                bounds in dataset.variables
                or bounds not in donor.coords
                or name not in donor.coords
            ):
                continue
            if donor[name].variable.equals(coordinate):
                dataset = dataset.assign_coords({bounds: donor[bounds].variable})
    return dataset


def tidied(**inputs: Data | None) -> dict[str, Data]:
    """Tidy the inputs that were given, by role."""
    inputs = from_pandas(inputs)
    for role, data in inputs.items():
        if not isinstance(data, xr.DataArray | xr.Dataset | None):
            raise XbiasError(
                f"{role} must be an xarray DataArray or Dataset, not {type(data).__name__}. "
                "Read files with xbias.open."
            )
    return {role: tidy(data, role) for role, data in inputs.items() if data is not None}  # type: ignore[type-var]


def require_ref(ref: Data | None) -> None:
    if ref is None:
        raise XbiasError("ref is None. Pass the observations, as read by xbias.open.")


def series_names(dataset: xr.Dataset) -> list[Hashable]:
    """List the variables that are numbers along a time axis."""
    dated = {dim for dim in dataset.dims if dim in dataset.coords and holds_dates(dataset[dim])}
    return [
        name
        for name, variable in dataset.data_vars.items()
        if dated & set(variable.dims)
        and variable.dtype.kind in "fiu"
        and not {"flag_masks", "flag_values"} & set(variable.attrs)
    ]


def counterpart(name: Hashable, names: list[Hashable], role: str) -> Hashable | None:
    """Find the variable called ``name``, or else by another usual name of the same variable."""
    if name in names:
        return name
    alike = [other for other in names if synonyms(other) == synonyms(name)]
    if len(alike) > 1:
        raise XbiasError(f"Any of {alike} in {role} could be {name!r}. Select or rename one.")
    return alike[0] if alike else None


def shared_variables(inputs: dict[str, Data], *, trusted: bool = False) -> list[dict[str, Source]]:
    """Pair up the variables of tidied inputs. The last input is the model, whose names lead."""
    datasets = {role: data for role, data in inputs.items() if isinstance(data, xr.Dataset)}
    for role, dataset in datasets.items():
        time_dim(dataset, role)
    offered = {role: series_names(dataset) for role, dataset in datasets.items()}
    arrays = [data for data in inputs.values() if isinstance(data, xr.DataArray)]
    wanted = [arrays[-1].name] if arrays else offered[list(inputs)[-1]]
    shared = []
    for name in wanted:
        found = {role: counterpart(name, names, role) for role, names in offered.items()}
        if name is None:
            found = {role: names[0] if len(names) == 1 else None for role, names in offered.items()}
        lacking = [role for role, each in found.items() if each is None]
        if lacking and (arrays or "ref" not in lacking):
            names = offered[lacking[0]]
            raise XbiasError(
                f"{lacking[0]} has no variable {name!r}, only {names}.{suggestion(name, names)} "
                f"Rename it, or {option(f'{lacking[0]}_var', 'pass')}."
            )
        if not lacking:
            shared.append(_sources(inputs, found, trusted))
    if not shared:
        listed = "; ".join(f"{role} has {names}" for role, names in offered.items())
        raise XbiasError(
            f"The inputs share no variable: {listed}. Rename one, or {option('ref_var', 'pass')}."
        )
    return shared


def _sources(
    inputs: dict[str, Data], names: dict[str, Hashable | None], trusted: bool
) -> dict[str, Source]:
    arrays = {
        role: data if isinstance(data, xr.DataArray) else data[names[role]]
        for role, data in inputs.items()
    }
    presets = {role: find_preset(data.name, data.attrs) for role, data in arrays.items()}
    known = {role: preset.name for role, preset in presets.items() if preset}
    if len(set(known.values())) > 1:
        listed = " but ".join(
            f"{role} {arrays[role].name!r} is {kind}" for role, kind in known.items()
        )
        raise XbiasError(f"The inputs hold different variables: {listed}. Select the same one.")
    named = {role: usual_name(data.name, data.attrs) for role, data in arrays.items()}
    named = {role: name for role, name in named.items() if name is not None}
    if len({synonyms(name) for name in named.values()}) > 1:
        listed = ", ".join(f"{role} is {name!r}" for role, name in named.items())
        warn(f"The inputs seem to be different variables: {listed}. If they are not, rename them.")
    return {
        role: source_of(
            data, replace(describe(data, role, *arrays.values()), trusted=trusted), inputs[role]
        )
        for role, data in arrays.items()
    }


def source_of(data: xr.DataArray, quantity: Quantity, parent: Data) -> Source:
    """Check one tidied variable. ``parent`` is the Dataset that it came from, or itself."""
    if data.dtype.kind not in "fiu":
        raise XbiasError(f"The {quantity} holds {data.dtype}, not numbers.")
    if empty := [dim for dim, size in data.sizes.items() if size == 0]:
        raise XbiasError(f"The {quantity} is empty along {empty[0]!r}. Check the selection.")
    name = f"the {quantity}"
    origin = describe_origin(parent, quantity.name)
    coords = parent.coords.to_dataset()
    time, dates = time_dim(data, name), dates_of(data, name)
    if quantity.role in ("ref", "hist", "sim"):
        require_correctable(data, name)
    files = tuple(sources_of(parent))
    return Source(data, time, dates, quantity, coords, origin, files, run_of(parent))
