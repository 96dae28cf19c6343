"""The object that ``evaluate`` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from xbias.climate_indices.catalogue import SEASONS, months_of
from xbias.climate_indices.timeline import span
from xbias.correction.execute.flag_counts import Counts
from xbias.errors import XbiasError, require_choice, suggestion
from xbias.evaluation.checks.judge import judge
from xbias.evaluation.dependence.measures import JointStatistics, joint_statistics
from xbias.evaluation.measuring.comparison import Comparison
from xbias.evaluation.measuring.domain_statistics import (
    DomainStatistics,
    ViewOptions,
    geography_of,
    labels_of,
    main_indices,
    summarise,
)
from xbias.evaluation.measuring.ranking import ranking_of
from xbias.evaluation.measuring.spatial import SpatialStatistics
from xbias.evaluation.naming import RunName
from xbias.evaluation.pages.templates import render
from xbias.evaluation.verdict import Verdict
from xbias.publish import PathLike, check_target, publishing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The statistics for which a verdict reads the inputs a second time.
_READ_AGAIN = {"spatial", "displaced"}
_TOO_SHORT = "The record is too short to show a change. Name the years, as future."


class Evaluation:
    """How corrections compare with the observations and the raw model.

    ``xbias.evaluate`` and ``xbias.compare`` make one. Start with ``verdict()`` or ``report()``.

    ``indices``, ``scores`` and ``signal`` are of each cell, and are lazy if an input is. Everything
    else is of the whole domain, and reads the inputs once, and a few patches again. The verdict and
    the report cover all the variables; for the rest, select one first, as ``result["pr"]``. A
    notebook shows the verdict, except that it does not start reading lazy inputs.

    Examples
    --------
    >>> ref, raw = xbias.example("stations").pr, xbias.example("station_hist").pr
    >>> result = xbias.evaluate(ref, raw, raw.bc.qdm(ref))
    >>> figure = result.plot("qq")
    """

    def __init__(
        self,
        comparisons: Mapping[str, Comparison],
        view: ViewOptions,
        files: Sequence[str],
        name: RunName,
        statistics: dict[str, DomainStatistics] | None = None,
    ) -> None:
        self._comparisons, self._view = dict(comparisons), view
        self._files, self._name = files, name
        self._statistics = {} if statistics is None else statistics
        for comparison in comparisons.values():
            for site in view.sites or ():
                geography_of(comparison).find(site)

    def _about(self) -> list[str]:
        return [
            f"{name}: {', '.join(each.names)}; {span(each.period.years)}"
            + (f"; signal to {each.change[1]}" if each.change else "")
            for name, each in self._comparisons.items()
        ]

    def __repr__(self) -> str:
        return "\n  ".join(["<xbias.Evaluation>", *self._about()])

    def _is_at_hand(self) -> bool:
        """Tell whether the verdict can be given without reading lazy inputs."""
        return all(
            each.packed.variable.chunks is None
            or (name in self._statistics and vars(self._statistics[name]).keys() >= _READ_AGAIN)
            for name, each in self._comparisons.items()
        )

    def _repr_html_(self) -> str:
        about, verdict = ["xbias.Evaluation", *self._about()], None
        if not self._is_at_hand():
            about.append("The inputs are lazy. Call .verdict() to read them and judge the result.")
        else:
            try:
                verdict = self.verdict()
            except XbiasError as error:
                about.append(str(error))
        return render("notebook.html", verdict=verdict, about=about)

    def __getitem__(self, variable: str) -> "Evaluation":
        """Select one variable.

        Parameters
        ----------
        variable : str
            One of ``variables``.

        Returns
        -------
        Evaluation
            The same evaluation, of that variable alone. Nothing is read twice.
        """
        if variable not in (known := self.variables):
            raise XbiasError(f"{variable!r} is not one of {known}.{suggestion(variable, known)}")
        return self._of_variable(variable)

    def _of_variable(self, variable: str) -> "Evaluation":
        own = {variable: self._comparisons[variable]}
        return Evaluation(own, self._view, self._files, self._name, self._statistics)

    @property
    def variables(self) -> list[str]:
        """The names of the variables that were evaluated, with ``dtr`` if it was derived."""
        return list(self._comparisons)

    @property
    def indices(self) -> xr.Dataset:
        """Each cell's indices, as ``xbias.indices`` gives them, over the evaluated years.

        The dimension ``data`` has ref, raw and each correction.
        """
        return self._cells("indices")

    @property
    def scores(self) -> xr.Dataset:
        """Each cell's scores of its distribution against ref's, for raw and each correction.

        They are those of ``xbias.scores.distribution``, the Perkins scores of the lengths of
        spells, and ``time_correlation``, the correlation with the raw model's days.
        """
        return self._cells("scores").drop_sel(data="ref")

    @property
    def signal(self) -> xr.Dataset:
        """Each cell's change in the means and indices, for raw and each correction.

        It is in per cent for amounts such as rain, and a difference otherwise. The attributes
        ``period`` and ``future`` give the years before and after.
        """
        change = self._comparison().change
        if change is None:
            raise XbiasError(_TOO_SHORT)
        found = self._cells("signal").drop_sel(data="ref")
        return found.assign_attrs(period=change[0], future=change[1])

    def summary(self, *, signal: bool = False) -> xr.Dataset:
        """Score the map of each index against ref's, weighting the cells by their area.

        Parameters
        ----------
        signal : bool, default False
            Score the map of each index's change against the raw model's instead.

        Returns
        -------
        xarray.Dataset
            Along ``data`` and ``index``: the mean of ``ref`` (or ``raw``) and the series' own
            ``value``; ``bias``, ``mae``, ``rmse``, ``mape``, ``correlation`` and ``std_ratio``;
            and without ``signal``, the residual biases ``rb_o`` and ``rb_mb``.
        """
        found = self._statistics_of(self._only())
        if signal and found.signal is None:
            raise XbiasError(_TOO_SHORT)
        table = found.signal.rename(ref="raw") if signal and found.signal else found.summary
        units = found.subject.signal_units if signal else found.subject.units
        table = table.assign_coords(
            units=("index", [units(name) for name in table["index"].values])
        )
        return table.drop_vars("size").drop_sel(data=["ref", "raw"] if signal else "ref")

    def tests(self) -> xr.Dataset:
        """Test whether the domain's yearly indices are distributed as ref's are.

        Returns
        -------
        xarray.Dataset
            Along ``data`` and ``index``: the Kolmogorov-Smirnov ``statistic``, its ``p``, and
            ``p_holm``, which is adjusted for testing raw and every correction.
        """
        return self._statistics_of(self._only()).tests.transpose("data", "index")

    def ranking(self) -> xr.Dataset:
        """Rank raw and the corrections by their mean rank over the main errors.

        Returns
        -------
        xarray.Dataset
            Along ``data``, with the best first: the ``mean_rank``, and for each ``metric`` the
            mean absolute ``error`` and its size ``relative`` to the median of the series.
        """
        return ranking_of(self._statistics_of(self._only()))

    def spatial(self, *, model_cells: bool = False) -> xr.Dataset:
        """Compare how the cells go together from day to day, in a grid or a network of stations.

        Parameters
        ----------
        model_cells : bool, default False
            Give the figures within the cells of a coarser model, in place of those by distance and
            scale. They are known by the cells of ref that share one raw series, so raw must be
            regridded conservatively, as precipitation is, or by the nearest cell.

        Returns
        -------
        xarray.Dataset
            Along ``data`` (ref, raw and each correction):

            - ``correlation``, by ``distance`` in km: Pearson's, of two cells' anomalies from the
              seasonal cycle.
            - ``area_p99`` and ``area_maximum``, by the ``scale`` of the area in km: the 99th
              percentile and the mean yearly maximum of its mean. Variables that are not amounts
              also have ``area_p01`` and ``area_minimum``. The first scale is a single cell.
            - For daily precipitation, by ``scale``: ``partly_wet``, the per cent of days that are
              wet in places and dry in others, and ``wet_share``, the per cent of days on which
              each ``share`` of the area's cells is wet.

        Notes
        -----
        The areas of a grid are squares with a ``side`` of 2 to 32 cells, at least half of which
        have data. Those of stations are circles of 10 to 200 km with at least three. Every series
        is given ref's gaps. A large grid is sampled in three patches of 32 by 32 cells, which are
        read again if they are lazy. Of several members or runs, the first is taken.

        Examples
        --------
        >>> ref, raw = xbias.example("fine_grid").pr, xbias.example("coarse_model").pr
        >>> extremes = xbias.evaluate(ref, raw, raw.bc.qdm(ref)).spatial()["area_p99"]
        """
        found = self._required_spatial()
        if model_cells and not found.has_model_cells:
            raise XbiasError(
                "model_cells=True needs cells of ref that share a cell of raw. Pass a coarser raw "
                "on its own grid, and regrid='nearest'."
            )
        return (found.in_model_cells() if model_cells else found.by_scale()).copy(deep=True)

    def _required_spatial(self) -> SpatialStatistics:
        if (found := self._statistics_of(self._only()).spatial) is None:
            raise XbiasError(
                "The spatial structure needs two or more cells or stations that share 30 steps of "
                "data. Give ref latitudes and longitudes, or x and y in 'm' or 'km'."
            )
        return found

    def dependence(self) -> xr.Dataset:
        """Compare how the variables go together, in up to 16 cells spread over the domain.

        Returns
        -------
        xarray.Dataset
            Along ``data``, and averaged over the months and the cells: Spearman's ``correlation``
            of each ``variable`` with each ``other``, and its mean absolute ``correlation_error``
            against ref's; the ``energy_distance`` from ref; and with daily precipitation and tasmax
            or tas, the per cent of days that are ``hot_and_dry``.

        Notes
        -----
        The energy distance is ``2 E|X - Y| - E|X - X'| - E|Y - Y'|`` between up to 600 days of a
        month, in ref's standard deviations. In ref's three warmest months, a day is hot and dry if
        it is above ref's 90th percentile of that month and has under 1 mm.
        """
        return self._required_joint().table()

    @cached_property
    def _joint(self) -> JointStatistics | None:
        return joint_statistics({name: self._statistics_of(name) for name in self.variables})

    def _required_joint(self) -> JointStatistics:
        if self._joint is None:
            raise XbiasError(
                "The dependence needs two or more variables on the same cells and days, with at "
                f"least 20 steps in a month. This evaluation has {self.variables}."
            )
        return self._joint

    def verdict(self) -> Verdict:
        """Judge whether each correction can be trusted.

        The mean, the spread, the tails, wet days and persistence are compared with ref's, and their
        change with the raw model's, in each cell and season. Each limit is the larger of an error
        that matters and what the sampling noise of ref explains. Every year is also held to raw's
        own days, which shows damage. Findings about the raw model are given apart.

        Returns
        -------
        Verdict
            Print it, or read its ``headline``, ``problems`` and ``findings``.
        """
        return judge(self._all_statistics(), {}, self._joint)

    def plot(
        self, kind: str = "maps", *, index: str | None = None, season: str | None = None
    ) -> "Figure":
        """Draw one of the report's figures.

        Parameters
        ----------
        kind : str, default "maps"
            "verdict", "maps", "seasons", "perkins", "cycle", "bands", "qq", "months", "residuals",
            "indices", "spells", "taylor", "spatial", "years", "signal", "seasonal signal" or
            "methods"; or, of several variables, "dependence".
        index : str, optional
            For "maps" and "signal": the index to map, such as "CDD" or "P99". "maps" also takes a
            score, such as "mae95". By default the mean and two main indices are drawn.
        season : {"DJF", "MAM", "JJA", "SON"}, optional
            For "maps" and "signal": compute the indices from the days of this season alone.

        Returns
        -------
        matplotlib.figure.Figure
            With ``index`` or ``season``, lazy inputs are read again for it.
        """
        from xbias.evaluation.dependence.figure import correlation_matrices
        from xbias.evaluation.figures.plots import PLOTS

        require_choice("kind", kind, (*PLOTS, "dependence"))
        if index is not None or season is not None:
            return self._chosen_maps(kind, index, season)
        if kind == "dependence":
            return correlation_matrices(self._required_joint())
        if kind == "spatial":
            self._required_spatial()
        found = self._statistics_of(self._only())
        if not PLOTS[kind].suits(found):
            raise XbiasError(f"The plot {kind!r} needs {PLOTS[kind].needs}.")
        return PLOTS[kind].draw(found)

    def _chosen_maps(self, kind: str, index: str | None, season: str | None) -> "Figure":
        from xbias.evaluation.figures import maps

        if kind not in ("maps", "signal"):
            raise XbiasError(f"index and season go with 'maps' or 'signal', not with {kind!r}.")
        require_choice("season", season, (None, *SEASONS))
        comparison = self._comparison()
        if kind == "signal" and comparison.change is None:
            raise XbiasError(_TOO_SHORT)
        if index is not None:
            require_choice("index", index, comparison.mappable(signal=kind == "signal"))
        if season is not None:
            if not set(months_of(season)) <= set(comparison.period.season):
                raise XbiasError(f"The inputs do not all cover season={season!r}. Choose another.")
            comparison = comparison.in_months(months_of(season))
        wanted = (index,) if index else tuple(main_indices(comparison.subject))
        found = summarise(comparison, replace(self._view, mapped=wanted))
        if not (names := maps.held(found, wanted, signal=kind == "signal")):
            raise XbiasError(f"No cell has a value of {', '.join(wanted)}. Choose another index.")
        return maps.draw(found, names, season)

    def report(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the verdict, the figures and the tables as one HTML page.

        The page has no script and fetches nothing, so it can be sent by mail.

        Parameters
        ----------
        path : str or path
            The name of the page, which ends in ".html".
        overwrite : bool, default False
            Whether to replace an existing page.

        Returns
        -------
        pathlib.Path
            The page.
        """
        self._write(path, overwrite, {})
        return Path(path).expanduser()

    def _write(self, path: PathLike, overwrite: bool, counts: Counts) -> Verdict:
        from xbias.evaluation.ensemble.summary import encoded, summaries_of
        from xbias.evaluation.pages.report import check_suffix, page

        check_suffix(path)
        check_target(path, overwrite=overwrite, inputs=self._files)
        statistics = self._all_statistics()
        verdict = judge(statistics, counts, self._joint)
        summary = encoded(summaries_of(statistics, verdict, self._name))
        with publishing(path, overwrite=overwrite, inputs=self._files) as partial:
            text = page(statistics, verdict, self._name, summary, self._joint)
            partial.write_text(text, encoding="utf-8")
        return verdict

    def _only(self) -> str:
        if len(self.variables) > 1:
            raise XbiasError(
                f"Select one of {self.variables} first: result[{self.variables[0]!r}]."
            )
        return self.variables[0]

    def _comparison(self) -> Comparison:
        return self._comparisons[self._only()]

    def _cells(self, group: str) -> xr.Dataset:
        comparison = self._comparison()
        found = comparison.packed.unpack(labels_of(comparison), f"{group}/").transpose("data", ...)
        coords = {n: c for n, c in comparison.coords.items() if n not in found.coords}
        return comparison.subject.labelled(found.assign_coords(coords), signal=group == "signal")

    def _statistics_of(self, variable: str) -> DomainStatistics:
        if variable not in self._statistics:
            self._statistics[variable] = summarise(self._comparisons[variable], self._view)
        return self._statistics[variable]

    def _all_statistics(self) -> dict[str, DomainStatistics]:
        return {name: self._statistics_of(name) for name in self._comparisons}
