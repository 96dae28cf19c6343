"""River discharge as an indirect check of precipitation (Van de Velde et al. 2021)."""

from dataclasses import astuple, dataclass, fields, replace
from functools import partial

import numpy as np
import xarray as xr

from xbias.cf.presets import find_preset
from xbias.cf.provenance import NOTE
from xbias.cf.quantity import describe
from xbias.climate_indices.catalogue import PERCENTILES
from xbias.climate_indices.cellwise import Results, SeriesReader, over_cells
from xbias.climate_indices.climate import YearlySeries
from xbias.climate_indices.compute import with_cells
from xbias.climate_indices.samples import SortedRows, mean
from xbias.climate_indices.timeline import Timeline
from xbias.core import validation
from xbias.correction.plan.checks import check_values
from xbias.correction.plan.placing import cells_of, place
from xbias.correction.plan.sources import Source, source_of, tidied
from xbias.errors import XbiasError
from xbias.kernels.pdm import run_pdm

_SPIN_UP_DAYS, _RETURN_PERIOD, _FEWEST_MAXIMA = 365, 20, 5
#: From mm a day on a square kilometre to cubic metres a second.
_TO_DISCHARGE = 1000 / 86_400
_MAY_BE_ZERO = ("cmin", "b", "st")
#: By the side of the median. Hydrologists count from the top, and call the low flow Q99.
_FLOWS = {-1: "low", 0: "median", 1: "high"}
_ATTRS = {
    "discharge": ("discharge", "m3 s-1"),
    "evaporation": ("actual evaporation", "mm/day"),
    "storage": ("water in all stores at the end of the day", "mm"),
    **{
        f"Q{each:g}": (
            f"percentile {each:g} of discharge: the {_FLOWS[np.sign(each - 50)]} "
            f"flow that is exceeded on {100 - each:g} % of days",
            "m3 s-1",
        )
        for each in PERCENTILES
    },
    "Q_T20": ("20-year return level of daily discharge", "m3 s-1"),
}
_NOTES = {
    f"Q{each:g}": f"{_FLOWS[np.sign(each - 50)]} flow, exceeded on {100 - each:g} % of days; "
    f"hydrologists' Q{100 - each:g}"
    for each in PERCENTILES
    if each != 50
}


