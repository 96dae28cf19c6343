"""Correcting tasmin and tasmax together, through the daily range (Campbell et al. 2024)."""

import json
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import Period
from xbias.cf.provenance import provenance
from xbias.cf.quantity import describe
from xbias.cf.units import Conversion
from xbias.derived.formula import Formula, Ingredient, floating_type, require_variables
from xbias.errors import XbiasError
from xbias.methods.assembly import assembled
from xbias.methods.inputs import (
    Data,
    check_values,
    counterpart,
    require_ref,
    series_names,
    shared_variables,
    tidied,
)
from xbias.methods.method import Method
from xbias.methods.one_step import correct
from xbias.methods.qdm import QDM
from xbias.methods.registry import make_method
from xbias.methods.series import Series
from xbias.methods.tables import Context, Tables
from xbias.methods.training import flag_attributes
from xbias.space.regrid import Regrid

EXTREMES = ("tasmin", "tasmax")
TEMPERATURES = (*EXTREMES, "tas")
_ROLLING = (20, 5)
#: The range does not take these over: they describe a variable's own values, or QDM lacks them.
FOR_TASMIN_ALONE = frozenset(
    {"kind", "bounds", "transform", "occurrence", "preserve_mean", "tail", "tau", "detrend"}
)
_SWAPPED = "tasmin was above tasmax, and the two were swapped"


@dataclass(frozen=True, kw_only=True)
class RangeQDM(QDM):
    """QDM that ignores observed ranges under the model's least of that month and cell."""

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        if ref.steps.dates is None:
            # A pool's merged sample has neither cells nor dates to take a minimum over.
            return super()._train(ref, hist, context)
        months = hist.steps.dated.month
        least = np.full((len(hist.values), 13), np.nan)
        for month in np.unique(months):
            least[:, month] = np.fmin.reduce(hist.values[:, months == month], axis=1)
        too_small = ref.values < least[:, ref.steps.dated.month]
        ref = ref.with_values(np.where(too_small, np.nan, ref.values))
        return super()._train(ref, hist, context) | {"samples": np.minimum(ref.counts, hist.counts)}


def recipe_methods(options: Mapping[str, Any]) -> dict[str, Method]:
    """Give the methods for "tasmin" and for "dtr", the daily range."""
    lowest = make_method("dqm", {"rolling": _ROLLING, **options})
    shared = {
        each.name: getattr(lowest, each.name)
        for each in fields(QDM)
        if each.name not in FOR_TASMIN_ALONE
    }
    if isinstance(regrid := lowest.regrid, Regrid) and regrid.lapse_rate is not None:
        rates = [regrid._given_rate(name) for name in EXTREMES]
        gap = None if None in rates else rates[1] - rates[0]
        shared["regrid"] = replace(regrid, lapse_rate=gap)
    return {"tasmin": lowest, "dtr": RangeQDM(kind="+", **shared)}


def range_formula(data: xr.Dataset, source: str) -> Formula:
    """Turn tasmin and tasmax into "tasmin" and "dtr", both in the units of tasmin."""
    pair = require_variables(data, EXTREMES, source, "The temperature recipe")
    quantities = [describe(each, source) for each in pair]
    units = quantities[0].units
    spread = {"long_name": "daily temperature range"} | {
        key: value for key, value in pair[0].attrs.items() if key in ("units", "grid_mapping")
    }
    return Formula(
        _lowest_and_range,
        tuple(Ingredient.of(v.name, q, units) for v, q in zip(pair, quantities, strict=True)),
        (),
        {"tasmin": dict(pair[0].attrs), "dtr": spread},
        floating_type(*pair),
        _SWAPPED,
    )


def _lowest_and_range(low: np.ndarray, high: np.ndarray) -> tuple[tuple[np.ndarray, ...], int]:
    swapped = low > high
    return (np.where(swapped, high, low), np.abs(high - low)), int(np.count_nonzero(swapped))


@dataclass(frozen=True)
class Temperature:
    """One result of the recipe: tasmin plus a share of the range, in sim's own units."""

    share: float
    conversion: Conversion

    def values(self, tasmin: Any, dtr: Any) -> Any:
        return self.conversion(tasmin + self.share * dtr) if self.share else tasmin

    def flags(self, tasmin: Any, dtr: Any) -> Any:
        return tasmin | dtr if self.share else tasmin


def results_for(sim: xr.Dataset, wanted: Collection[str]) -> dict[Hashable, Temperature]:
    """Give the wanted ones of ``TEMPERATURES``, under the names that sim has for them."""
    held = series_names(sim)
    lowest = describe(sim[counterpart("tasmin", held, "sim")], "sim")
    results = {}
    for usual, share in zip(TEMPERATURES, (0, 1, 0.5), strict=True):
        if usual in wanted:
            name = counterpart(usual, held, "sim") or usual
            units = describe(sim[name], "sim").units if name in held else None
            results[name] = Temperature(share, lowest.conversion_to(units or lowest.units))
    return results


