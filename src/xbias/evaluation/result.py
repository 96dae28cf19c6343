"""``evaluate``, and the object that it returns."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.calendars import Period
from xbias.cf.provenance import sources_of
from xbias.core.method import as_regrid
from xbias.errors import XbiasError, require_choice, suggestion
from xbias.evaluation.indices.climate import WET
from xbias.evaluation.indices.timeline import span
from xbias.evaluation.measuring.comparison import (
    Comparison,
    ComparisonOptions,
    CorrectedRun,
    line_up,
)
from xbias.evaluation.measuring.domain_statistics import (
    DomainStatistics,
    ViewOptions,
    geography_of,
    labels_of,
    summarise,
)
from xbias.evaluation.measuring.geography import Site
from xbias.evaluation.measuring.ranking import ranking_of
from xbias.evaluation.verdict import Verdict, judge
from xbias.execute.flag_counts import Counts
from xbias.publish import PathLike, check_target, publishing
from xbias.space.regrid import Regrid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEMORY = "2GB"


class Evaluation:
    """How corrections compare with ref and the raw model. ``xbias.evaluate`` makes one.

    ``indices``, ``scores`` and ``signal`` are of each cell, and lazy if an input is. All else is of
    the whole domain, and reads the inputs once. Of several variables, select one: ``result["pr"]``.
    """

    def __init__(
        self,
        comparisons: Mapping[str, Comparison],
        view: ViewOptions,
        files: Sequence[str],
        statistics: dict[str, DomainStatistics] | None = None,
    ) -> None:
        self._comparisons, self._view, self._files = dict(comparisons), view, files
        self._statistics = {} if statistics is None else statistics
        for comparison in comparisons.values():
            for site in view.sites or ():
                geography_of(comparison).find(site)

    def __repr__(self) -> str:
        lines = (
            f"  {name}: {', '.join(each.names)}; {span(each.period.years)}"
            + (f"; signal to {each.change[1]}" if each.change else "")
            for name, each in self._comparisons.items()
        )
        return "\n".join(["<xbias.Evaluation>", *lines])

    def __getitem__(self, variable: str) -> "Evaluation":
        if variable not in self._comparisons:
            known = self.variables
            raise XbiasError(f"{variable!r} is not one of {known}.{suggestion(variable, known)}")
        return Evaluation(
            {variable: self._comparisons[variable]}, self._view, self._files, self._statistics
        )

    @property
    def variables(self) -> list[str]:
        """The names of the variables that were evaluated."""
        return list(self._comparisons)

    @property
    def indices(self) -> xr.Dataset:
        """Each cell's indices, along ``data``: ref, raw and each correction."""
        return self._cells("indices")

    @property
    def scores(self) -> xr.Dataset:
        """Each cell's scores of its distribution against ref's, and its correlation with raw."""
        return self._cells("scores").drop_sel(data="ref")

    @property
    def signal(self) -> xr.Dataset:
        """Each cell's change in the means and indices, before and after correction."""
        comparison = self._comparisons[self._only()]
        if comparison.change is None:
            raise XbiasError("The record is too short to show a change. Name the years, as future.")
        found = self._cells("signal").drop_sel(data="ref")
        return found.assign_attrs(period=comparison.change[0], future=comparison.change[1])

    def summary(self, *, signal: bool = False) -> xr.Dataset:
        """Score the map of each index against ref's, weighting cells by area: (data, index).

        With ``signal=True``, score the map of each change against the raw model's instead.
        """
        found = self._statistics_of(self._only())
        if signal and found.signal is None:
            raise XbiasError("The record is too short to show a change. Name the years, as future.")
        table = found.signal.rename(ref="raw") if signal and found.signal else found.summary
        units = found.subject.signal_units if signal else found.subject.units
        table = table.assign_coords(
            units=("index", [units(name) for name in table["index"].values])
        )
        return table.drop_vars("size").drop_sel(data=["ref", "raw"] if signal else "ref")

    def tests(self) -> xr.Dataset:
        """Test the domain's yearly indices against ref's (Kolmogorov-Smirnov, then Holm)."""
        return self._statistics_of(self._only()).tests.transpose("data", "index")

    def ranking(self) -> xr.Dataset:
        """Rank raw and the corrections by their mean rank over the main errors, best first."""
        return ranking_of(self._statistics_of(self._only()))

    def verdict(self) -> Verdict:
        """Say what improved, what got worse, where the signal changed and what was flagged."""
        return judge(self._all_statistics(), {})

    def plot(self, kind: str = "maps") -> "Figure":
        """Draw one: maps, cycle, bands, qq, indices, spells, taylor, signal or methods."""
        from xbias.evaluation.figures.plots import PLOTS

        require_choice("kind", kind, PLOTS)
        found = self._statistics_of(self._only())
        if not PLOTS[kind].suits(found):
            raise XbiasError(f"The plot {kind!r} needs {PLOTS[kind].needs}.")
        return PLOTS[kind].draw(found)

    def report(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write one self-contained HTML page."""
        self._write(path, overwrite, {})
        return Path(path).expanduser()

    def _write(self, path: PathLike, overwrite: bool, counts: Counts) -> Verdict:
        from xbias.evaluation.pages.report import check_suffix, page

        check_suffix(path)
        check_target(path, overwrite=overwrite, inputs=self._files)
        statistics = self._all_statistics()
        verdict = judge(statistics, counts)
        with publishing(path, overwrite=overwrite, inputs=self._files) as partial:
            partial.write_text(page(statistics, verdict), encoding="utf-8")
        return verdict

    def _only(self) -> str:
        if len(self._comparisons) > 1:
            raise XbiasError(
                f"Select one of {self.variables} first: result[{self.variables[0]!r}]."
            )
        return self.variables[0]

    def _cells(self, group: str) -> xr.Dataset:
        comparison = self._comparisons[self._only()]
        found = comparison.packed.unpack(labels_of(comparison), f"{group}/").transpose("data", ...)
        coords = {n: c for n, c in comparison.coords.items() if n not in found.coords}
        return comparison.subject.labelled(found.assign_coords(coords), signal=group == "signal")

    def _statistics_of(self, variable: str) -> DomainStatistics:
        if variable not in self._statistics:
            self._statistics[variable] = summarise(self._comparisons[variable], self._view)
        return self._statistics[variable]

    def _all_statistics(self) -> dict[str, DomainStatistics]:
        return {name: self._statistics_of(name) for name in self._comparisons}


def evaluate(
    ref: Data,
    raw: Data,
    adjusted: Data | Mapping[str, Data | Sequence[Data]],
    *,
    period: Period | None = None,
    future: Period | None = None,
    wet: str | float = WET,
    regrid: Regrid | str | None = "auto",
    sites: Sequence[Site] | None = None,
    elevation: Data | None = None,
    memory: str | int = MEMORY,
) -> Evaluation:
    """Compare the ``raw`` and the ``adjusted`` model with the observations ``ref``.

    ``adjusted`` is one result, or several by name; a list of runs under one name is averaged.
    ``period`` is the years to compare, by default all that the inputs share. The signal is the
    change from those to ``future``, by default the model's last 30 years. ``wet`` is the least
    amount of a wet day. ``regrid`` puts the model on ref's cells.

    Plots show the ``sites``, which are station names or (latitude, longitude), and bands of
    ``elevation``. Lazy inputs are read in pieces that fit in ``memory``.
    """
    named: dict[str, Any] = adjusted if isinstance(adjusted, dict) else {"adjusted": adjusted}
    corrections = {
        name: [CorrectedRun(run) for run in (runs if isinstance(runs, list | tuple) else [runs])]
        for name, runs in named.items()
    }
    options = ComparisonOptions(period, future, wet, as_regrid(regrid))
    return evaluation_of(ref, raw, corrections, options, view_of(sites, elevation, memory))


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
    read = sources_of(ref, raw, *(run.whole for runs in corrections.values() for run in runs))
    return Evaluation(comparisons, view, read)


def write_report(
    ref: Data, raw: Data, adjusted: Data, path: PathLike, *, counts: Counts, **options: Any
) -> Verdict:
    """Evaluate with the ``options`` of ``evaluate``, write the page, and return its verdict.

    ``counts`` stand in for flags that were not stored, as ``methods.summary.flag_counts`` gives
    them. raw and adjusted must include some observed years, or XbiasError is raised before any
    data is read.
    """
    return evaluate(ref, raw, adjusted, **options)._write(path, False, counts)
