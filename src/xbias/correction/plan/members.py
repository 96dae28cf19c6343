"""Putting the separate runs of a model's members on one dimension, to train on them together."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
import xarray as xr

from xbias.cf.axes import has_role
from xbias.cf.matching import match_cells
from xbias.cf.provenance import sources_of
from xbias.cf.quantity import describe
from xbias.correction.plan.placing import cells_of
from xbias.correction.plan.sources import Source, source_of, with_bounds
from xbias.errors import XbiasError, warn

MEMBER = "member"


def stacked(runs: Mapping[str, xr.Dataset], name: str) -> xr.Dataset:
    """Stack the variable ``name`` of each member's run, on the dates that they all have."""
    sources = {member: _source(data, name, member) for member, data in runs.items()}
    leader, first = next(iter(sources.items()))
    common = reduce(np.intersect1d, (each.dates.key for each in sources.values()))
    spans = ", ".join(f"{member} has {each.dates.span}" for member, each in sources.items())
    if not len(common):
        raise XbiasError(f"The members of hist share no dates: {spans}. List fewer of them.")
    if any(len(each.dates) > len(common) for each in sources.values()):
        warn(f"Only the dates that all members of hist have can train: {spans}.")
    arrays = []
    for member, each in sources.items():
        data = each.select(np.isin(each.dates.key, common)).data
        matched = match_cells(data, cells_of(first), member, leader)
        same = {
            "cells": matched is not None and matched.size == data.size,
            "units": each.quantity.units == first.quantity.units,
            "calendar": each.dates.calendar == first.dates.calendar,
        }
        if differing := [what for what, agrees in same.items() if not agrees]:
            raise XbiasError(
                f"The members {leader} and {member} of hist differ in their {differing[0]}, so "
                "they cannot train together. List only members that agree."
            )
        assert matched is not None
        arrays.append(matched.rename({each.time: first.time}).transpose(*first.data.dims))
    values = xr.Variable.concat([each.variable for each in arrays], MEMBER)
    dataset = xr.Dataset({name: values}, arrays[0].coords, runs[leader].attrs)
    dataset = with_bounds(dataset.assign_coords({MEMBER: list(runs)}), first.coords)
    dataset.encoding["sources"] = sources_of(*runs.values())
    return dataset


def _source(run: xr.Dataset, name: str, member: str) -> Source:
    data = run[name]
    own = [each for each in data.coords if has_role(data, each, "member")]
    if MEMBER in data.dims or any(data[each].ndim for each in own):
        raise XbiasError(
            f"The files of the member {member} hold several members themselves. To train on "
            "those together, name their dimension with members."
        )
    return source_of(data.drop_vars(own), describe(data, "hist"), run)
