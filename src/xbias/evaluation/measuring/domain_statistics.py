"""Boiling one variable's cells down to what a report shows, a piece of the domain at a time."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise, product
from math import ceil, prod, sqrt
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.climate_indices import samples
from xbias.climate_indices.catalogue import LABELS, MONTHS, SEASONS, Subject
from xbias.climate_indices.cellwise import PACKED, PackedResults
from xbias.compute.budget import within
from xbias.compute.computing import kept
from xbias.correction.plan.placing import cells_of
from xbias.errors import XbiasError, warn
from xbias.evaluation.measuring import moments
from xbias.evaluation.measuring.comparison import Comparison
from xbias.evaluation.measuring.damage.displacement import Displacement, displacements
from xbias.evaluation.measuring.damage.scoring import scores_and_example
from xbias.evaluation.measuring.exceedance import Exceedance
from xbias.evaluation.measuring.geography import Geography, Site
from xbias.evaluation.measuring.layout import MapLayout
from xbias.evaluation.measuring.patches import Patch, patches_of
from xbias.evaluation.measuring.spatial import SpatialStatistics, spatial_statistics
from xbias.evaluation.scores import ks_test

#: A map shows every n-th row and column, so that it has no more cells than this.
_MOST_MAP_CELLS = 90_000
_MOST_SITES = 4
_LEAST_COVER = 0.9
#: Results are this many times their own size while they are being summed.
_WORKING_COPIES = 4
MAPPED_SCORES = ("perkins", "perkins_wet_spells", "perkins_dry_spells")
_CURVES = ("monthly", "quantiles", "dry_spells", "wet_spells")
_SUMMARY = ("ref", "value", "size", "bias", "mae", "rmse", "mape", "correlation", "std_ratio")


class NoDataError(XbiasError):
    """No cell has data in both ref and raw."""


@dataclass(frozen=True, eq=False)
class Standout:
    """The cell in which something is largest."""

    size: float
    name: str
    #: Gives that cell's results whose names start with a group, such as "checks/".
    results: Callable[[str], xr.Dataset]


@dataclass(frozen=True, eq=False)
class DomainStatistics:
    """Area-weighted figures of the whole domain, maps, and the curves of a few places."""

    comparison: Comparison
    geography: Geography
    cells: int
    #: Each index against ref's, and each signal against raw's: (data, index).
    summary: xr.Dataset
    signal: xr.Dataset | None
    scores: xr.Dataset
    #: The domain's yearly indices (data, index, year), and their tests against ref's.
    yearly: xr.DataArray
    tests: xr.Dataset
    #: Counts, summed over the cells.
    counts: xr.Dataset
    #: By name and by correction, the cell that stands out most.
    worst: dict[str, dict[str, Standout]]
    #: By check and by series, how far the cells are from their limits.
    exceedances: dict[str, dict[str, Exceedance]]
    #: The same for the checks of damage, whose parts are the calendar years. Only corrections.
    damage: dict[str, dict[str, Exceedance]]
    #: By check of damage, the share of the area that fails it in some year.
    damaged: xr.Dataset
    #: The mean and the extreme of every year of the model's record, and the errors by month.
    record: xr.Dataset
    monthly_errors: xr.Dataset
    #: Curves by name: of the domain, of each site, and of each band of height.
    domain: xr.Dataset
    sites: dict[str, xr.Dataset]
    bands: dict[str, xr.Dataset]
    #: (data, *cells) by index, of every ``stride``-th cell. Signals are called "change in ...",
    #: and a check's errors, as multiples of their limits, "excess of ...".
    maps: dict[str, np.ndarray]
    stride: int
    #: The cells in which every series has data, and the bytes that reading some again may take.
    has_data: np.ndarray
    memory: int

    @property
    def subject(self) -> Subject:
        return self.comparison.subject

    @property
    def methods(self) -> list[str]:
        return self.comparison.names[2:]

    def extent(self, share: float) -> str:
        """Say what a share of the domain is, as "in 3 % of the area"."""
        figure = f"{100 * share:.0f}" if share >= 0.01 else "under 1"
        return (
            f"in {figure} % of the area"
            if self.geography.is_grid
            else f"at {figure} % of the sites"
        )

    @cached_property
    def layout(self) -> MapLayout:
        return MapLayout.of(self.geography, self.stride)

    @cached_property
    def _patches(self) -> list[tuple[Patch, Comparison]]:
        comparison = self.comparison
        parts = [(comparison, self.geography, self.has_data)] * (not comparison.windows)
        for window, land in comparison.windows:
            geography = geography_of(window)
            parts.append((window, geography, geography.spread(land)))
        return [
            (patch, of) for of, cells, land in parts for patch in patches_of(of.scored, cells, land)
        ]

    @cached_property
    def spatial(self) -> SpatialStatistics | None:
        """How the cells go together, in a few patches that are read again for it."""
        patches = [patch for patch, _ in self._patches]
        with within(self.memory):
            return spatial_statistics(patches, self.subject, self.comparison.names, self.memory)

    @cached_property
    def displaced(self) -> dict[str, Displacement | None]:
        """By correction, whether its maps lie beside raw's. A part of a patch is read for it."""
        if not self._patches or not self.geography.is_grid:
            return {}
        patch, of = max(self._patches, key=lambda each: each[0].has_data.sum())
        return dict(zip(self.methods, displacements(patch, of.paired), strict=False))