@dataclass(frozen=True, kw_only=True)
class PDM:
    """The Probability Distributed Model of rainfall and runoff, without snow.

    The defaults are those of the Grote Nete in Van de Velde et al. (2021).

    Parameters
    ----------
    cmax, cmin, b : float, default 354.7, 0.001 and 0.1225
        Soil capacities follow a Pareto distribution from ``cmin`` to ``cmax`` mm, with exponent
        ``b``.
    be : float, default 1
        With S of at most Smax mm in the soil, evaporation is ``PET (1 - (1 - S / Smax)^be)``.
    k1, k2 : float, default 40 and 15
        The time constants in hours of the two linear stores that runoff passes.
    kb : float, default 2642
        Drainage passes a cubic store, whose G mm give ``G^3 / kb`` mm an hour.
    kg, st, bg : float, default 5513, 0 and 1
        Drainage from the soil is ``(S - st)^bg / kg`` mm an hour.
    delay : int, default 7
        The hours that the flow takes to reach the outlet.
    area : float, default 385
        The area of the catchment in km².

    References
    ----------
    Moore (2007), The PDM rainfall-runoff model, Hydrol. Earth Syst. Sci. 11, 483-499.
    Van de Velde et al. (2021), doi:10.3390/w13111573.
    """

    cmax: float = 354.7
    cmin: float = 0.001
    b: float = 0.1225
    be: float = 1
    k1: float = 40
    k2: float = 15
    kb: float = 2642
    kg: float = 5513
    st: float = 0
    bg: float = 1
    delay: int = 7
    area: float = 385

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self) if each.name != "delay"):
            least = 0 if name in _MAY_BE_ZERO else 1e-9
            validation.settle(
                self, **{name: validation.number(name, getattr(self, name), least, 1e12)}
            )
        validation.settle(self, delay=validation.whole_number("delay", self.delay, 0, 10_000))
        if self.cmin >= self.cmax:
            raise XbiasError(f"cmin={self.cmin} must be under cmax={self.cmax}.")

    def run(self, pr: xr.DataArray, pet: xr.DataArray) -> xr.Dataset:
        """Give the discharge of a catchment; lazily, if either input is lazy.

        Parameters
        ----------
        pr, pet : xarray.DataArray
            Daily precipitation and potential evaporation. ``pet`` must have every day of ``pr``.

        Returns
        -------
        xarray.Dataset
            The daily ``discharge`` in m³/s, and the ``evaporation`` and ``storage`` that close the
            water balance. ``Q1`` to ``Q99.5`` are percentiles of the discharge. So ``Q99`` is the
            high flow, exceeded on one day in 100; hydrologists give that name to the low flow,
            which is ``Q1`` here. ``Q_T20`` is the 20-year level of a Gumbel distribution fitted to
            the yearly maxima.

        Notes
        -----
        Each day's amounts are spread over its hours. The first year is run once beforehand, to
        fill the stores. A missing day has no discharge, and leaves the stores as they were.
        """
        rain, demand = _source(pr, "pr"), _source(pet, "pet")
        demand = place(demand, cells_of(rain), rain.grid, None, "pr")
        readings = [SeriesReader.of(each, "mm/day") for each in (rain, demand)]
        dates, offered = (reading.dates for reading in readings)
        if lacking := int((~np.isin(dates.key, offered.key)).sum()):
            raise XbiasError(
                f"pet ({offered.span}, {offered.calendar}) lacks {lacking:,} days of pr "
                f"({dates.span}, {dates.calendar}). Give both the same dates."
            )
        timeline = Timeline.of(dates, tuple(range(1, 13)), np.unique(dates.year))
        task = partial(self._simulate, timeline, np.searchsorted(offered.key, dates.key))
        found = over_cells(task, readings, needed=2).unpack({"time": np.sort(rain.data[rain.time])})
        for name, (long_name, units) in _ATTRS.items():
            found[name].attrs = {"long_name": long_name, "units": units}
        for name, note in _NOTES.items():
            found[name].attrs[NOTE] = note
        found.attrs["Q99"] = _NOTES["Q99"]
        return with_cells(found, rain)

    def _simulate(
        self, timeline: Timeline, days: np.ndarray, rain: np.ndarray, pet: np.ndarray
    ) -> Results:
        out = np.empty((3, *rain.shape))
        parameters, spin_up = np.array(astuple(self)[:10], float), min(_SPIN_UP_DAYS, len(days))
        run_pdm(rain, np.take(pet, days, axis=1), parameters, self.delay, spin_up, out)
        out[0] *= self.area * _TO_DISCHARGE
        results: Results = {n: (("time",), each) for n, each in zip(_ATTRS, out, strict=False)}
        found = SortedRows.of(out[0]).quantiles(np.array(PERCENTILES) / 100)
        results |= {f"Q{p:g}": ((), each) for p, each in zip(PERCENTILES, found.T, strict=True)}
        maxima = YearlySeries(timeline, out[0]).extreme(np.fmax)
        return results | {"Q_T20": ((), gumbel_level(maxima, _RETURN_PERIOD))}


def gumbel_level(maxima: np.ndarray, years: float) -> np.ndarray:
    """Give the return level of each row of yearly maxima, by L-moments."""
    sample = SortedRows.of(maxima)
    first = mean(sample.values)
    second = 2 * mean(sample.values * np.arange(maxima.shape[1])) / (sample.count - 1) - first
    level = first - second / np.log(2) * (np.euler_gamma + np.log(-np.log(1 - 1 / years)))
    return np.where(sample.count >= _FEWEST_MAXIMA, level, np.nan)


def _source(data: xr.DataArray, role: str) -> Source:
    tidy = tidied(**{role: data}).get(role)
    if not isinstance(tidy, xr.DataArray):
        raise XbiasError(f"{role} must be a DataArray, not {type(data).__name__}. Select one.")
    quantity = replace(describe(tidy, role), preset=find_preset(role, {}))
    if quantity.units is None:
        raise XbiasError(f"{role} has no units. Set its 'units' attribute, such as to 'mm/day'.")
    source = source_of(tidy, quantity, tidy)
    if source.dates.step != "daily":
        raise XbiasError(f"{role} is {source.dates.step}, but the model needs daily amounts.")
    if tidy.chunks is None:
        check_values(source)
    return source
