"""Making one call on each group of a DataTree."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.labels import listing
from xbias.cf.tidy import tidy
from xbias.correction.plan.sources import counterpart, series_names
from xbias.errors import XbiasError, unspelled, warn


def over_groups(
    tree: xr.DataTree, call: Callable[..., Data], arguments: Mapping[str, Any]
) -> xr.DataTree:
    """Give the tree of ``call(dataset, **arguments)`` for each group that has variables.

    An argument that is a tree gives its group of the same path. A ``hist`` that is text names a
    group beside the one that is corrected.
    """
    results, skipped = {}, []
    for node in (each for each in tree.subtree if each.data_vars):
        path, data = node.relative_to(tree), node.to_dataset()
        try:
            own = {name: _for_group(name, each, node, path) for name, each in arguments.items()}
            if "ref" in own and not _shares_variable(data, own["ref"]):
                skipped.append(node.path)
                continue
            result = call(data, **own)
        except XbiasError as error:
            raise XbiasError(f"In the group {node.path!r}: {unspelled(error)}") from error
        results[path] = result.to_dataset() if isinstance(result, xr.DataArray) else result
    if not results:
        shared = " that ref has too" if skipped else ""
        raise XbiasError(f"No group of the tree has a variable{shared}. Check their names.")
    if skipped:
        warn(f"The groups {listing(skipped)} share no series with ref, and are left out.")
    # Coordinates stay with each result, since those of a parent may be of the old cells.
    above = {node.relative_to(tree): xr.Dataset(attrs=node.attrs) for node in tree.subtree}
    kept = {
        path: results.get(path, empty)
        for path, empty in above.items()
        if path == "." or any(f"{each}/".startswith(f"{path}/") for each in results)
    }
    return xr.DataTree.from_dict(kept, name=tree.name)


def _for_group(name: str, value: Any, node: xr.DataTree, path: str) -> Any:
    if name == "hist" and isinstance(value, str):
        beside = {} if node.parent is None else node.parent.children
        if value not in beside:
            raise XbiasError(
                f"hist={value!r} is not a group beside it, as {listing(list(beside))} are."
            )
        return beside[value].to_dataset()
    if not isinstance(value, xr.DataTree):
        return value
    # Observations for all of a model's runs may stand once, in the group above them.
    parts = [] if path == "." else path.split("/")
    filled = {each.relative_to(value): each for each in value.subtree if each.data_vars}
    for depth in range(len(parts), -1, -1):
        if (found := filled.get("/".join(parts[:depth]) or ".")) is not None:
            return found.to_dataset()
    raise XbiasError(
        f"{name} has no variables at that path or above it, only in {listing(list(filled))}. "
        f"Give {name} the same groups, or pass one Dataset for all."
    )


def _shares_variable(data: xr.Dataset, ref: Any) -> bool:
    names = series_names(tidy(data, "sim"))
    if isinstance(ref, xr.Dataset):
        wanted = list(ref.data_vars)
    elif isinstance(ref, xr.DataArray) and ref.name is not None:
        wanted = [ref.name]
    else:
        return bool(names)
    return any(counterpart(name, names, "sim") is not None for name in wanted)
