"""The commands' help: flags under headings, and an example."""

from typing import Any

from typer.core import TyperCommand

from xbias.core import options
from xbias.core.options import names_of

_NAMING = options.naming_of("ref", "hist", "sim", "raw", "adjusted")
_HEADINGS = {
    "Method": (*options.CORRECTING, *options.QUANTILES),
    "Precipitation": options.RAIN,
    "Pooling cells": (*options.POOLS, options.TARGET, options.LABELS),
    "Regridding": (*options.REGRIDDING, options.DOWNSCALE),
    "Sub-daily data": options.CLOCK,
    "Reading files": (*_NAMING, *options.READING),
    "Resources": options.RESOURCES,
}
#: They run in the folder that ``xbias demo`` writes, or on the files of ``xbias example``.
EXAMPLES = {
    "adjust": "--ref observations.nc --sim model.nc --var pr --train 1985:2014 -o pr.nc",
    "fit": "--ref observations.nc --hist model.nc --var pr --train 1985:2014 -o fit.nc",
    "disaggregate": "--sim stations.nc --ref station_hours.nc -o hours.nc",
    "run": "job.toml --dry-run",
    "evaluate": "--ref observations.nc --raw model.nc --var pr --folds 3 --seeds 1 -o pr.html",
    "indices": "model.nc --var pr --baseline 1985:2014 --period 2015:2044 -o indices.nc",
    "average": "observations.nc --regions model_land.nc -o means.csv",
    "extremes": "--ref observations.nc --var pr --return-period 10,100 --bootstrap 50 -o levels.nc",
    "inspect": "observations.nc",
    "example": "stations station_model",
    "demo": "xbias-demo",
    "compile": "",
}


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        heading_of = {name: title for title, held in _HEADINGS.items() for name in names_of(held)}
        rows: dict[str, list[Any]] = {title: [] for title in ("Arguments", "Options", *_HEADINGS)}
        for each in self.get_params(ctx):
            plain = "Arguments" if each.param_type_name == "argument" else "Options"
            if row := each.get_help_record(ctx):
                rows[heading_of.get(each.name or "", plain)].append(row)
        for title in filter(rows.get, rows):
            with formatter.section(title):
                formatter.write_dl(rows[title])
        with formatter.section("Example"):
            formatter.write(f"  xbias {self.name} {EXAMPLES[self.name or '']}\n")
