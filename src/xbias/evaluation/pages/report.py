"""The HTML page: one file, with no script and nothing to fetch."""

import base64
import io
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xbias.climate_indices.catalogue import DEFINITIONS, MONTHS, shown
from xbias.climate_indices.timeline import span
from xbias.errors import XbiasError
from xbias.evaluation.dependence import figure as dependence
from xbias.evaluation.dependence.measures import JointStatistics
from xbias.evaluation.figures.maps import MOST_METHODS
from xbias.evaluation.figures.plots import PLOTS
from xbias.evaluation.measuring.domain_statistics import DomainStatistics
from xbias.evaluation.measuring.spatial import SpatialStatistics
from xbias.evaluation.naming import RunName, method_title
from xbias.evaluation.pages.templates import render
from xbias.evaluation.verdict import Finding, Verdict
from xbias.evaluation.wording import in_words, number
from xbias.publish import PathLike
from xbias.version import __version__

#: Dots an inch of the images, and of the page that shows them.
_DPI, _PAGE_DPI = 120, 96
#: So few findings stand above the figure that both fit on the first screen.
_MOST_LEADING = 3
Table = dict[str, Any]


def check_suffix(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise XbiasError(f"The report {path} must have a name that ends in .html.")


def page(
    statistics: Mapping[str, DomainStatistics],
    verdict: Verdict,
    run: RunName,
    summary: str = "",
    joint: JointStatistics | None = None,
) -> str:
    """Give the page of one run. ``summary`` is kept in it, for the index page of a job."""
    gravest = [each.variable for each in verdict.problems]
    variables = []
    for name in dict.fromkeys([*gravest, *statistics]):
        stats = statistics[name]
        findings = {
            method: [f for f in verdict.findings if (f.variable, f.method) == (name, method)]
            for method in stats.methods
        }
        suiting = {kind: plot for kind, plot in PLOTS.items() if plot.suits(stats)}
        variables.append(
            {
                "name": name,
                "about": _about(stats),
                "leading": _leading(findings),
                "findings": findings,
                "figures": [
                    picture(plot.draw(stats), plot.title, plot.caption) | {"kind": kind}
                    for kind, plot in suiting.items()
                ],
                "tables": _tables(stats),
                "settings": _settings(stats),
            }
        )
    values: dict[str, Any] = {"verdict": verdict, "variables": variables, "summary": summary}
    drawn = joint and dependence.correlation_matrices(joint)
    values["dependence"] = drawn and picture(drawn, dependence.TITLE, dependence.CAPTION)
    return render("report.html", title=_title(statistics, run), version=__version__, **values)


def _title(statistics: Mapping[str, DomainStatistics], run: RunName) -> str:
    by_method: dict[str, list[str]] = {}
    for name, stats in statistics.items():
        if not any("derived_from" in attrs for attrs in stats.comparison.attrs.values()):
            used = in_words(method_title(stats, method) for method in stats.methods)
            by_method.setdefault(used, []).append(name)
    parts = [in_words(names) + f" by {used}" * bool(used) for used, names in by_method.items()]
    return ": ".join(each for each in (str(run), "; ".join(parts)) if each)


def _leading(findings: dict[str, list[Finding]]) -> dict[str, list[Finding]]:
    """Choose what the first screen says: the gravest findings, or else why all is well.

    An unfit model is always named.
    """
    room = max(_MOST_LEADING // len(findings), 1)
    kinds = ("partial", "remains", "undecided", "checked", "changed", "signal")
    leading = {}
    for method, own in findings.items():
        problems, unfit = ([f for f in own if f.kind == kind] for kind in ("problem", "unfit"))
        leading[method] = (problems or [each for each in own if each.kind in kinds])[:room] + unfit
    return leading


def _about(stats: DomainStatistics) -> str:
    period, change = stats.comparison.period, stats.comparison.change
    kind = "cell" if stats.geography.is_grid else "site"
    text = f"{stats.cells:,} {kind}{'s' * (stats.cells > 1)} with data, {span(period.years)}"
    if len(period.season) < 12:
        text += f", only {', '.join(MONTHS[month - 1] for month in period.season)}"
    text += ". The signal is the change from {} to {}.".format(*change) if change else "."
    if len(stats.methods) > MOST_METHODS:
        text += f" Maps show the first {MOST_METHODS} corrections."
    if stats.stride > 1:
        text += f" Maps show one row and column in {stats.stride}; the figures use every cell."
    return text


def picture(figure: Figure, title: str, caption: str) -> dict[str, Any]:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image, format="png", dpi=_DPI, facecolor="w", metadata={"Software": None})
    return {
        "title": title,
        "caption": caption,
        "width": round(figure.get_figwidth() * _PAGE_DPI),
        "png": base64.b64encode(image.getvalue()).decode(),
    }


def _tables(stats: DomainStatistics) -> list[Table]:
    subject, models = stats.subject, stats.comparison.names[1:]
    columns = {"bias": "bias", "mae": "MAE", "rmse": "RMSE", "mape": "MAPE %"}
    columns |= {"correlation": "pattern r", "rb_o": "RB_O", "rb_mb": "RB_MB", "p_holm": "KS p"}
    summary = stats.summary.assign(p_holm=stats.tests["p_holm"].reindex_like(stats.summary))
    if subject.units("mean") == "degC":  # A share of degrees Celsius means nothing.
        del columns["mape"], columns["rb_o"]
    tables = [
        {
            "title": "scores of the distribution, averaged over the cells",
            "head": ["score", "units", *models],
            "rows": [
                [DEFINITIONS[str(name)].long_name, shown(score.attrs.get("units", ""))]
                + [_score(value, score.attrs.get("units")) for value in score.values[1:]]
                for name, score in stats.scores.items()
            ],
        },
        _of_indices("indices against ref", summary, models, "ref", columns, subject.units),
    ]
    if stats.signal is not None:
        own = {"value": "corrected", **{n: columns[n] for n in ("mae", "rmse", "correlation")}}
        title = "signal against the raw model's"
        tables.append(
            _of_indices(title, stats.signal, models[1:], "raw", own, subject.signal_units)
        )
    if stats.spatial is not None:
        tables.append(_of_space(stats.spatial))
    return tables


def _of_space(spatial: SpatialStatistics) -> Table:
    table, rows = spatial.by_scale(), []
    for name, each in table.drop_vars("wet_share", errors="ignore").items():
        lead = [each.attrs["long_name"], shown(each.attrs["units"])]
        for km, values in zip(each[each.dims[1]].values, each.values.T, strict=True):
            if not np.isnan(values[0]):
                rows.append(
                    [*lead, f"{km:,.0f}" if km >= 100 else f"{km:.3g}", *map(number, values)]
                )
                lead = ["", ""]
        if spatial.has_model_cells:
            rows.append([*lead, "model cell", *map(number, spatial.in_model_cells()[name].values)])
    head = ["statistic", "units", "km", *table["data"].values]
    return {"title": "structure in space", "head": head, "rows": rows}


def _score(value: float, units: str | None) -> str:
    return f"{value:.3f}" if units == "1" and abs(value) < 10 else number(value)


def _of_indices(
    title: str,
    table: xr.Dataset,
    series: list[str],
    against: str,
    columns: dict[str, str],
    units: Any,
) -> Table:
    table = table.sel(data=series).transpose("index", "data")
    values, rows = {name: table[name].values for name in ("ref", *columns)}, []
    for row, index in enumerate(map(str, table["index"].values)):
        meaning = DEFINITIONS[index].long_name
        lead = [meaning if index in meaning else f"{index}: {meaning}", shown(units(index))]
        lead.append(number(values["ref"][row, 0]))
        for column, name in enumerate(series):
            figures = [number(values[each][row, column]) for each in columns]
            rows.append([*(lead if column == 0 else [""] * 3), name, *figures])
    return {
        "title": title,
        "head": ["index", "units", against, "", *columns.values()],
        "rows": rows,
    }


def _settings(stats: DomainStatistics) -> dict[str, dict[str, str]]:
    comparison = stats.comparison
    found = {}
    for method, attrs in comparison.attrs.items():
        known = {
            "derived as": attrs.get("derived_from"),
            "long name": attrs.get("long_name"),
            "evaluated against": comparison.ref.origin,
            "trained against": attrs.get("bc_observation"),
            "trained on": attrs.get("bc_period"),
            "validation": attrs.get("bc_validation"),
            "version": attrs.get("bc_version"),
            "wet day from": f"{stats.subject.wet:.3g} mm" if stats.subject.family == "pr" else None,
        }
        if "derived_from" in attrs:
            found[method] = {"derived as": str(attrs["derived_from"])}
            continue
        found[method] = {key: str(value) for key, value in known.items() if value is not None}
        found[method] |= _options(attrs.get("bc_settings"))
    return found


def _options(stored: object) -> dict[str, str]:
    try:
        options = dict(json.loads(str(stored)))
    except (TypeError, ValueError):
        return {} if stored is None else {"settings": str(stored)}
    return {str(key): _spelled(value) for key, value in options.items()}


def _spelled(value: object) -> str:
    if isinstance(value, dict):
        rest = ", ".join(f"{key}={_spelled(each)}" for key, each in value.items() if key != "name")
        return f"{value['name']}({rest})" if "name" in value else rest
    return f"{len(value):,} values" if isinstance(value, list) and len(value) > 12 else str(value)
