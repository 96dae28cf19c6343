"""``GlobalWarming``: which years of a run stand for a warming level.

A year's warming is the run's global mean temperature less its mean over the reference years. The
years of a level are the first window over which the mean warming exceeds it.
"""

from collections.abc import Mapping, Sequence
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from xbias.cf.calendars import Period, format_years, period_keys
from xbias.cf.labels import listing
from xbias.cf.runs import is_historical, plain_name
from xbias.errors import XbiasError, suggestion, warn
from xbias.warming.records import FACETS

Years = tuple[int, int]
#: The names by which a run may go, the most telling first, for each part of its name.
RunNames = Mapping[str, Sequence[str]]
#: Some CMIP5 runs start in 1861.
_LEAST_OF_REFERENCE = 0.75
_LEAST_DAYS_IN_YEAR = 355
#: In kelvin. A global mean that moves by more from one year to the next is in other units.
_LARGEST_STEP = 2.0
_HIGHEST_LEVEL = 20


class GlobalWarming:
    """The global temperatures of model runs, and how warming is counted in them.

    Pass it as ``global_tas``, to read the files once or to change the rule.

    Parameters
    ----------
    source : str, path-like, list of them, xarray or pandas object
        A table or NetCDF file of yearly or monthly global means, for one run or many. Or the
        models' own global ``tas`` files, historical and scenario, as paths or patterns.
    window : int, default 20
        The number of years that stand for a level.
    reference : (str, str), str or None, default "1850:1900"
        The years from which warming is counted. With None, the values are the warming already.
    reference_warming : float, default 0
        The warming in K that the reference years had already, such as the observed one.

    Notes
    -----
    The years of a level are the first ``window`` in a row whose mean warming exceeds it.

    References
    ----------
    Hauser and others, https://github.com/mathause/cmip_warming_levels.

    Examples
    --------
    >>> years = xbias.GlobalWarming(xbias.example("global_tas")).period(2, model="Middle")
    """

    def __init__(
        self,
        source: Any,
        *,
        window: int = 20,
        reference: Period | None = "1850:1900",
        reference_warming: float = 0,
    ) -> None:
        from xbias.warming.reading import read_records

        if not (_is_number(window) and window == int(window) >= 1):
            raise XbiasError(f"window={window!r} must be a whole number of years, such as 20.")
        if not _is_number(reference_warming):
            raise XbiasError(f"reference_warming={reference_warming!r} must be a number, in K.")
        self._window, self._offset = int(window), reference_warming
        keys = () if reference is None else period_keys(reference, "reference")
        self._reference = [key // 10_000 for key in keys]
        rows, self._source = read_records(source)
        past = [name for name in rows["experiment"].unique() if is_historical(name)]
        self._records = rows.assign(is_past=rows["experiment"].isin(past)).astype(
            dict.fromkeys(FACETS, "category")
        )
        #: The first name that each part of a run's name went by, where the source has no such part.
        self._served: dict[str, str] = {}

    def __repr__(self) -> str:
        runs = len(self._records.drop_duplicates(list(FACETS)))
        return f"<xbias.GlobalWarming: {runs} run(s) in {self._source}; window of {self._window}>"

    def period(
        self,
        warming_level: float,
        *,
        model: str | None = None,
        experiment: str | None = None,
        member: str | None = None,
    ) -> Years | None:
        """Give the years in which a run is at a warming level.

        Parameters
        ----------
        warming_level : float
            The global warming, in K.
        model, experiment, member : str, optional
            The run, as far as the source has several.

        Returns
        -------
        (int, int) or None
            The first and the last year, which serve as any ``period``. None if the run never
            reaches the level.
        """
        given = {"model": model, "experiment": experiment, "member": member}
        names = {part: [str(name)] for part, name in given.items() if name is not None}
        return self._periods([checked_level(warming_level)], names)[0]

    def _periods(self, levels: Sequence[float], names: RunNames) -> list[Years | None]:
        rows, run = self._rows_of(names)
        where = f"{run} in {self._source}" if run else self._source
        warming = self._warming(_yearly_means(rows, where), where)
        means = warming.rolling(self._window).mean().iloc[self._window - 1 :]
        found: list[Years | None] = []
        for level in levels:
            above = means.index[means > level]
            before = means.loc[: above[0] - 1] if len(above) else means
            # Early gaps do no harm, if the run is known to be below the level after them.
            if before.empty or (before.iloc[-1:] if len(above) else before).isna().any():
                gaps = warming.index[warming.isna()].tolist()
                raise XbiasError(
                    f"It cannot be told when {where} first passes {level:g} K. It covers "
                    f"{warming.index[0]}-{warming.index[-1]}"
                    f"{f' without {format_years(gaps)}' if gaps else ''}. Give all its years."
                )
            found.append((int(above[0]) - self._window + 1, int(above[0])) if len(above) else None)
        return found

    def _rows_of(self, names: RunNames) -> tuple[pd.DataFrame, str]:
        """Find a run's rows, with those of its historical run, and say which run it is."""
        rows, chosen = self._records, list[str]()
        for part in FACETS:
            is_past = rows["is_past"]
            held = rows[part] if is_past.all() else rows[part][~is_past]
            label = self._choose(part, names.get(part, ()), held.unique().tolist(), chosen)
            rows = rows[(rows[part] == label) | (is_past & (part == "experiment"))]
            chosen += [label] if label else []
        return rows, " ".join(chosen)

    def _choose(self, part: str, names: Sequence[str], held: list[str], known: list[str]) -> str:
        of = f" of {' '.join(known)}" if known else ""
        is_shared = held == [""] and names and part != "member"
        if is_shared and (first := self._served.setdefault(part, names[0])) != names[0]:
            warn(
                f"{self._source} names no {part}, so the same temperatures serve {first!r} and "
                f"{names[0]!r}. Give each run its own, under its {part}."
            )
        if len(held) == 1 and (held == [""] or not names):
            return held[0]
        if not names:
            raise XbiasError(
                f"{self._source} has several {part}s{of} ({listing(held)}), and the data does not "
                f"say which it is. Name it, as in data.assign_coords({part}={held[0]!r}), or give "
                "only that run's temperatures."
            )
        for name in names:
            alike = [each for each in held if plain_name(each) == plain_name(name)]
            # CORDEX puts the institute in front of the driving model.
            alike = alike or [each for each in held if name.lower().endswith(f"-{each.lower()}")]
            if alike:
                return max(alike, key=len)
        raise XbiasError(
            f"{self._source} has no {part} {names[0]!r}{of}, only {listing(held)}."
            f"{suggestion(names[0], held)} Add its global temperature, or leave that run out."
        )

    def _warming(self, yearly: pd.Series, where: str) -> pd.Series:
        if not self._reference:
            if yearly.abs().min() > _LARGEST_STEP:
                raise XbiasError(
                    f"{where} starts at {yearly.iloc[0]:g}, so it is no warming. Give reference."
                )
            return yearly + self._offset
        first, last = self._reference
        base = yearly.loc[first:last].dropna()
        if len(base) < _LEAST_OF_REFERENCE * (last - first + 1):
            raise XbiasError(
                f"{where} has {len(base)} of the years {first}-{last}, from which warming is "
                f"counted. It covers {yearly.index[0]}-{yearly.index[-1]}. Add the historical "
                "run, or give GlobalWarming another reference."
            )
        return yearly - base.mean() + self._offset


def _yearly_means(rows: pd.DataFrame, where: str) -> pd.Series:
    """Give every year from the first to the last, with NaN for those that are not whole."""
    rows = rows.drop_duplicates(["experiment", "date", "tas"])
    if (twice := rows[rows.duplicated(["experiment", "date"])]).size:
        raise XbiasError(
            f"{where} has several values for {twice['date'].iloc[0] // 10_000}. Tell the runs "
            "apart by their model, experiment and member."
        )
    # Where a historical run goes on into the years of the scenario, the scenario counts.
    rows = rows.sort_values("is_past").drop_duplicates("date")
    years, index = np.unique(rows["date"] // 10_000, return_inverse=True)
    days, sums = (np.bincount(index, rows["days"] * each) for each in (1, rows["tas"]))
    means = pd.Series(sums / days, years)[days >= _LEAST_DAYS_IN_YEAR]
    if means.empty:
        raise XbiasError(f"{where} has no whole year.")
    if (steps := means.diff().abs()).max() > _LARGEST_STEP:
        raise XbiasError(
            f"{where} jumps by {steps.max():.4g} in {steps.idxmax()}, which no global mean in K "
            "does. Check that it is global, in one unit throughout, and without fill values."
        )
    return means.reindex(range(means.index[0], means.index[-1] + 1))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)


def checked_level(level: Any) -> float:
    if not (_is_number(level) and 0 < level < _HIGHEST_LEVEL):
        raise XbiasError(
            f"warming_level={level!r} must be a global warming in K, such as 1.5 or 2."
        )
    return float(level)