def recombined(
    sim: xr.Dataset, low: xr.Dataset, spread: xr.Dataset, results: Mapping[Hashable, Temperature]
) -> xr.Dataset:
    """Build and label the temperatures from the corrected "tasmin" and "dtr"."""
    tasmin, dtr = low["tasmin"].variable, spread["dtr"].variable
    settings = {"tasmin": tasmin.attrs["bc_settings"], "range": dtr.attrs["bc_settings"]}
    recombination = low.drop_vars(list(low.data_vars))
    for name, result in results.items():
        attrs = dict(tasmin.attrs)
        if result.share:
            placing = {k: v for k, v in attrs.items() if k in ("grid_mapping", "regrid_method")}
            own = {k: v for k, v in _raw_attributes(sim, name).items() if k != "grid_mapping"}
            attrs = placing | provenance(
                own,
                "dqm+qdm",
                {part: json.loads(text) for part, text in settings.items()},
                attrs["bc_observation"],
                attrs["bc_period"],
            )
        values = result.values(tasmin, dtr)
        recombination[name] = xr.Variable(values.dims, values.data, attrs, tasmin.encoding)
        if "tasmin_flag" in low:
            flags = result.flags(low["tasmin_flag"].variable, spread["dtr_flag"].variable)
            recombination[name].attrs["ancillary_variables"] = f"{name}_flag"
            recombination[f"{name}_flag"] = xr.Variable(
                flags.dims, flags.data, flag_attributes(str(name), attrs)
            )
    return recombination


def _raw_attributes(sim: xr.Dataset, name: Hashable) -> dict[Any, Any]:
    if name in sim:
        return sim[name].attrs
    lowest = sim[counterpart("tasmin", series_names(sim), "sim")].attrs
    return {
        "standard_name": "air_temperature",
        "long_name": "mean of the daily minimum and maximum temperature",
    } | {key: value for key, value in lowest.items() if key == "units"}


def temperature(
    sim: Data,
    ref: Data,
    hist: Data | None,
    wanted: Collection[str] = TEMPERATURES,
    /,
    *,
    train: Period | None = None,
    target: Data | None = None,
    **options: Any,
) -> xr.Dataset:
    """See ``Accessor.temperature``."""
    require_ref(ref)
    if "method" in options:
        raise XbiasError("The temperature recipe has its own methods. Leave method out.")
    inputs: dict[str, Any] = tidied(ref=ref, hist=hist, sim=sim)
    formulas = {role: range_formula(data, role) for role, data in inputs.items()}
    pairs = {role: inputs[role][[i.name for i in f.ingredients]] for role, f in formulas.items()}
    for sources in shared_variables(pairs):
        check_values(*(each for each in sources.values() if each.data.chunks is None))
    split = {role: formula.apply(inputs[role], role) for role, formula in formulas.items()}
    corrected: list[Any] = [
        correct(
            split["sim"].drop_vars({"tasmin", "dtr"} - {name}),
            split["ref"],
            split.get("hist"),
            method=method,
            train=train,
            target=target,
        )
        for name, method in recipe_methods(options).items()
    ]
    model = inputs["sim"]
    result = recombined(model, corrected[0], corrected[1], results_for(model, wanted))
    return assembled(sim, [result])  # type: ignore[return-value]


def recipe_variables(sim: Data, ref: Data) -> dict[str, Hashable]:
    """Name sim's temperatures that ref has too; none, unless tasmin and tasmax are among them."""
    if not (isinstance(sim, xr.Dataset) and isinstance(ref, xr.Dataset)):
        return {}
    found = {
        usual: name
        for usual in TEMPERATURES
        if (name := counterpart(usual, series_names(sim), "sim")) is not None
        if counterpart(usual, series_names(ref), "ref") is not None
    }
    return found if set(EXTREMES) <= set(found) else {}


def adjust(
    sim: Data,
    ref: Data,
    hist: Data | None = None,
    *,
    method: Method | str | None = None,
    **options: Any,
) -> Data:
    """Correct each shared variable; without a method, tasmin and tasmax by the recipe."""
    if method is not None or not (isinstance(sim, xr.Dataset) and isinstance(ref, xr.Dataset)):
        return correct(sim, ref, hist, method=method, **options)
    inputs: dict[str, Any] = tidied(ref=ref, sim=sim)
    names = recipe_variables(inputs["sim"], inputs["ref"])
    if not names:
        return correct(sim, ref, hist, **options)
    results = [temperature(sim, ref, hist, names, **options)]
    others = set(series_names(inputs["sim"])) - set(names.values())
    if any(counterpart(name, series_names(inputs["ref"]), "ref") for name in others):
        rest: Any = correct(sim.drop_vars(list(names.values())), ref, hist, **options)
        results.insert(0, rest)
    return assembled(sim, results)
