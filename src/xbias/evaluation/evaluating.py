"""``evaluate``, for one run or an ensemble."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.calendars import Period
from xbias.cf.provenance import sources_of
from xbias.climate_indices.climate import WET
from xbias.core.method import as_regrid
from xbias.correction.execute.flag_counts import Counts
from xbias.errors import XbiasError
from xbias.evaluation.ensemble.at_level import RunsAtLevel
from xbias.evaluation.ensemble.result import EnsembleEvaluation
from xbias.evaluation.ensemble.runs import (
    RunInputs,
    from_dims,
    from_mappings,
    is_mapping,
    named_errors,
    run_dims,
)
from xbias.evaluation.measuring.comparison import ComparisonOptions, CorrectedRun, line_up
from xbias.evaluation.measuring.domain_statistics import ViewOptions
from xbias.evaluation.measuring.geography import Site
from xbias.evaluation.naming import UNNAMED, RunName, name_of
from xbias.evaluation.result import Evaluation
from xbias.evaluation.verdict import Verdict
from xbias.publish import PathLike
from xbias.space.regrid import Regrid
from xbias.warming.levels import checked_level
from xbias.warming.option import period_or_level, warming_of

MEMORY = "2GB"


def evaluate(
    ref: Data,
    raw: Data | Mapping[Any, Any],
    adjusted: Data | Mapping[Any, Any],
    *,
    period: Period | None = None,
    future: Period | None = None,
    warming_level: float | None = None,
    global_tas: Any = None,
    wet: str | float = WET,
    regrid: Regrid | str | None = "auto",
    sites: Sequence[Site] | None = None,
    elevation: Data | None = None,
    memory: str | int = MEMORY,
) -> Evaluation:
    """Compare the raw and the corrected model with the observations.

    The inputs may differ in grid, calendar and units. Precipitation is evaluated in mm/day, and
    temperature in °C. Datasets with tasmax and tasmin gain their difference, ``dtr``.

    Parameters
    ----------
    ref : xarray.DataArray or xarray.Dataset
        The observations.
    raw : xarray.DataArray, xarray.Dataset or mapping
        The model before correction, including some observed years. For an ensemble, give it a
        dimension ``model`` or ``scenario``, or pass a mapping whose keys are models or
        ``(model, scenario)`` pairs, or a mapping of models to mappings of scenarios.
    adjusted : xarray.DataArray, xarray.Dataset or mapping
        The model after correction, or a mapping of several corrections by name. A list of runs
        under one name is averaged. If raw is a mapping, this is one with the same keys.
    period : (str, str) or str, optional
        The years to compare with ref. By default they are all that the inputs share.
    future : (str, str) or str, optional
        The years in which the change ends. By default they are the model's last 30 after
        ``period``. If it has fewer than 10, the halves of a period of 20 or more are compared.
    warming_level : float, optional
        In place of ``future``: the years in which each run reaches this global warming, in K.
        The runs of an ensemble that never do are left out, and counted on its page.
    global_tas : str, path-like, xarray object or GlobalWarming, optional
        The runs' global temperatures, in any form that ``xbias.GlobalWarming`` reads.
    wet : str or float, default "0.1 mm/d"
        The least amount of a wet day.
    regrid : Regrid, str or None, default "auto"
        How the model is put on ref's cells. Give what the correction used.
    sites : sequence of str or (float, float), optional
        The stations, or latitudes and longitudes, that plots show. By default they show all of up
        to 4 cells, and otherwise those with the lowest and highest mean and the largest error.
    elevation : xarray.DataArray or xarray.Dataset, optional
        A map of heights, for the seasonal cycle by band. By default it is ref's own, if any.
    memory : str or int, default "2GB"
        Lazy inputs are read in pieces that fit in this.

    Returns
    -------
    Evaluation
        Its ``verdict()`` says whether to trust the result, and ``report(path)`` writes a page. That
        of an ensemble also has ``runs`` and ``change()``, and its report is an index of the runs.

    See Also
    --------
    compare : Cross-validate several methods, and evaluate them.

    Examples
    --------
    >>> ref, raw = xbias.example("stations").pr, xbias.example("station_hist").pr
    >>> print(xbias.evaluate(ref, raw, raw.bc.qdm(ref)).verdict())
    """
    options = ComparisonOptions(period, future, wet, as_regrid(regrid))
    view = view_of(sites, elevation, memory)

    def evaluated(
        runs: Mapping[RunName, RunInputs], futures: Mapping[RunName, Period] | None = None
    ) -> dict[RunName, Evaluation]:
        found = {}
        for name, (observed, model, corrected) in runs.items():
            own = replace(options, future=futures[name]) if futures else options
            with named_errors(name):
                found[name] = evaluation_of(observed, model, _named(corrected), own, view)
            found[name]._name = name
        return found

    given: Any = raw
    warming = warming_of(warming_level, global_tas, future, "future")
    # At a level, runs along a dimension differ in their years too, so they cannot be pooled.
    if is_mapping(given) or (warming and run_dims(raw)):
        inputs = (
            from_mappings(ref, given, adjusted)
            if is_mapping(given)
            else from_dims(ref, raw, adjusted, RunName())
        )
        at = warming and RunsAtLevel.of(
            inputs, run_dims(raw), checked_level(warming_level), warming
        )
        runs = (
            evaluated({name: inputs[name] for name in at.years}, at.years)
            if at
            else evaluated(inputs)
        )
        files = [file for each in runs.values() for file in each._files]
        return EnsembleEvaluation(lambda: runs, {}, view, files, at.notes if at else ())
    options = replace(options, future=period_or_level(future, warming_level, warming, given))
    whole = evaluation_of(ref, given, _named(adjusted), options, view)
    if not run_dims(raw):
        return whole
    # Measured only when a run is asked for, since eager inputs would be measured twice.
    each_run = cache(lambda: evaluated(from_dims(ref, raw, adjusted, whole._name)))
    return EnsembleEvaluation(each_run, whole._comparisons, view, whole._files)


def _named(adjusted: Any) -> dict[str, list[CorrectedRun]]:
    named = adjusted if is_mapping(adjusted) else {UNNAMED: adjusted}
    return {
        name: [CorrectedRun(run) for run in (runs if isinstance(runs, list | tuple) else [runs])]
        for name, runs in named.items()
    }


def view_of(sites: Sequence[Site] | None, elevation: Data | None, memory: str | int) -> ViewOptions:
    from dask.utils import parse_bytes

    try:
        budget = parse_bytes(memory)
    except (ValueError, AttributeError):
        budget = 0
    if budget <= 0:
        raise XbiasError(f"memory={memory!r} must be an amount such as '2GB'.")
    return ViewOptions([sites] if isinstance(sites, str) else sites, elevation, budget)


def evaluation_of(
    ref: Data,
    raw: Data,
    corrections: Mapping[str, Sequence[CorrectedRun]],
    options: ComparisonOptions,
    view: ViewOptions,
) -> Evaluation:
    if not corrections or not all(corrections.values()):
        raise XbiasError("There is no correction to evaluate. Pass at least one under each name.")
    for name in corrections:
        if not isinstance(name, str) or name in ("ref", "raw"):
            raise XbiasError(
                f"A correction cannot be called {name!r}. Give it another name, as text."
            )
    comparisons = line_up(ref, raw, corrections, options)
    results = [run.whole for runs in corrections.values() for run in runs]
    return Evaluation(comparisons, view, sources_of(ref, raw, *results), name_of(raw, results[0]))


def measures_of(ref: Data, raw: Data, adjusted: Data, **options: Any) -> dict[str, xr.Variable]:
    """Give the measures of each variable's cells lazily. They are most of the work of a report."""
    comparisons = evaluate(ref, raw, adjusted, **options)._comparisons
    return {name: each.packed.variable for name, each in comparisons.items()}


def write_report(
    ref: Data,
    raw: Data,
    adjusted: Data,
    path: PathLike,
    *,
    counts: Counts,
    measures: Mapping[str, xr.Variable],
    windows: Sequence[tuple[Sequence[Data], xr.Variable]] = (),
    **options: Any,
) -> Verdict:
    """Evaluate with the ``options`` of ``evaluate``, write the page, and return its verdict.

    ``counts`` stand in for flags that were not stored, and ``measures`` are those of
    ``measures_of``. If the inputs are a thinned grid, ``windows`` has the three of them in the
    observed years, and the land, in compact parts of the whole one.
    """
    whole = evaluate(ref, raw, adjusted, **options)
    parts = [(evaluate(*each)._comparisons, land) for each, land in windows]
    for name, comparison in whole._comparisons.items():
        own = [(each[name], land) for each, land in parts]
        packed = replace(comparison.packed, variable=measures[name])
        whole._comparisons[name] = replace(comparison, windows=own, packed=packed)
    return whole._write(path, False, counts)
