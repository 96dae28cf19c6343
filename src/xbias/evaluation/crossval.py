"""Correcting data that the method has not seen, and ranking methods by it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import Period, period_keys
from xbias.cf.quantity import Quantity
from xbias.errors import XbiasError
from xbias.evaluation.folds import year_folds
from xbias.evaluation.indices.climate import WET
from xbias.evaluation.indices.timeline import season_of, span, years_of
from xbias.evaluation.leaving_out import LeavingOut
from xbias.evaluation.measuring.comparison import ComparisonOptions as Options
from xbias.evaluation.measuring.comparison import CorrectedRun as Correction
from xbias.evaluation.measuring.geography import Site
from xbias.evaluation.result import MEMORY, Evaluation, evaluation_of, view_of
from xbias.methods import bridge
from xbias.methods.assembly import assembled
from xbias.methods.delta import Delta
from xbias.methods.equivalent import without_change
from xbias.methods.inputs import Data, Source, shared_variables, tidied
from xbias.methods.method import Method, as_regrid
from xbias.methods.occurrence import Threshold
from xbias.methods.one_step import correct
from xbias.methods.placing import cells_of, serving
from xbias.methods.registry import choose_method
from xbias.methods.trained import Destination, Trained
from xbias.methods.training import Training, prepare
from xbias.methods.validation import whole_number
from xbias.space.pools import Labels
from xbias.space.regrid import Regrid

Folds = int | str | Period | xr.DataArray
#: In fewer years than this, the ranks and trend of a fold are its weather and not its climate.
_FEWEST_RANKED_YEARS = 5


def cross_validate(
    ref: Data,
    raw: Data,
    *,
    method: Method | str | None = None,
    folds: Folds = 5,
    train: Period | None = None,
    **options: Any,
) -> Data:
    """Correct each part of ``raw`` by a fit that has not seen it; lazily, if any input is lazy.

    ``folds`` is a number of runs of consecutive years, "year" to leave out one year at a time, a
    period to hold out as a split sample, or a DataArray of regions for a pooled method. The years
    are those that ref and raw share, within ``train``. ``method`` and its ``options`` are as in
    ``.bc.adjust``; each variable is corrected on its own.

    Under QDM, DQM and CDF-t, folds of fewer than 5 years are corrected by EQM on the same tables
    (Campbell et al. 2024): ranked within itself, a wet year would become an average one.
    """
    inputs, results = tidied(ref=ref, sim=raw), []
    if len(inputs) < 2:
        raise XbiasError("cross_validate needs ref, the observations, and raw, the model.")
    for sources in shared_variables(inputs):
        chosen = choose_method(method, options, sources["sim"].quantity)
        if isinstance(chosen, Delta):
            raise XbiasError(
                "delta cannot be cross-validated: its result is the observed weather of the "
                "training years, and has no held-out days. Use scaling or qdm in its place."
            )
        training = prepare(chosen, sources, train)
        by_region = isinstance(folds, xr.DataArray)
        result, words = _by_region(training, folds) if by_region else _in_time(training, folds)  # type: ignore[arg-type]
        result[training.hist.quantity.name].attrs["bc_validation"] = words
        results.append(result)
    return assembled(raw, results)


def _in_time(training: Training, folds: Folds) -> tuple[xr.Dataset, str]:
    season = season_of(training.ref.dates, training.hist.dates)
    years = [years_of(each.dates, season) for each in (training.ref, training.hist)]
    shared = np.intersect1d(years[0], years[1])
    if isinstance(folds, tuple | list) or (isinstance(folds, str) and ":" in folds):
        first, last = (key // 10_000 for key in period_keys(folds, "folds"))
        held = [shared[(shared >= first) & (shared <= last)]]
        if not 0 < len(held[0]) < len(shared):
            raise XbiasError(
                f"folds={folds!r} must hold out some, but not all, of the years that ref and raw "
                f"share: {span(shared)}."
            )
        words = f"split sample, {span(held[0])} held out"
    else:
        held = year_folds(shared, folds)
        words = f"{len(held)} folds of consecutive years"
        words = "each year left out in turn" if len(held) == len(shared) else words
    method = training.record.method
    if min(map(len, held)) < _FEWEST_RANKED_YEARS and without_change(method) is not method:
        method, words = without_change(method), f"{words}, corrected by EQM on the same tables"
    ref, hist = (
        each.select(np.isin(own, shared))
        for each, own in zip((training.ref, training.hist), years, strict=True)
    )
    sim, record = hist.as_role("sim"), replace(training.record, method=method)
    if len(held) > 1 and not method.pool:
        pipeline = LeavingOut(method, record.pipeline.context, season, held)
        ref = serving(sim, ref, method.members)
        return training.record.label(sim, bridge.correct(pipeline, ref, hist, sim)), words
    parts = []
    for fold in held:
        in_ref, in_hist = (np.isin(years_of(each.dates, season), fold) for each in (ref, hist))
        rest = Training(
            replace(record, trained_on=(0, 0)), ref.select(~in_ref), hist.select(~in_hist), None
        )
        parts.append(
            training.record.label(*Trained.of(rest).adjust(sim.select(in_hist), Destination()))
        )
    whole = xr.concat(
        parts, str(sim.time), data_vars="minimal", coords="minimal", compat="override", join="exact"
    )
    return whole, words


def _by_region(training: Training, regions: xr.DataArray) -> tuple[xr.Dataset, str]:
    ref, hist, method = training.ref, training.hist, training.record.method
    if not method.pool:
        raise XbiasError(
            "Folds of regions need a pooled method, whose fit serves cells that it has not seen. "
            "Give it pool='all' or pool=xbias.Bands(elevation)."
        )
    labels = Labels.of(regions)
    number = labels._assign(cells_of(ref, method.members), ref.grid)
    held = np.unique(number.values[number.values >= 0])
    if len(held) < 2:
        raise XbiasError(f"folds must have at least 2 regions among ref's cells, not {len(held)}.")
    merged: list[Any] = []
    for region in held:
        inside = number == region
        rest = replace(training, ref=_only(ref, ~inside), hist=_only(hist, ~inside), regrid=None)
        sim, found = Trained.of(rest).adjust(_only(hist.as_role("sim"), inside), Destination())
        merged = [
            new if old is None else new.where(inside, old).transpose(*new.dims)  # type: ignore[union-attr]
            for new, old in zip(found, merged or [None, None], strict=True)
        ]
    words = f"{len(held)} regions left out in turn"
    return training.record.label(sim, (merged[0], merged[1])), words


def _only(source: Source, cells: xr.Variable) -> Source:
    kept = source.data.variable.where(cells).transpose(*source.data.dims)
    return source.with_data(source.data.copy(data=kept.data))


def compare(
    methods: Mapping[str, Method | str | None],
    ref: Data,
    raw: Data,
    *,
    folds: Folds = 5,
    train: Period | None = None,
    seeds: int = 3,
    future: Period | None = None,
    wet: str | float = WET,
    regrid: Regrid | str | None = "auto",
    sites: Sequence[Site] | None = None,
    elevation: Data | None = None,
    memory: str | int = MEMORY,
    **options: Any,
) -> Evaluation:
    """Cross-validate several ``methods``, given by name. ``.ranking()`` then orders them.

    Indices and scores are of the held-out data. The signal, the flags and the checks of the tail
    are of all of ``raw``, corrected by a fit to all the years. A method that draws random numbers
    is run with ``seeds`` seeds from its own up, and its figures are averaged. The other options
    are those of ``cross_validate`` and ``evaluate``; ``options`` go to the methods given as text.
    """
    if not isinstance(methods, Mapping):
        raise XbiasError("methods must name each method, as in {'QDM': xbias.QDM(), 'EQM': 'eqm'}.")
    seeds = whole_number("seeds", seeds, 1, 1000)
    view, corrections = view_of(sites, elevation, memory), {}
    for name, method in methods.items():
        own = options if isinstance(method, Method) else options | {"regrid": regrid}
        corrections[name] = _runs(method, own, ref, raw, folds, train, seeds)
    return evaluation_of(ref, raw, corrections, Options(None, future, wet, as_regrid(regrid)), view)


def _runs(
    method: Method | str | None,
    options: Mapping[str, Any],
    ref: Data,
    raw: Data,
    folds: Folds,
    train: Period | None,
    seeds: int,
) -> list[Correction]:
    shared = shared_variables(tidied(ref=ref, sim=raw))
    models = [sources["sim"] for sources in shared]
    chosen = [choose_method(method, options, model.quantity) for model in models]
    random = any(
        _is_random(m, s.quantity, s.dates.step) for m, s in zip(chosen, models, strict=True)
    )
    runs = []
    for seed in range(chosen[0].seed, chosen[0].seed + (seeds if random else 1)):
        given: dict[str, Any] = {"method": method, **options, "seed": seed, "flags": True}
        if isinstance(method, Method):
            given = {"method": replace(method, seed=seed, flags=True)}
        held_out = cross_validate(ref, raw, folds=folds, train=train, **given)
        runs.append(Correction(correct(raw, ref, train=train, **given), held_out))
    return runs


def _is_random(method: Method, quantity: Quantity, step: str) -> bool:
    return not isinstance(method._resolved(quantity, step).occurrence, Threshold | None)
