"""The runs and files of an intake-esm catalogue, which is read as plain data.

A job writes ``catalogue:historical`` in place of a path pattern. That becomes the pattern
``catalogue:{model}/historical/{member}/{variable}``, whose fields are filled as those of a path.
"""

import itertools
import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from xbias.cf.labels import listing
from xbias.errors import XbiasError, suggestion
from xbias.io.tables.text import unicode_form
from xbias.jobs.job.patterns import CATALOGUE
from xbias.remote.fetching import local_copy
from xbias.remote.urls import split_query, url_of

#: For each field, the usual names of the columns that make it up. A regional model is named
#: together with the global one that drives it.
_USUAL_COLUMNS = {
    "model": (
        ("driving_source_id", "driving_model_id", "driving_model", "driver", "gcm"),
        ("source_id", "model_id", "rcm_name", "rcm", "model", "source"),
    ),
    "experiment": (("driving_experiment_id", "experiment_id", "experiment", "scenario"),),
    "member": (
        ("member_id", "driving_variant_label", "variant_label", "ensemble_member", "member"),
    ),
    "variable": (("variable_id", "variable"),),
    "path": (("zstore", "path", "uri", "url"),),
}
_FIELDS = ("model", "experiment", "member", "variable")
#: Rows of one run that differ in one of these are alternatives, and not parts of one series.
# fmt: off
_ALTERNATIVES = (
    "table_id", "mip_table", "frequency", "xrfreq", "grid_label", "grid", "domain", "domain_id",
    "cordex_domain", "rcm_version_id", "version_realization", "dcpp_init_year", "processing_level",
    "bias_correction", "bias_adjust_project", "format",
)
# fmt: on
#: fsspec has others that evaluate templates or unpickle, which a catalogue must not set off.
_PLAIN_URL = re.compile(r"(?:https?|s3a?|gs|gcs|az|abfs|s?ftp|file|memory)://(?!.*::)", re.I)


@dataclass(frozen=True)
class Catalogue:
    """Rows of text, with a column for each of the fields and for the path."""

    rows: pd.DataFrame
    #: The columns that make up each field, as far as the catalogue has it.
    columns: Mapping[str, Sequence[str]]
    #: The path or URL of the table, to which the paths in it are relative.
    place: str
    #: If the query names experiments: those that are found for ``{experiment}``.
    experiments: Collection[str] | None = None

    @classmethod
    def read(cls, place: str, named: Mapping[str, Sequence[str]]) -> "Catalogue":
        """Read a catalogue's JSON file, or its CSV file alone. ``named`` are the job's columns."""
        rows, place, stated = _rows_at(place)
        if rows.empty:
            raise XbiasError(f"{place} has no rows.")
        columns = {}
        for field in named.keys() - _USUAL_COLUMNS.keys():
            raise XbiasError(
                f"catalogue_columns has {field!r}, not one of {listing([*_USUAL_COLUMNS])}."
            )
        for field, parts in _USUAL_COLUMNS.items():
            usual = (next((name for name in part if name in rows), None) for part in parts)
            own = named.get(field) or stated.get(field) or [*filter(None, usual)]
            if own := [_column(name, rows) for name in own]:
                columns[field] = own
            elif field in ("variable", "path"):
                raise XbiasError(
                    f"{place} has no usual column for the {field} among {listing(rows.columns)}. "
                    f'Name it, as catalogue_columns = {{ {field} = "NAME" }}.'
                )
        return cls(rows, columns, place)

    def search(self, query: Mapping[str, Sequence[str]]) -> "Catalogue":
        """Keep the rows that have one of the query's values in each of its columns."""
        rows, experiments = self.rows, None
        for name, wanted in query.items():
            held = rows[_column(name, rows)]
            found = [cell for cell in held.unique() if _fits(_items(cell), wanted)]
            # A misspelt value beside others would quietly make the ensemble smaller.
            known = sorted(
                {item for cell in self.rows[held.name].unique() for item in _items(cell)}
            )
            for value in (each for each in wanted if not _fits(known, [each])):
                raise XbiasError(
                    f"no row has {name} = {value!r}.{suggestion(value, known)} The catalogue has "
                    f"{listing(known, 8)}."
                )
            if [held.name] == self.columns.get("experiment"):
                experiments = found  # The historical run is needed even if it is not named.
            else:
                rows = rows[held.isin(found)]
        fields = {f"_{field}": self._field(rows, field) for field in (*_FIELDS, "path")}
        rows = rows.assign(**fields).assign(_variable=lambda d: d["_variable"].map(_items))
        return Catalogue(rows.explode("_variable"), self.columns, self.place, experiments)

    def _field(self, rows: pd.DataFrame, field: str) -> Any:
        if field not in self.columns:
            return ""
        first, *more = (rows[name] for name in self.columns[field])
        return first.str.cat(more, sep="_").str.strip("_") if more else first

    def pattern(self, given: str, variable: str | None) -> str:
        """Spell out a job's pattern. ``variable`` is its name here, if that is not the job's."""
        fields = {name: f"{{{name}}}" * (name in self.columns) for name in _FIELDS}
        fields["experiment"] = given.removeprefix(CATALOGUE) * ("experiment" in self.columns)
        return CATALOGUE + "/".join((fields | {"variable": variable or "{variable}"}).values())

    def matches(self, pattern: str, unknown: Collection[str]) -> list[dict[str, str]]:
        """Find the values of the ``unknown`` fields in the rows that a pattern matches."""
        rows, parts = self._rows_for(pattern), _parts(pattern)
        wanted = [field for field in _FIELDS if field in unknown and parts[field] == f"{{{field}}}"]
        if "experiment" in wanted and self.experiments is not None:
            rows = rows[rows["_experiment"].isin(self.experiments)]
        found = sorted(set(zip(*(rows[f"_{field}"] for field in wanted), strict=True)))
        return [dict(zip(wanted, each, strict=True)) for each in found]

    def paths(self, pattern: str) -> list[str]:
        """Give the files or stores of one run and variable, in its latest version."""
        rows, run = self._rows_for(pattern), " ".join(filter(None, _parts(pattern).values()))
        if rows.empty:
            raise XbiasError(f"The catalogue has no row for {run} that fits the query.")
        for name in (each for each in _ALTERNATIVES if each in rows and rows[each].nunique() > 1):
            raise XbiasError(
                f"The catalogue has {run} with the {name} {listing(rows[name].unique())}. Choose "
                f"one, with {name} in the query of the job or of this model."
            )
        if "version" in rows:
            latest = max(rows["version"], key=lambda text: [*map(int, re.findall(r"\d+", text))])
            rows = rows[rows["version"] == latest]
        if not rows["_path"].all():
            raise XbiasError(f"The catalogue has a row for {run} without a path. Fill it in.")
        return [_beside(self.place, path) for path in sorted(set(rows["_path"]))]

    def _rows_for(self, pattern: str) -> pd.DataFrame:
        rows = self.rows
        for field, value in _parts(pattern).items():
            if value != f"{{{field}}}":
                rows = rows[rows[f"_{field}"] == value]
        return rows


