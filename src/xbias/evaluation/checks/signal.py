"""How far the domain's change moved, in the mean and the main indices."""

from collections.abc import Iterator

import xarray as xr

from xbias.climate_indices.catalogue import DEFINITIONS, SEASONS
from xbias.evaluation.checks.case import Case, Statement
from xbias.evaluation.measuring.ranking import YEARLY, least_change
from xbias.evaluation.wording import difference_units, listed, number


def kept_signal(case: Case) -> Iterator[Statement]:
    stats, subject = case.stats, case.stats.subject
    if stats.signal is None or stats.comparison.change is None:
        text = "Not checked: it needs 10 years after the evaluated ones, or 20 of those."
        yield Statement("signal", text)
        return
    table = stats.signal.sel(data=case.method)
    between = "From {} to {}".format(*stats.comparison.change)
    held = [name for name in ("mean", *SEASONS, *YEARLY) if name in table["index"]]
    if sum(name in held for name in SEASONS) == 1:
        held = [name for name in held if name not in SEASONS]
    if "mean" not in held:
        text = f"{between}: the mean is too small to give its change in per cent."
        yield Statement("signal", text)
        return
    texts, limits, moved = {}, {}, {}
    for name in held:
        row, units = table.sel(index=name), subject.signal_units(name)
        texts[name] = f"{number(row['ref'], sign=True)} → {number(row['value'], units, sign=True)}"
        limit = least_change(stats, name, float(row["size"]))
        if stats.cells > 1 and float(row["mae"]) > max(1.5 * abs(float(row["bias"])), 0.2 * limit):
            texts[name] += f" (locally by {number(row['mae'], difference_units(units))})"
        limits[name] = number(limit, difference_units(units))
        moved[name] = float(row["mae"]) / limit if limit > 0 else 0.0
    changed = [name for name in held if moved[name] > 1]
    outcome = "moved by more than" if "mean" in changed else "kept to within"
    text = f"{between}, raw → corrected: mean {texts['mean']}, {outcome} {limits['mean']}."
    if others := [name for name in changed if name != "mean"]:
        figures = {name: f"{texts[name]}, by more than {limits[name]}" for name in others}
        text += f" Changed: {listed(figures)}"
    elif len(held) > 1:
        name = max(held[1:], key=moved.__getitem__)
        text += (
            f" Of the seasons and main indices, {name} moved most: {texts[name]}, kept to within "
            f"{limits[name]}."
        )
    # A count of days beyond a fixed threshold must change once the bias is gone.
    counts = any(DEFINITIONS[name].units != "days" for name in changed)
    yield Statement("changed" if counts else "signal", text + _worst_cell(case, table))


def _worst_cell(case: Case, table: xr.Dataset) -> str:
    stats = case.stats
    if stats.cells == 1 or case.method not in stats.worst.get("signal", {}):
        return ""
    cell = stats.worst["signal"][case.method]
    if cell.size <= least_change(stats, "mean", float(table["size"].sel(index="mean"))):
        return ""
    before, after = cell.results("signal/")["mean"].sel(data=["raw", case.method]).values
    after = number(after, stats.subject.signal_units("mean"), sign=True)
    return f" That of the mean moved most at {cell.name}: {number(before, sign=True)} → {after}."
