"""The evaluation of several models or scenarios."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import xarray as xr

from xbias.correction.execute.flag_counts import Counts
from xbias.errors import XbiasError, require_choice, warn
from xbias.evaluation.ensemble.agreement import across_models
from xbias.evaluation.ensemble.runs import named_errors
from xbias.evaluation.ensemble.summary import RunSummary, summaries_of
from xbias.evaluation.measuring.comparison import Comparison
from xbias.evaluation.measuring.domain_statistics import DomainStatistics, NoDataError, ViewOptions
from xbias.evaluation.naming import RunName
from xbias.evaluation.result import Evaluation
from xbias.evaluation.verdict import Verdict
from xbias.publish import PathLike, check_target, publishing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTS = ("changes", "ensemble")
#: A run's verdict and summaries, or None if it has no data.
_Judged = tuple[Verdict, list[RunSummary]] | None


class EnsembleEvaluation(Evaluation):
    """The evaluation of several models or scenarios, each of which is judged on its own.

    ``xbias.evaluate`` makes one if raw is a mapping of models, or has a dimension ``model`` or
    ``scenario``. Its verdict has the findings of every run. Its report is an index page, with the
    page of each run in a folder beside it.

    With a dimension, ``indices``, ``scores`` and ``signal`` keep it, and the other figures of an
    ``Evaluation`` pool the runs. With a mapping, take them from one of the ``runs``.
    """

    def __init__(
        self,
        make_runs: Callable[[], Mapping[RunName, Evaluation]],
        pooled: Mapping[str, Comparison],
        view: ViewOptions,
        files: Sequence[str],
        level_notes: Sequence[str] = (),
    ) -> None:
        super().__init__(pooled, view, files, RunName())
        self._make_runs, self._level_notes = make_runs, level_notes
        self._judged: dict[tuple[RunName, tuple[str, ...]], _Judged] = {}

    @property
    def runs(self) -> dict[tuple[str, str], Evaluation]:
        """The evaluation of each run, by ``(model, scenario)``. A name that is unknown is ""."""
        return {(name.model, name.scenario): run for name, run in self._make_runs().items()}

    @property
    def variables(self) -> list[str]:
        """The names of the variables that some run has."""
        if self._comparisons:
            return list(self._comparisons)
        return list(dict.fromkeys(name for run in self.runs.values() for name in run.variables))

    def _about(self) -> list[str]:
        if self._comparisons:
            return super()._about()
        runs = self._make_runs().items()
        return [f"{name}: {', '.join(run.variables)}" for name, run in runs]

    def _is_at_hand(self) -> bool:
        return all(
            (name, tuple(run.variables)) in self._judged or run._is_at_hand()
            for name, run in self._make_runs().items()
        )

    def _of_variable(self, variable: str) -> "EnsembleEvaluation":
        def runs() -> dict[RunName, Evaluation]:
            every = self._make_runs().items()
            return {name: run[variable] for name, run in every if variable in run.variables}

        pooled = {name: each for name, each in self._comparisons.items() if name == variable}
        selected = EnsembleEvaluation(runs, pooled, self._view, self._files, self._level_notes)
        selected._statistics, selected._judged = self._statistics, self._judged
        return selected

    def _comparison(self) -> Comparison:
        if not self._comparisons:
            example = next(iter(self.runs))
            raise XbiasError(f"This is an ensemble. Select a run first: result.runs[{example!r}].")
        return super()._comparison()

    def _required_joint(self) -> NoReturn:
        example = next(iter(self.runs))
        raise XbiasError(f"Each run has its own dependence. Select one: result.runs[{example!r}].")

    def _required_spatial(self) -> NoReturn:
        example = next(iter(self.runs))
        raise XbiasError(f"Each run has its own structure. Select one: result.runs[{example!r}].")

    def _statistics_of(self, variable: str) -> DomainStatistics:
        self._comparison()
        return super()._statistics_of(variable)

    def change(self, index: str = "mean") -> xr.Dataset:
        """Give the change of the ensemble in each cell and scenario; lazily, if an input is lazy.

        Parameters
        ----------
        index : str, default "mean"
            Any variable of ``signal``, such as "JJA" or "Rx1day".

        Returns
        -------
        xarray.Dataset
            Along ``scenario``, ``data`` (raw and each correction) and the cells: the ``mean``,
            ``minimum``, ``maximum`` and ``range`` of the models' changes; their ``agreement``, the
            per cent of them with the sign of the mean; and the number of ``models``. Every model
            counts equally, and the members of a model are averaged first.
        """
        variable, scenarios = self._only(), dict[str, list[xr.DataArray]]()
        for name, run in self._make_runs().items():
            with named_errors(name):
                signal = run[variable].signal
            require_choice("index", index, list(signal))
            cells = {"data", *run[variable]._comparison().ref.data.dims}
            members = [dim for dim in signal[index].dims if dim not in cells]
            own = signal[index].mean(members, keep_attrs=True) if members else signal[index]
            scenarios.setdefault(name.scenario, []).append(own)
        joining = {"coords": "minimal", "compat": "override", "join": "outer"}
        found = [across_models(xr.concat(own, "model", **joining)) for own in scenarios.values()]  # type: ignore[call-overload]
        return xr.concat(found, xr.Variable("scenario", list(scenarios)), "all", **joining)  # type: ignore[call-overload]

    def _judge(self, name: RunName, run: Evaluation, page: Path | None = None) -> _Judged:
        """Judge a run, and keep only the little that the index needs."""
        key = name, tuple(run.variables)
        if page is None and key in self._judged:
            return self._judged[key]
        try:
            with named_errors(name):
                verdict = run.verdict() if page is None else run._write(page, True, {})
            self._judged[key] = verdict, summaries_of(run._all_statistics(), verdict, name)
        except NoDataError as error:
            warn(f"{error} That run is left out.")
            self._judged[key] = None
        run._statistics.clear()
        return self._judged[key]

    def _all_judged(self) -> dict[RunName, tuple[Verdict, list[RunSummary]]]:
        judged = {name: self._judge(name, run) for name, run in self._make_runs().items()}
        if not any(judged.values()):
            raise NoDataError("No run has data in a cell of ref. Check them with xbias inspect.")
        return {name: each for name, each in judged.items() if each is not None}

    def verdict(self) -> Verdict:
        """Judge every run.

        Returns
        -------
        Verdict
            The findings of all the runs. Each has its model and scenario as ``run``.
        """
        judged = self._all_judged().items()
        found = (replace(f, run=str(name)) for name, (own, _) in judged for f in own.findings)
        return Verdict(tuple(found))

    def plot(
        self, kind: str = "maps", *, index: str | None = None, season: str | None = None
    ) -> "Figure":
        """Draw a figure of the index page.

        Parameters
        ----------
        kind : str, default "maps"
            "changes" is the raw against the corrected change of every run. "ensemble" is each
            scenario's maps of the mean change, its range and the agreement in sign, and so is
            "maps" for a mapping of models. The other kinds are those of ``Evaluation.plot``.
        index : str, optional
            For "ensemble": "mean" (the default) or the variable's extreme, such as "Rx1day".
        season : str, optional
            As in ``Evaluation.plot``. It does not go with "changes" or "ensemble".

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from xbias.evaluation.ensemble import figures

        kind = "ensemble" if kind == "maps" and not self._comparisons else kind
        if kind not in _PLOTS:
            if not self._comparisons:
                require_choice("kind", kind, _PLOTS)
            return super().plot(kind, index=index, season=season)
        if season is not None or (kind == "changes" and index is not None):
            raise XbiasError(f"The plot {kind!r} takes no such choice. Use .change(index) instead.")
        self._only()
        runs = [each for _, own in self._all_judged().values() for each in own]
        if not figures.indices_of(runs):
            raise XbiasError(f"The plot {kind!r} needs a record that shows a change.")
        if kind == "changes":
            return figures.draw_changes(runs)
        require_choice("index", index or "mean", figures.indices_of(runs, mapped=True))
        return figures.draw_ensemble(runs, index or "mean")

    def _write(self, path: PathLike, overwrite: bool, counts: Counts) -> Verdict:
        from xbias.evaluation.ensemble.page import index_page
        from xbias.evaluation.pages.report import check_suffix

        check_suffix(path)
        target, runs = (
            check_target(path, overwrite=overwrite, inputs=self._files),
            self._make_runs(),
        )
        links = _links(f"{target.stem}_runs", list(runs))
        for link in links.values():
            check_target(target.parent / link, overwrite=overwrite, inputs=self._files)
        for name, run in runs.items():
            self._judge(name, run, target.parent / links[name])
        judged = self._all_judged()
        pages = {links[name]: summaries for name, (_, summaries) in judged.items()}
        lacking = [f"{name} has no data." for name in runs if name not in judged]
        with publishing(target, overwrite=overwrite, inputs=self._files) as partial:
            partial.write_text(index_page(pages, lacking, self._level_notes), encoding="utf-8")
        return self.verdict()


def _links(folder: str, names: Sequence[RunName]) -> dict[RunName, str]:
    """Give each run a file name that is safe, and its own even where case is ignored."""
    links, taken = {}, set()
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", str(name)).strip("_")[:80] or "run"
        while stem.lower() in taken:
            stem += "_"
        taken.add(stem.lower())
        links[name] = f"{folder}/{stem}.html"
    return links
