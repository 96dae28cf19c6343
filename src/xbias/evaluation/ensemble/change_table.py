"""The ensemble's change by region, as a table and as a section of the index page."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from xbias.climate_indices.catalogue import DEFINITIONS, shown
from xbias.evaluation.wording import number

OF_THE_MEAN, OF_THE_CELLS = "index of the region's mean", "mean of the cells' indices"
#: What a change is of.
KEYS = ["region", "variable", "index", "season", "averaging", "experiment"]
#: The page unfolds these indices, and shows so many regions.
_MAIN = ("mean", "Rx1day", "TXx", "TNn")
_MOST_REGIONS = 40


def across_runs(by_run: pd.DataFrame, runs: Mapping[str, int]) -> pd.DataFrame:
    """Give the median and the range of the models. ``runs`` counts those of each experiment.

    Every model counts equally, and its members are averaged first.
    """
    keys = [*KEYS, _horizon(by_run), "baseline", "units"]
    by_model = by_run.groupby([*keys, "model"], sort=False).agg(
        change=("change", "mean"), runs=("change", "count"), coverage=("coverage", "min")
    )
    table = by_model.groupby(keys, sort=False).agg(
        median=("change", "median"),
        minimum=("change", "min"),
        maximum=("change", "max"),
        models=("change", "count"),
        runs=("runs", "sum"),
        coverage=("coverage", "min"),
    )
    table = table.reset_index()
    left_out = table["experiment"].map(runs) - table["runs"]
    table.insert(len(table.columns) - 1, "runs_left_out", left_out)
    return table


def section_of(table: pd.DataFrame, notes: Sequence[str], links: Sequence[str]) -> dict[str, Any]:
    """Lay out the result of ``across_runs``. ``notes`` say which runs are left out, and why."""
    horizon, regions = _horizon(table), table["region"].unique()
    table = table[table["region"].isin(regions[:_MOST_REGIONS])]
    ends = table[horizon].unique().tolist()
    heads = [f"{each:g} K" if horizon == "warming_level" else each for each in ends]
    most = table.groupby(["experiment", horizon], sort=False).agg(
        models=("models", "max"), runs=("runs", "max"), left_out=("runs_left_out", "min")
    )
    counts = [
        [name or "all runs", *(_count(*most.loc[name, end]) for end in ends)]
        for name in table["experiment"].unique()
    ]
    usual = table.join(most["models"].rename("usual"), on=["experiment", horizon])
    coverage = table.groupby("region", sort=False)["coverage"].min()
    return {
        "baseline": table["baseline"].iloc[0],
        "at_levels": horizon == "warming_level",
        "counts": {"head": ["experiment", *heads], "rows": counts},
        "notes": notes,
        "partly": [f"{name} ({share:.0%})" for name, share in coverage.items() if share < 0.995],
        "hidden": max(len(regions) - _MOST_REGIONS, 0),
        "links": links,
        "ends": heads,
        "averagings": (OF_THE_MEAN, OF_THE_CELLS),
        "by_experiment": len(counts) > 1,
        "variables": {
            variable: [
                _index(name, rows, horizon, ends) for name, rows in own.groupby("index", sort=False)
            ]
            for variable, own in usual.groupby("variable", sort=False)
        },
    }


def _horizon(table: pd.DataFrame) -> str:
    has_levels = "warming_level" in table and table["warming_level"].notna().any()
    return "warming_level" if has_levels else "period"


def _count(models: int, runs: int, left_out: int) -> str:
    text = f"{models} model{'s' * (models != 1)}" + f", {runs} runs" * (runs != models)
    return text + f"; {left_out} run{'s' * (left_out > 1)} left out" * (left_out > 0)


def _index(name: Any, table: pd.DataFrame, horizon: str, ends: list[Any]) -> dict[str, Any]:
    rows: dict[Any, dict[Any, dict[Any, Any]]] = {}
    for each in table.to_dict("records"):
        cells = rows.setdefault(each["region"], {}).setdefault(
            (each["experiment"], each["season"]), {}
        )
        cells[each["averaging"], each[horizon]] = _cell(each)
    columns = [(averaging, end) for averaging in (OF_THE_MEAN, OF_THE_CELLS) for end in ends]
    meaning = DEFINITIONS[name].long_name.removesuffix(" of the year")
    units = shown(table["units"].iloc[0])
    return {
        "title": f"{name}: {meaning}" if meaning != name else name,
        "about": f"change in {units}" if units else "change",
        "unfolded": name in _MAIN,
        "regions": {
            region: [(*labels, [cells[each] for each in columns]) for labels, cells in own.items()]
            for region, own in rows.items()
        },
    }


def _cell(row: Mapping[Any, Any]) -> dict[str, str]:
    def figure(value: float) -> str:
        # A second decimal of a percentage or of a count of days is noise.
        if row["units"] in ("%", "days") and not pd.isna(value):
            return f"{round(value, 1) + 0.0:+.1f}"
        return number(value, row["units"], sign=True).partition(" ")[0]

    median, low, high = (figure(row[name]) for name in ("median", "minimum", "maximum"))
    spread = f"{low} to {high}" * (row["models"] > 1)
    fewer = f"{row['models']} of {row['usual']} models" * (0 < row["models"] < row["usual"])
    return {"median": median, "range": "; ".join(filter(None, (spread, fewer)))}
