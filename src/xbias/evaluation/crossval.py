"""Correcting data that the method has not seen, and ranking methods by it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.calendars import Period, period_keys
from xbias.climate_indices.climate import WET
from xbias.climate_indices.timeline import season_of, span, years_of
from xbias.compute.findings import announcing
from xbias.core.docstrings import with_options
from xbias.core.keywords import MethodKeywords
from xbias.core.method import Method, as_regrid, with_regrid
from xbias.core.options import REGRID_SETTINGS, names_of
from xbias.core.validation import whole_number
from xbias.correction.execute.bridge import run_plan, run_plans
from xbias.correction.plan.adjustment import Adjustment, Destination, line_up
from xbias.correction.plan.checks import if_in_memory
from xbias.correction.plan.labels import assembled, labelled
from xbias.correction.plan.placing import cells_of
from xbias.correction.plan.plan import Plan, check_variables, plans_for, trainings_of
from xbias.correction.plan.sources import Source, tidied
from xbias.correction.plan.training import Training
from xbias.correction.plan.variables import grouped
from xbias.errors import XbiasError
from xbias.evaluation.evaluating import MEMORY, evaluation_of, view_of
from xbias.evaluation.folds import year_folds
from xbias.evaluation.leaving_out import LeavingOut
from xbias.evaluation.measuring.comparison import ComparisonOptions, CorrectedRun
from xbias.evaluation.measuring.geography import Site
from xbias.evaluation.result import Evaluation
from xbias.methods.registry import chooser_of
from xbias.space.pools import Labels
from xbias.space.regrid import Regrid
from xbias.stages.dry_days import Threshold
from xbias.stages.pipeline import YEARS_OF_A_CLIMATE

Folds = int | str | Period | xr.DataArray


@with_options
def cross_validate(
    ref: Data,
    raw: Data,
    *,
    method: Method | str | None = None,
    folds: Folds = 5,
    train: Period | None = None,
    **options: Unpack[MethodKeywords],
) -> Data:
    """Correct each part of ``raw`` by a fit that has not seen it; lazily, if any input is lazy.

    Parameters
    ----------
    {ref, raw, method}
    folds : int, str, tuple or xarray.DataArray, default 5
        A number of runs of consecutive years, "year" to leave out one year at a time, a period to
        hold out as a split sample, or a map of regions for a pooled method.
    train : tuple, slice or str, optional
        The years to use. By default they are all that ref and raw share.
    **options
        The method's options, as in ``.bc.adjust``, so what is validated is what that call gives.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The held-out corrections, joined in time.

    Notes
    -----
    Under QDM, DQM and CDF-t, folds of fewer than 5 years are corrected by EQM on the same tables
    (Campbell et al. 2024): ranked within itself, a wet year would become an average one.

    Examples
    --------
    >>> ref, raw = xbias.example("stations").pr, xbias.example("station_hist").pr
    >>> held_out = xbias.cross_validate(ref, raw, method="qdm", folds=3)
    """
    inputs, results = tidied(ref=ref, sim=raw), []
    if len(inputs) < 2:
        raise XbiasError("cross_validate needs ref, the observations, and raw, the model.")
    chooser = chooser_of(method, options)
    for variables in grouped(inputs, chooser):
        trainings = trainings_of(variables, chooser, train)
        if any(
            each.record.method._training_domain == "observations" for each in trainings.values()
        ):
            raise XbiasError(
                "delta cannot be cross-validated: its result is the observed weather of the "
                "training years, and has no held-out days. Use scaling or qdm in its place."
            )
        plan = Plan(variables, {}, check_variables(variables, if_in_memory))
        with announcing():
            if isinstance(folds, xr.DataArray):
                result, words = _by_region(plan, trainings, folds)
            else:
                result, words = _in_time(plan, trainings, folds)
        for name in variables.results:
            result[name].attrs["bc_validation"] = words
        results.append(result)
    return assembled(raw, results)


def _held_out_years(shared: np.ndarray, folds: Folds) -> tuple[list[np.ndarray], str]:
    if isinstance(folds, tuple | list | slice) or (isinstance(folds, str) and ":" in folds):
        first, last = (key // 10_000 for key in period_keys(folds, "folds"))
        held = [shared[(shared >= first) & (shared <= last)]]
        if not 0 < len(held[0]) < len(shared):
            raise XbiasError(
                f"folds={folds!r} must hold out some, but not all, of the years that ref and raw "
                f"share: {span(shared)}."
            )
        return held, f"split sample, {span(held[0])} held out"
    held = year_folds(shared, folds)
    if len(held) == len(shared):
        return held, "each year left out in turn"
    return held, f"{len(held)} folds of consecutive years"


def _in_time(plan: Plan, trainings: Mapping[str, Training], folds: Folds) -> tuple[xr.Dataset, str]:
    first = next(iter(trainings.values()))
    ref, hist = _series(first)
    season = season_of(ref.dates, hist.dates)
    shared = np.intersect1d(years_of(ref.dates, season), years_of(hist.dates, season))
    held, words = _held_out_years(shared, folds)
    is_short = min(map(len, held)) < YEARS_OF_A_CLIMATE
    if is_short and first.record.method._without_change() is not first.record.method:
        words += ", corrected by EQM on the same tables"

    def within(source: Source, years: np.ndarray) -> Source:
        return source.select(np.isin(years_of(source.dates, season), years))

    def adjusting(training: Training, trained: np.ndarray, corrected: np.ndarray) -> Adjustment:
        ref, hist = _series(training)
        method = training.record.method
        # No held-out day was trained on, whatever its date.
        record = replace(training.record, trained_on=(0, 0))
        record = replace(record, method=method._without_change() if is_short else method)
        fine = training.fine and replace(
            training.fine, source=within(training.fine.source, trained)
        )
        series = within(ref, trained), within(hist, trained)
        rest = replace(training, record=record, series=series, fine=fine)
        return line_up(rest, within(hist, corrected).as_role("sim"), Destination())

    def result(adjustments: Mapping[str, Adjustment]) -> xr.Dataset:
        as_asked = {n: replace(each, training=trainings[n]) for n, each in adjustments.items()}
        corrected = run_plan(replace(plan, adjustments=adjustments))
        return labelled(replace(plan, adjustments=as_asked), corrected)

    by_cell = not (first.record.pipeline.pooled or first.record.method._reorders or first.fine)
    if len(held) > 1 and by_cell:
        # One plan for all folds, so that each cell is read and sorted once.
        whole = {name: adjusting(each, shared, shared) for name, each in trainings.items()}
        for name, each in whole.items():
            pipeline = LeavingOut(each.pipeline.method, each.pipeline.context, season, held)
            whole[name] = replace(each, pipeline=pipeline)
        return result(whole), words
    parts = [
        result({n: adjusting(t, np.setdiff1d(shared, fold), fold) for n, t in trainings.items()})
        for fold in held
    ]
    joined = xr.concat(
        parts,
        str(hist.time),
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="exact",
    )
    return joined, words


def _series(training: Training) -> tuple[Source, Source]:
    assert training.series is not None
    return training.series


def _by_region(
    plan: Plan, trainings: Mapping[str, Training], regions: xr.DataArray
) -> tuple[xr.Dataset, str]:
    first = next(iter(trainings.values()))
    ref, method = _series(first)[0], first.record.method
    if not method.pool:
        raise XbiasError(
            "Folds of regions need a pooled method, whose fit serves cells that it has not seen. "
            "Give it pool='all' or pool=xbias.Bands(elevation)."
        )
    if method._reorders:
        raise XbiasError("dependence needs ref in each cell, so its folds must be of years.")
    labels = Labels.of(regions)
    number = labels._assign(cells_of(ref, method.members), ref.grid)
    held = np.unique(number.values[number.values >= 0])
    if len(held) < 2:
        raise XbiasError(f"folds must have at least 2 regions among ref's cells, not {len(held)}.")

    def adjusting(training: Training, inside: xr.Variable) -> Adjustment:
        ref, hist = _series(training)
        rest = replace(training, series=(_only(ref, ~inside), _only(hist, ~inside)))
        return line_up(rest, _only(hist.as_role("sim"), inside), Destination())

    merged: dict[Any, Any] = {}
    for region in held:
        inside = number == region
        plan = replace(plan, adjustments={n: adjusting(t, inside) for n, t in trainings.items()})
        for name, found in run_plan(plan).items():
            merged[name] = [
                new if old is None else new.where(inside, old).transpose(*new.dims)  # type: ignore[union-attr]
                for new, old in zip(found, merged.get(name, [None, None]), strict=True)
            ]
    return labelled(plan, merged), f"{len(held)} regions left out in turn"


def _only(source: Source, cells: xr.Variable) -> Source:
    kept = source.data.variable.where(cells).transpose(*source.data.dims)
    return source.with_data(source.data.copy(data=kept.data))


@with_options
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

    Parameters
    ----------
    methods : mapping of str to Method, str or None
        Each method under the name that it has in the results. None is the preset's method.
    {ref, raw}
    folds : int, str, tuple or xarray.DataArray, default 5
        A number of runs of consecutive years, "year" to leave out one year at a time, a period to
        hold out as a split sample, or a map of regions for a pooled method.
    train : tuple, slice or str, optional
        The years to use. By default they are all that ref and raw share.
    seeds : int, default 3
        A method that draws random numbers is run with this many seeds, and its figures averaged.
    future, wet, regrid, sites, elevation, memory : optional
        As for ``xbias.evaluate``.
    **options
        Options for the methods that are given as text.

    Returns
    -------
    Evaluation
        Indices and scores are of the held-out data. The signal, the flags and the checks of the
        tail are of all of ``raw``, corrected by a fit to all the years.

    Examples
    --------
    >>> ref, raw = xbias.example("stations").pr, xbias.example("station_hist").pr
    >>> ranks = xbias.compare({"QDM": "qdm", "LOCI": "loci"}, ref, raw, seeds=1).ranking()
    """
    if not isinstance(methods, Mapping):
        raise XbiasError("methods must name each method, as in {'QDM': xbias.QDM(), 'EQM': 'eqm'}.")
    seeds = whole_number("seeds", seeds, 1, 1000)
    placing = {name: options.pop(name) for name in names_of(REGRID_SETTINGS) if name in options}
    regrid = with_regrid({"regrid": regrid, **placing})["regrid"]
    if options and all(isinstance(method, Method) for method in methods.values()):
        raise XbiasError(f"Give {', '.join(options)} to the methods themselves: none is text.")
    view, corrections = view_of(sites, elevation, memory), {}
    for name, method in methods.items():
        own = {} if isinstance(method, Method) else options | {"regrid": regrid}
        corrections[name] = _runs(method, own, ref, raw, folds, train, seeds)
    return evaluation_of(
        ref, raw, corrections, ComparisonOptions(None, future, wet, as_regrid(regrid)), view
    )


def _runs(
    method: Method | str | None,
    options: Mapping[str, Any],
    ref: Data,
    raw: Data,
    folds: Folds,
    train: Period | None,
    seeds: int,
) -> list[CorrectedRun]:
    def run(**changes: Any) -> tuple[CorrectedRun, list[Method]]:
        changes["flags"] = True
        chosen: Any = replace(method, **changes) if isinstance(method, Method) else method
        given = {} if isinstance(method, Method) else {**options, **changes}
        held_out = cross_validate(ref, raw, method=chosen, folds=folds, train=train, **given)
        plans = plans_for(raw, ref, None, chooser_of(chosen, given), train=train)
        used = [each.record.method for plan in plans for each in plan.adjustments.values()]
        return CorrectedRun(run_plans(plans, raw), held_out), used

    first, used = run()
    is_random = any(m._draws or not isinstance(m.occurrence, Threshold | None) for m in used)
    return [first, *(run(seed=used[0].seed + n)[0] for n in range(1, seeds if is_random else 1))]
