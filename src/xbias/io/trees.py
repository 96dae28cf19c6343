"""A DataTree, such as the indices of several variables, as one Dataset that any tool can read."""

import re

import xarray as xr

from xbias.errors import XbiasError


def flat_name(group: str, name: object) -> str:
    return re.sub(r"\W+", "_", f"{group}/{name}").strip("_")


def flattened(tree: xr.DataTree) -> xr.Dataset:
    """Name each variable after its group too: ``pr/P99.5`` becomes ``pr_P99_5``."""
    parts, taken = [], dict[str, str]()
    for path, node in tree.subtree_with_keys:
        names = {name: flat_name(path, name) for name in node.data_vars}
        for name, flat in names.items():
            if taken.setdefault(flat, own := f"{path}/{name}") != own:
                raise XbiasError(f"{taken[flat]} and {own} would both be {flat!r}. Rename one.")
        parts.append(node.to_dataset().rename_vars(names))
    try:
        merged = xr.merge(parts, join="exact", compat="equals", combine_attrs="override")
    except ValueError as error:
        raise XbiasError(
            f"The groups {list(tree.children)} differ in their coordinates, so they cannot share "
            f"a file. Write each on its own. ({str(error).splitlines()[0]})"
        ) from None
    shared = xr.merge([xr.Dataset(attrs=p.attrs) for p in parts], combine_attrs="drop_conflicts")
    return merged.assign_attrs(shared.attrs)
