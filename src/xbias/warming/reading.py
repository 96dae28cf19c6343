"""Global mean temperatures from files or objects of any kind."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xbias.errors import XbiasError
from xbias.io.open import expand_paths
from xbias.io.stores import format_of, in_chunks, open_store
from xbias.warming.from_arrays import records_of
from xbias.warming.from_table import read_table, records_of_text


def read_records(given: Any) -> tuple[pd.DataFrame, str]:
    """Give the rows of ``records.py``, and what to call their source in a message."""
    source = "global_tas"
    if isinstance(given, xr.DataArray | xr.Dataset):
        found = records_of(given, source)
    elif isinstance(given, pd.Series | pd.DataFrame):
        table = given.to_frame("tas") if isinstance(given, pd.Series) else given
        has_years = any(str(name).lower() in ("year", "time", "date") for name in table.columns)
        if table.index.nlevels == 1:
            table = table.rename_axis("year")
        found = records_of_text(table.to_csv(index=not has_years), Path(source))
    else:
        paths = expand_paths(given)
        found = pd.concat(map(_of_file, paths))
        source = f"{paths[0]}{' and the other files' * (len(paths) > 1)}"
    if found.empty:
        raise XbiasError(f"{source} holds no temperatures, only missing values.")
    return found.reset_index(drop=True), source


def _of_file(path: Path) -> pd.DataFrame:
    if (form := format_of(path)) == "csv":
        return read_table(path)
    with open_store(path, form, None) as data:
        return records_of(in_chunks(data, path), str(path))
