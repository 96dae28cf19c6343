"""From the objects that a user passes to checked sources of one variable each."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, holds_dates, time_dim
from xbias.cf.calendars import Dates, Period, dates_of, period_keys
from xbias.cf.presets import find_preset, synonyms
from xbias.cf.provenance import describe_observations, sources_of
from xbias.cf.quantity import Quantity, describe
from xbias.cf.screening import check_same_scale, check_units, sample_of, units_doubts
from xbias.cf.tidy import tidy
from xbias.cf.units import conversion
from xbias.errors import XbiasError, suggestion, warn

#: Steps read from a lazy input to check its units before the work starts.
_STEPS_SAMPLED = 120
_VALUES_SAMPLED = 4_000_000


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

    @property
    def role(self) -> str:
        return self.quantity.role

    @property
    def grid(self) -> xr.Dataset:
        """The coordinates of its cells, with their bounds."""
        grid = self.data.coords.to_dataset().drop_dims([self.time])
        return with_bounds(grid, self.coords)

    def with_data(self, data: xr.DataArray) -> "Source":
        return replace(self, data=data)

    def as_role(self, role: str) -> "Source":
        return replace(self, quantity=replace(self.quantity, role=role))

    def select(self, keep: np.ndarray) -> "Source":
        """Keep the steps where the boolean ``keep`` is true."""
        index = np.flatnonzero(keep)
        if len(index) == len(keep):
            return self
        is_run = index[-1] - index[0] + 1 == len(index)
        steps = slice(index[0], index[-1] + 1) if is_run else index
        return replace(self, data=self.data.isel({self.time: steps}), dates=self.dates[steps])


def with_bounds(dataset: xr.Dataset, *donors: xr.Dataset) -> xr.Dataset:
    """Add the bounds that its coordinates name, from a donor that has those same coordinates."""
    for name, coordinate in list(dataset.coords.items()):
        bounds = coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))
        for donor in donors:
            if (
                bounds in dataset.variables
                or bounds not in donor.coords
                or name not in donor.coords
            ):
                continue
            if donor[name].variable.equals(coordinate.variable):
                dataset = dataset.assign_coords({bounds: donor[bounds].variable})
    return dataset


def tidied(**inputs: Data | None) -> dict[str, Data]:
    """Tidy the inputs that were given, by role."""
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


def shared_variables(inputs: dict[str, Data]) -> list[dict[str, Source]]:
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
                f"Rename it, or pass --{lacking[0]}-var."
            )
        if not lacking:
            shared.append(_sources(inputs, found))
    if not shared:
        listed = "; ".join(f"{role} has {names}" for role, names in offered.items())
        raise XbiasError(f"The inputs share no variable: {listed}. Rename one, or pass --ref-var.")
    return shared


def _sources(inputs: dict[str, Data], names: dict[str, Hashable | None]) -> dict[str, Source]:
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
    named = {role: data.name for role, data in arrays.items() if find_preset(data.name, {})}
    if len({synonyms(name) for name in named.values()}) > 1:
        listed = ", ".join(f"{role} is {name!r}" for role, name in named.items())
        warn(f"The inputs seem to be different variables: {listed}. If they are not, rename them.")
    return {
        role: source_of(data, describe(data, role, *arrays.values()), inputs[role])
        for role, data in arrays.items()
    }


def source_of(data: xr.DataArray, quantity: Quantity, parent: Data) -> Source:
    """Check one tidied variable. ``parent`` is the Dataset that it came from, or itself."""
    if data.dtype.kind not in "fiu":
        raise XbiasError(f"The {quantity} holds {data.dtype}, not numbers.")
    if empty := [dim for dim, size in data.sizes.items() if size == 0]:
        raise XbiasError(f"The {quantity} is empty along {empty[0]!r}. Check the selection.")
    name = f"the {quantity}"
    origin = describe_observations(parent, quantity.name)
    coords = parent.coords.to_dataset()
    time, dates = time_dim(data, name), dates_of(data, name)
    return Source(data, time, dates, quantity, coords, origin, tuple(sources_of(parent)))


def check_steps(steps: dict[Quantity, str]) -> None:
    """Refuse anything but inputs that are all daily or all monthly."""
    if set(steps.values()) not in ({"daily"}, {"monthly"}):
        listed = ", ".join(f"{quantity.role} is {step}" for quantity, step in steps.items())
        coarse = any(step != "daily" and "hourly" not in step for step in steps.values())
        period = "MS" if coarse else "1D"
        raise XbiasError(
            f"The inputs must all be daily or all monthly, but {listed}. Aggregate the finer ones "
            f"first, such as with .resample(time='{period}').mean(), or .sum() for amounts, and "
            "mind its units."
        )
    if "monthly" in steps.values() and len({quantity.units for quantity in steps}) > 1:
        for quantity in steps:
            _refuse_bare_amount(quantity)


def _refuse_bare_amount(quantity: Quantity) -> None:
    if quantity.preset is None or not quantity.preset.flux or quantity.units is None:
        return
    quantity.conversion_to(quantity.preset.units)
    try:
        conversion(quantity.units, quantity.preset.units)
    except XbiasError:
        raise XbiasError(
            f"The {quantity} is monthly and in {quantity.units!r}, which may be a total or a daily "
            f"mean. Give its units as '{quantity.units}/month' or '{quantity.units}/day'. "
            f"{quantity.units_remedy}"
        ) from None


def training_period(
    ref: Source, hist: Source, train: Period | None, *, hist_given: bool
) -> tuple[Source, Source]:
    """Cut ref and hist to ``train``; without it, to their common years unless hist was given."""
    if train is not None:
        return within(ref, train), within(hist, train)
    years = [np.unique(source.dates.year) for source in (ref, hist)]
    common = np.intersect1d(years[0], years[1])
    periods = f"ref covers {ref.dates.span} and the model {hist.dates.span}"
    if hist_given:
        if 2 * len(common) < len(np.union1d(*years)):
            warn(
                f"The training periods barely overlap: {periods}. Any change of climate between "
                "them is corrected as if it were bias. Choose common years with train."
            )
        return ref, hist
    if len(common) == 0:
        raise XbiasError(
            f"There are no common years to train on: {periods}. Pass the model's historical run "
            "as hist (--hist)."
        )
    if 2 * len(common) < min(*map(len, years), 20):
        warn(f"The periods barely overlap, in {len(common)} years: {periods}. Pass a longer hist.")
    ref, hist = (source.select(np.isin(source.dates.year, common)) for source in (ref, hist))
    return ref, hist


def years_spanned(*sources: Source) -> str:
    """Give the first and last year in words; by role, if the sources differ."""
    spans = {s.role: f"{s.dates.year.min():04d}-{s.dates.year.max():04d}" for s in sources}
    if len(set(spans.values())) == 1:
        return spans[sources[0].role]
    return ", ".join(f"{span} ({role})" for role, span in spans.items())


def within(source: Source, period: Period, option: str = "train") -> Source:
    """Cut a source to a period, which must lie inside its years."""
    (first, last), dates = period_keys(period, option), source.dates
    keep = (dates.key >= first) & (dates.key <= last)
    if first // 10_000 < dates.year.min() or last // 10_000 > dates.year.max() or not keep.any():
        raise XbiasError(
            f"{option}={period!r} reaches outside the {source.quantity}, which covers "
            f"{dates.span}. Choose years within that."
        )
    return source.select(keep)


def check_values(*sources: Source) -> None:
    """Refuse plainly mislabelled units and warn of doubtful ones, from a sample of each source."""
    if sources:
        samples = [sample_of(_some_steps(source)) for source in sources]
        for doubt in check_samples(samples, [source.quantity for source in sources]):
            warn(doubt)


def check_chunk(arrays: Sequence[np.ndarray], quantities: list[Quantity]) -> None:
    """Check chunks of lazy inputs, whose values could not be seen when the graph was built."""
    samples = [sample_of(array) for array in arrays]
    for sample, quantity in zip(samples, quantities, strict=True):
        check_units(sample, quantity)
    try:
        doubtful = bool(check_samples(samples, quantities))
    except XbiasError:  # In one chunk of desert, even a huge gap can be the truth.
        doubtful = True
    if doubtful:
        # Without figures, so that Python shows it once and not once a chunk.
        listed = ", ".join(f"{quantity.role} in {quantity.units!r}" for quantity in quantities)
        warn(
            f"In some cells the levels of {quantities[0].name!r} suggest mislabelled units "
            f"({listed}). Compare the inputs' means, or run xbias inspect on the files."
        )


def check_against_training(
    values: np.ndarray, quantity: Quantity, table: np.ndarray, trained: Quantity
) -> None:
    """Warn of a sim on another scale than the quantiles of hist that a fit holds."""
    sample, known = sample_of(values), sample_of(table)
    if trained.preset and trained.preset.dry and trained.units:
        known = known[known > trained.amount(trained.preset.dry)]
    try:
        check_same_scale(sample, quantity, known, trained)
        doubtful = set(units_doubts([sample, known], [quantity, trained]))
        doubtful -= set(units_doubts([sample], [quantity]))
    except XbiasError as error:
        doubtful = {str(error)}
    if doubtful:
        warn(
            f"In some cells the {quantity} is on another scale than the model that the fit was "
            f"trained on: {quantity.units!r} may be the wrong units. {quantity.units_remedy}"
        )


def check_samples(samples: list[np.ndarray], quantities: list[Quantity]) -> list[str]:
    pairs = list(zip(samples, quantities, strict=True))
    for pair in pairs:
        check_units(*pair)
    for one, other in pairwise(pairs):
        check_same_scale(*one, *other)
    return units_doubts(samples, quantities)


def _some_steps(source: Source) -> np.ndarray:
    data = source.data
    if data.chunks is None:
        return data.values
    # A run of steps, because each chunk that is touched has to be read whole.
    count = int(np.clip(_VALUES_SAMPLED * len(source.dates) // data.size, 1, _STEPS_SAMPLED))
    if data.size <= _VALUES_SAMPLED:
        count = len(source.dates)
    start = (len(source.dates) - count) // 2
    return data.isel({source.time: slice(start, start + count)}).values


def check_inputs(**inputs: Data | None) -> None:
    """Check the values of inputs given by role, as a command does before its long work."""
    for sources in shared_variables(tidied(**inputs)):
        check_values(*sources.values())