def _parts(pattern: str) -> dict[str, str]:
    return dict(zip(_FIELDS, pattern.removeprefix(CATALOGUE).split("/", 3), strict=True))


def _plain_name(column: object) -> str:
    return "_".join(str(column).lower().split())


def _column(name: str, rows: pd.DataFrame) -> str:
    if (column := _plain_name(name)) not in rows:
        raise XbiasError(f"the catalogue has no column {name!r}.{suggestion(column, rows.columns)}")
    return column


def _items(cell: str) -> list[str]:
    """A file of several variables has them as Python writes a list or a tuple."""
    return re.findall(r"""[^\s,'"\[\](){}]+""", cell) if cell.startswith((*"[({",)) else [cell]


def _fits(items: Sequence[str], wanted: Sequence[str]) -> bool:
    pairs = itertools.product(map(str.casefold, items), map(str.casefold, wanted))
    return any(item == each or fnmatchcase(item, each) for item, each in pairs)


def _beside(place: str, path: str) -> str:
    """Find a path or URL that the file at ``place`` names."""
    if "::" in path or url_of(path):
        if not _PLAIN_URL.match(path):
            raise XbiasError(f"{place} names {path}, which is no plain URL of a file or store.")
        return path
    if url_of(place) and not Path(path).is_absolute():
        address, query = split_query(place)
        return f"{address.rpartition('/')[0]}/{path.removeprefix('./')}{query}"
    return str(Path(place).parent / path)


def _rows_at(place: str) -> tuple[pd.DataFrame, str, dict[str, list[str]]]:
    """Give the table, where it lies, and the columns that its description names."""
    if not split_query(place)[0].lower().endswith(".json"):
        return _table(place), place, {}
    try:
        described = json.loads(_file(place).read_bytes())
        stated = {"path": [described["assets"]["column_name"]]}
        if name := (described.get("aggregation_control") or {}).get("variable_column_name"):
            stated["variable"] = [name]
        if (form := described["assets"].get("format")) not in (None, "netcdf", "zarr"):
            raise XbiasError(f"{place} lists {form!r} assets. xbias reads netcdf and zarr.")
        if listed := described.get("catalog_dict"):
            return _tidied(pd.DataFrame(listed, dtype=object).fillna("").map(str)), place, stated
        table = _beside(place, described["catalog_file"])
    except XbiasError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise XbiasError(
            f"{place} is no intake-esm catalogue ({type(error).__name__}: {error}). It needs "
            "assets, and catalog_file or catalog_dict."
        ) from None
    return _table(table), table, stated


def _file(place: str) -> Path:
    if not (file := local_copy(place)).is_file():
        raise XbiasError(f"There is no file {place}. Check the name.")
    return file


def _table(place: str) -> pd.DataFrame:
    from fsspec.core import open as open_file

    try:
        with open_file(f"file://{_file(place)}", compression="infer", expand=False) as file:
            start = file.read(2**16)
            encoding = unicode_form(start) or "utf-8"
            header = start.decode(encoding, "replace").lstrip().partition("\n")[0]
            file.seek(0)
            rows = pd.read_csv(
                file,
                sep=max(",;\t|", key=header.count),
                encoding=encoding,
                dtype=str,
                na_filter=False,
                skipinitialspace=True,
                header=None,
            )
    except XbiasError:
        raise
    except (ValueError, OSError, EOFError) as error:
        raise XbiasError(
            f"{place} cannot be read as a table ({str(error).strip()}). It should be a CSV file in "
            "UTF-8, whose first line names the columns."
        ) from None
    return _tidied(rows[1:].set_axis(rows.iloc[0], axis="columns"))


def _tidied(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.rename(columns=_plain_name)
    rows = rows.loc[:, ~rows.columns.duplicated()]
    return pd.DataFrame({name: cells.str.strip() for name, cells in rows.items()})