@dataclass(frozen=True, eq=False)
class ViewOptions:
    """What the user chose to see, and the memory in bytes that reading may take."""

    sites: Sequence[Site] | None
    elevation: Data | None
    memory: int
    #: The indices or scores to map, in place of the usual ones.
    mapped: tuple[str, ...] = ()


def labels_of(comparison: Comparison) -> dict[str, Any]:
    years = {"year": comparison.period.years, "record": comparison.record_years}
    return LABELS | {"data": comparison.names, **years}


def main_indices(subject: Subject) -> list[str]:
    """Name the indices that a report maps."""
    counts = {"pr": ["WetDays"], "tasmin": ["FD"], "tasmax": ["TX25"]}
    return ["mean", subject.extreme, *counts.get(subject.family, ["IQR"])]


def geography_of(comparison: Comparison) -> Geography:
    return Geography(cells_of(comparison.ref), comparison.ref.grid)


def summarise(comparison: Comparison, view: ViewOptions) -> DomainStatistics:
    """Read the inputs once, and keep nothing that grows with the grid but small maps."""
    tally = _DomainTally(comparison, view)
    variable = comparison.packed.variable
    dims = tally.geography.dims
    variable = variable.transpose(*dims, ..., PACKED)
    per_cell = comparison.bytes_per_cell + _WORKING_COPIES * 8 * variable.shape[-1]
    members = prod(variable.shape[len(dims) : -1])
    with within(view.memory), kept({PACKED: variable}) as stored:
        for piece in _pieces(variable, dims, max(view.memory // 2 // (per_cell * members), 1)):
            values = stored[PACKED][piece].values
            with np.errstate(all="ignore"):
                tally.add(piece, values.reshape(-1, members, values.shape[-1]))
    return tally.finish()


def _pieces(
    variable: xr.Variable, dims: tuple[Hashable, ...], most: int
) -> Iterator[tuple[slice, ...]]:
    """Cut the cells into blocks of whole chunks, with about ``most`` cells or one chunk in each."""
    chunks = [variable.chunksizes.get(dim, (1,) * variable.sizes[dim]) for dim in dims]
    cuts: list[list[slice]] = []
    for axis in reversed(range(len(dims))):
        room = most // prod(max(sizes) for sizes in chunks[:axis])
        edges = np.cumsum((0, *chunks[axis]))
        edges = np.append(edges[: -1 : max(room // max(chunks[axis]), 1)], edges[-1])
        cuts.insert(0, [slice(*ends) for ends in pairwise(edges.tolist())])
        most //= int(np.diff(edges).max())
    return product(*cuts)


@dataclass
class _WeightedSums:
    """Weighted sums of named arrays, added up over the pieces."""

    totals: dict[Any, dict[str, xr.Variable]] = field(default_factory=dict)

    def add(self, key: Any, sums: dict[str, xr.Variable]) -> None:
        known = self.totals.get(key)
        self.totals[key] = {n: known[n] + sums[n] for n in sums} if known else sums

    def add_mean(self, key: Any, values: xr.Variable, weights: np.ndarray) -> None:
        present = ~np.isnan(values.data)
        sums = {"total": np.where(present, values.data, 0), "weight": present}
        dims = values.dims[1:]
        self.add(
            key,
            {n: xr.Variable(dims, np.einsum("c,c...->...", weights, x)) for n, x in sums.items()},
        )

    def mean(self, key: Any) -> xr.Variable:
        sums = self.totals[key]
        return sums["total"] / sums["weight"].where(sums["weight"] > 0)


class _DomainTally:
    def __init__(self, comparison: Comparison, view: ViewOptions) -> None:
        self.comparison, self.geography = comparison, geography_of(comparison)
        self.labels, self.sums = labels_of(comparison), _WeightedSums()
        shape = self.geography.shape
        self.numbers = np.arange(prod(shape)).reshape(shape)
        self.band, self.band_names = self.geography.bands(view.elevation)
        few = range(prod(shape)) if prod(shape) <= _MOST_SITES else ()
        self.chosen = list(map(self.geography.find, view.sites)) if view.sites else list(few)
        self.stride = ceil(sqrt(prod(shape) / _MOST_MAP_CELLS)) if self.geography.is_grid else 1
        self.maps: dict[str, np.ndarray] = {}
        #: Cells that stand out, or were chosen: a value, the cell's number, and its results.
        self.kept: dict[Any, tuple[float, int, np.ndarray]] = {}
        self.cells, self.has_data, self.memory = 0, np.zeros(shape, bool), view.memory
        self.mapped = view.mapped or (*main_indices(comparison.subject), *SEASONS, *MAPPED_SCORES)
        self.exceedances: dict[str, dict[str, Exceedance]] = {}
        self.damage: dict[str, dict[str, Exceedance]] = {}

    def _unpack(self, rows: np.ndarray, group: str = "") -> xr.Dataset:
        packed = PackedResults(xr.Variable(("cell", PACKED), rows), self.comparison.packed.shapes)
        return packed.unpack(self.labels, group)

    def add(self, piece: tuple[slice, ...], values: np.ndarray) -> None:
        """Take (cells, members, results). Each member counts as a cell of its own."""
        members = values.shape[1]
        has_data = ~np.isnan(values[..., 0].ravel())
        if not has_data.any():
            return
        rows = values.reshape(-1, values.shape[-1])[has_data]
        cell, weights, band = (
            np.repeat(np.ravel(each[piece]), members)[has_data]
            for each in (self.numbers, self.geography.weights, self.band)
        )
        self.cells += len(np.unique(cell))
        indices, skill, signal, checks = (
            self._unpack(rows, f"{group}/") for group in ("indices", "scores", "signal", "checks")
        )
        self.has_data.flat[cell[~np.isnan(indices["mean"].values).any(axis=1)]] = True
        yearly = self._yearly(indices)
        fields = self._fields(indices, yearly)
        self._add_pairs("summary", fields, 0, weights)
        # Only observed years, so that every series is the mean of the same stations.
        self.sums.add_mean("yearly", yearly.where(yearly[:, 0].notnull()), weights)
        for name, score in skill.data_vars.items():
            self.sums.add_mean(("score", name), score.variable, weights)
        self.sums.add("counts", {str(n): c.variable.sum("cell") for n, c in checks.items()})
        for name in set(_CURVES) & set(indices):
            curve = indices[name].variable
            self.sums.add_mean(("domain", name), curve.where(curve[:, 0].notnull()), weights)
        for number in np.unique(band[band >= 0]):
            self.sums.add_mean(
                ("band", number), indices["monthly"].variable, weights * (band == number)
            )

        for name, errors in self._unpack(rows, "monthly/").items():
            self.sums.add_mean(("monthly", name), errors.variable, weights)
        for name, years in self._unpack(rows, "record/").items():
            self.sums.add_mean(("record", name), years.variable, weights)

        found = dict(zip(self.field_names, np.moveaxis(fields.data, 2, 0), strict=True))
        found |= {str(name): score.values for name, score in skill.items()}
        shown = {name: found[name] for name in self.mapped if name in found}
        shown |= self._add_departures(self._unpack(rows, "departures/"), weights, cell)
        shown |= self._add_damage(self._unpack(rows, "damage/"), weights, cell)
        standouts = {name: checks[name].values for name in ("highest_reach", "lowest_reach")}
        for name, sign in (("highest", 1), ("lowest", -1)):
            known = np.fmax(*(sign * checks[n].values[:, 1] for n in (name, f"{name}_observed")))
            standouts[f"{name}_known"] = np.broadcast_to(known[:, None], checks[name].shape)
        standouts |= {n: np.abs(each) for n, each in shown.items() if n.startswith("excess of ")}
        if signal:
            self.signal_names = [str(name) for name in signal]
            self._add_pairs("signal", signal.to_dataarray("index").variable, 1, weights)
            shown |= {f"change in {n}": signal[n].values for n in self.mapped if n in signal}
            standouts["signal"] = np.abs(signal["mean"].values - signal["mean"].values[:, 1:2])
        self._draw(cell, shown)
        for name, sizes in standouts.items():
            for number, method in enumerate(self.comparison.names[2:], 2):
                self._keep((name, method), sizes[:, number], cell, rows)
        self._keep("lowest mean", -indices["mean"].values[:, 0], cell, rows)
        self._keep("highest mean", indices["mean"].values[:, 0], cell, rows)
        self._keep("largest error", skill["quantile_mae"].values[:, 2], cell, rows)
        for number in self.chosen:
            self._keep(number, np.where(cell == number, 0.0, np.nan), cell, rows)

    def _add_departures(
        self, departures: xr.Dataset, weights: np.ndarray, cell: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Add up each check, and give each cell's largest error as a multiple of its limit."""
        largest = {}
        for check, found in departures.items():
            values, known = found.values, self.exceedances.setdefault(str(check), {})
            for number, name in enumerate(self.comparison.names[1:], 1):
                new = Exceedance.of(values[:, number], weights, cell)
                known[name] = known[name] + new if name in known else new
            high, low = (each.reduce(values[:, :, 0], axis=-1) for each in (np.fmax, np.fmin))
            largest[f"excess of {check}"] = np.where(high >= -low, high, low)
        return largest

    def _add_damage(
        self, damage: xr.Dataset, weights: np.ndarray, cell: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Add up each check by year, and give each cell's largest score."""
        largest = {}
        for check, found in damage.items():
            scores, known = (
                scores_and_example(found.values)[0],
                self.damage.setdefault(str(check), {}),
            )
            for number, name in enumerate(self.comparison.names[2:], 2):
                new = Exceedance.of(scores[:, number, None], weights, cell)
                known[name] = known[name] + new if name in known else new
            largest[f"excess of {check}"] = worst = np.fmax.reduce(scores, axis=-1)
            self.sums.add_mean(
                ("damaged", check), xr.Variable(("cell", "data"), 1.0 * (worst > 1)), weights
            )
        return largest

    def _yearly(self, indices: xr.Dataset) -> xr.Variable:
        self.yearly_names = [str(name) for name in indices if "year" in indices[name].dims]
        stacked = np.stack([indices[name].values for name in self.yearly_names], axis=2)
        return xr.Variable(("cell", "data", "index", "year"), stacked)

    def _fields(self, indices: xr.Dataset, yearly: xr.Variable) -> xr.Variable:
        """Give every index as one number a cell."""
        columns = {str(n): each.values for n, each in indices.items() if each.ndim == 2}
        typical = np.moveaxis(samples.mean(yearly.data), -1, 0)
        columns |= dict(zip(self.yearly_names, typical, strict=True))
        del columns["annual"]
        for names, curve in ((SEASONS, "seasonal"), (MONTHS, "monthly")):
            columns |= dict(zip(names, np.moveaxis(indices[curve].values, -1, 0), strict=True))
        self.field_names = list(columns)
        return xr.Variable(("cell", "data", "index"), np.stack(list(columns.values()), axis=2))

    def _add_pairs(self, key: str, values: xr.Variable, against: int, weights: np.ndarray) -> None:
        values = values.transpose("cell", "data", "index")
        area = xr.Variable("cell", weights)
        self.sums.add(key, moments.sums_of(values[:, against], values, area, ["cell"]))

    def _draw(self, cell: np.ndarray, shown: dict[str, np.ndarray]) -> None:
        shape = self.geography.shape or (1,)
        index = np.array(np.unravel_index(cell, shape))
        drawn = (index % self.stride == 0).all(axis=0)
        size = tuple(ceil(each / self.stride) for each in shape)
        flat = np.ravel_multi_index(tuple(index[:, drawn] // self.stride), size)
        places, inverse, members = np.unique(flat, return_inverse=True, return_counts=True)
        for name, values in shown.items():
            if name not in self.maps:
                self.maps[name] = np.full((values.shape[1], *size), np.nan, np.float32)
            for row, column in zip(self.maps[name], values[drawn].T, strict=True):
                row.flat[places] = np.bincount(inverse, column, len(places)) / members

    def _keep(self, key: Any, values: np.ndarray, cell: np.ndarray, rows: np.ndarray) -> None:
        if not np.isnan(values).all():
            at = np.nanargmax(values)
            if key not in self.kept or values[at] > self.kept[key][0]:
                self.kept[key] = float(values[at]), int(cell[at]), rows[at].copy()

    def _results(self, key: Any, group: str = "") -> xr.Dataset:
        return self._unpack(self.kept[key][2][None], group).isel(cell=0)

    def _scored(self, key: str, names: list[str]) -> xr.Dataset:
        found = moments.scores_of(self.sums.totals[key])
        coords = {"data": self.comparison.names, "index": names}
        table = xr.Dataset({n: found[n].transpose("data", "index") for n in _SUMMARY}, coords)
        return table.isel(index=table["ref"].notnull().any("data").values)

    def _labelled(self, variables: dict[Any, xr.Variable]) -> xr.Dataset:
        found = xr.Dataset(variables)
        return found.assign_coords({d: v for d, v in self.labels.items() if d in found.dims})

    def _means(self, kind: str) -> dict[Any, xr.Variable]:
        keys = [key for key in self.sums.totals if isinstance(key, tuple) and key[0] == kind]
        return {key[1]: self.sums.mean(key) for key in keys}

    def _record(self, name: str) -> xr.Variable:
        """Leave out the years that lack many cells, whose mean would be that of other places."""
        area = self.sums.totals["record", name]["weight"]
        return self.sums.mean(("record", name)).where(area >= _LEAST_COVER * area.max("record"))

    def _sites(self) -> dict[str, xr.Dataset]:
        sites, seen = {}, set()
        for key in self.chosen or ("lowest mean", "highest mean", "largest error"):
            if key in self.kept and (cell := self.kept[key][1]) not in seen:
                seen.add(cell)
                name = self.geography.name(cell) + ("" if self.chosen else f"\n({key})")
                sites[name] = self._results(key, "indices/")
            elif self.chosen and key not in self.kept and len(self.chosen) < self.numbers.size:
                warn(f"There is no data at the site {self.geography.name(int(key))}.")
        return sites

    def finish(self) -> DomainStatistics:
        comparison = self.comparison
        if not self.cells:
            raise NoDataError(
                f"No cell of {comparison.subject.quantity.name!r} has data in both ref and raw "
                f"over {comparison.period.dates.span}. Check the files with xbias inspect."
            )
        summary = self._scored("summary", self.field_names)
        errors = summary["mae"]
        before = errors.sel(data="raw", drop=True)
        summary = summary.assign(moments.residuals(summary["size"], before, errors))
        yearly = self._labelled({"yearly": self.sums.mean("yearly")})["yearly"]
        yearly = yearly.assign_coords(index=self.yearly_names)
        worst: dict[str, dict[str, Standout]] = {}
        for key, (value, cell, _) in self.kept.items():
            if isinstance(key, tuple):
                found = Standout(value, self.geography.name(cell), partial(self._results, key))
                worst.setdefault(key[0], {})[key[1]] = found
        return DomainStatistics(
            comparison,
            self.geography,
            self.cells,
            summary,
            self._scored("signal", self.signal_names) if comparison.change else None,
            comparison.subject.labelled(self._labelled(self._means("score"))),
            yearly,
            ks_test(yearly.sel(data="ref", drop=True), yearly[1:]),
            self._labelled(self.sums.totals["counts"]),
            worst,
            self.exceedances,
            self.damage,
            self._labelled(self._means("damaged")),
            self._labelled({name: self._record(name) for name in self._means("record")}),
            self._labelled(self._means("monthly")),
            self._labelled(self._means("domain")),
            self._sites(),
            {
                self.band_names[number]: self._labelled({"monthly": curve})
                for number, curve in sorted(self._means("band").items())
            },
            self.maps,
            self.stride,
            self.has_data,
            self.memory,
        )
