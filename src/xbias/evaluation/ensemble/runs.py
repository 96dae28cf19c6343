"""Cutting the inputs of an ensemble into its runs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import Any

import xarray as xr

from xbias.errors import XbiasError
from xbias.evaluation.measuring.domain_statistics import NoDataError
from xbias.evaluation.naming import RunName

#: ref, raw and adjusted, the last in any form that ``evaluate`` takes for one run.
RunInputs = tuple[Any, Any, Any]


def is_mapping(value: object) -> bool:
    """A Dataset is a mapping too, but of variables."""
    return isinstance(value, Mapping) and not isinstance(value, xr.Dataset | xr.DataTree)


def from_mappings(ref: Any, raw: Mapping[Any, Any], adjusted: Any) -> dict[RunName, RunInputs]:
    runs = {}
    for keys, model, corrected in _paired(raw, adjusted, ()):
        labels = [str(x) for key in keys for x in (key if isinstance(key, tuple) else [key])]
        if not 1 <= len(labels) <= len(RunName._fields) or RunName(*labels) in runs:
            raise XbiasError(
                f"raw has a run called {keys!r}. Give each run its own name: a model, or a pair of "
                "a model and a scenario."
            )
        runs[RunName(*labels)] = ref, model, corrected
    return runs


def _paired(raw: Any, adjusted: Any, keys: tuple[Any, ...]) -> Iterator[tuple[Any, Any, Any]]:
    if not is_mapping(raw):
        yield keys, raw, adjusted
        return
    where = "".join(f"[{key!r}]" for key in keys)
    if not raw:
        raise XbiasError(f"raw{where} is empty. Pass at least one model.")
    if not is_mapping(adjusted) or set(adjusted) != set(raw):
        has = list(adjusted) if is_mapping(adjusted) else f"one {type(adjusted).__name__}"
        raise XbiasError(
            f"raw{where} has the runs {list(raw)}, but adjusted{where} has {has}. Pass a mapping "
            "with the same keys."
        )
    for key in raw:
        yield from _paired(raw[key], adjusted[key], (*keys, key))


def run_dims(raw: Any) -> list[str]:
    """Name the dimensions of raw that make it an ensemble."""
    return [dim for dim in RunName._fields if dim in getattr(raw, "dims", ())]


def from_dims(ref: Any, raw: Any, adjusted: Any, known: RunName) -> dict[RunName, RunInputs]:
    """Select each model and scenario that was corrected. ``known`` names what is no dimension."""
    dims, lead = run_dims(raw), _first(adjusted)
    labels = {dim: (lead if dim in lead.dims else raw)[dim].values.tolist() for dim in dims}
    runs = {}
    for chosen in product(*labels.values()):
        at = dict(zip(dims, chosen, strict=True))
        name = known._replace(**{dim: str(label) for dim, label in at.items()})
        if name in runs:
            raise XbiasError(f"The run {name} occurs twice along {dims}. Give each its own name.")
        runs[name] = _selected(ref, at), _selected(raw, at), _selected(adjusted, at)
    return runs


def _first(value: Any) -> Any:
    if is_mapping(value):
        return _first(list(value.values()))
    return _first(value[0]) if isinstance(value, list | tuple) else value


def _selected(value: Any, at: dict[str, Any]) -> Any:
    if is_mapping(value):
        return {key: _selected(each, at) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_selected(each, at) for each in value]
    return value.sel({dim: label for dim, label in at.items() if dim in value.dims}, drop=True)


@contextmanager
def named_errors(name: RunName) -> Iterator[None]:
    try:
        yield
    except NoDataError as error:
        raise NoDataError(f"{name}: {error}") from None
    except XbiasError as error:
        raise XbiasError(f"{name}: {error}") from None
