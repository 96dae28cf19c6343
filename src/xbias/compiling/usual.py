"""The kernels that the usual corrections call, with the types of their arguments.

The lists only say what is worth compiling ahead. A kernel that they lack is compiled when it is
called. Each starts with those that take longest, so that the processes end together.
"""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numba import from_dtype, types


class Specialisation(NamedTuple):
    #: The module within ``kernels``, and the function.
    name: str
    #: Each is numpy's code of a type, for a contiguous array with a colon and its dimensions, and
    #: with an "r" if that is read-only. Those of a tuple are joined by "+".
    arguments: str

    @property
    def kernel(self) -> Any:
        module, _, function = self.name.rpartition(".")
        return getattr(import_module(f"xbias.kernels.{module}"), function)

    @property
    def signature(self) -> tuple[types.Type, ...]:
        return tuple(map(_type_of, self.arguments.split()))


def _type_of(word: str) -> types.Type:
    if "+" in word:
        return types.Tuple([_type_of(each) for each in word.split("+")])
    code, _, dimensions = word.partition(":")
    item = from_dtype(np.dtype(code))
    if not dimensions:
        return item
    return types.Array(item, int(dimensions[0]), "C", readonly=dimensions.endswith("r"))


def _listed(table: str) -> list[Specialisation]:
    return [Specialisation(*line.split(maxsplit=1)) for line in table.strip().splitlines()]


QUANTILE_MAPPING = _listed("""
sorting._sort_rows f8:2 f8:2 u4:2 i8:1 u4:1 u4:2 f8:2
order._quantiles f8:2 u4:2 i8:1 i8:2 i8 f8:3 f8 b1 u8:1 i4:1 u4:1 i4:1 u4:1 f8:2 f8:3
mapping.map_values f8:2 f8:2 f8:3 f8:3 i8:1 u4:1 b1 b1 f8 f8 u1:2 u4:1+f8:1+f8:1
ranks._rank f8:2 u4:2 i8:1 u4:1 i8:2 i8:2 u2:1 u4:1 u4:2 u4:1 u2:1 u8 u4:1 i4:1 f8:2 f8:3
sums._counts f8:2 f8 i8:2 i8 i8:2 f8:2 u8:1 i8:1 f8:3
sums._sums f8:2 i8:2 i8 i8:2 f8:2 f8:3
monthly._summarise f8:2 i8:2 f8 f8:3 f8:1 f8:1 f8:3
transfer._gather f4:1r u8:1 u8:1 u8:1 u8:1 f8:2
transfer._scatter f8:2 u8:1 u8:1 u8:1 u8:1 f4:1
noise.replace_dry f8:2 f8 u8:2 u4:1 u8:1 f8:2
noise.streams u8:2 u8 u8
lookup._places_among_even_nodes f8:1 f8 f8 f8 i8
transfer.clip f8:1 f8 f8 u1:1
transfer.all_within f8:1 f8 f8
correction.zero_below f8:1 f8 u1:1
""")
AUTO = _listed("""
cycles._smooth f8:2 f8:2 f8:1 f8:1 f8:2 i8:1 f8:2 f8:2 f8:2 f8:2 f8:2
persistence._add_scales f8:2 f8:2 f8:2 f8:3 i8:2 f8:1 f8:2 f8:2
persistence._haar_variances f8:2 f8:2 f8:2 i8:2 f8:1 f8:1 f8:3 f8:3
trends._lines f8:2 u4:1 f8:1 i8 i8:2 f8:2 f8:2 f8:1 f8:4
seasonal_factor.solve_factors f8:3 f8:2 f8:2 f8 f8:2 b1:2
nodes.count_up_to_nodes f8:2 u4:2 i8:1 u4:1 u4:1 f8:3 u8:2 f8:4
nodes.sum_neighbours f8:2 u8:1 u8:1 f8:1 f8:1 f8:2
sums._sums_by_case f8:2 f8:2 u4:1 f8:2 f8:2
lookup._places_among_nodes f8:1 f8:1 u8:1
wet_days.apply_threshold f8:2 f8:2 i8:1 f8 f8:2 f8:2
wet_days.keep_wet f8:2 u1:2 b1:2 f8:2 f8
wet_days.fill_excess f8:2 f8 f8:1 f8:2
nodes.interpolate f8:3 f8:2 f8:2 u8:1 f8:3
selecting._take_columns f8:2 u4:1 f8:2
selecting._masked f8:1 b1:1 f8 f8:1
persistence.dry_spells f8:2 f8 f8:2
persistence.list_by_block u4:2 u4:1 u4:2 u4:1 u4:2
trends.read_lines f8:2 f8:2 u4:1 f8:1 f8:2
persistence.move f8:2 u4:2 u4:2 f8:2
persistence.move u1:2 u4:2 u4:2 u1:2
""")
#: For DQM and EQM, regridding, float64 data and flags. Only ``xbias compile`` takes these ahead.
OTHERS = _listed("""
trends._polynomials f8:2 u4:1 f8:1 i8 i8:2 i8 f8 f8:3 f8:2 f8:2 f8:1 f8:2
lookup.places_in_table f8:2 f8:3 i8:1 i8:1 f8:2
geometry.overlap_areas f8:2 f8:2 f8:1 f8:1 i8:2 i4:1 i4:1 f8:1
sparse.weighted_means f4:2 b1:1 i8:1 i4:1 f8:1 f4:2
sparse.weighted_means f8:2 b1:1 i8:1 i4:1 f8:1 f8:2
trends.divide_by_trend f8:2 f8:2 f8:2 f8:2 f8:2
correction.correct f8:1 f8:1 f8:1 b1 f8 f8:1 u1:1
transfer._gather f8:1r u8:1 u8:1 u8:1 u8:1 f8:2
transfer._gather f4:1r u8:1 u8:1 u8:1 u8:1 f4:2
transfer._scatter f8:2 u8:1 u8:1 u8:1 u8:1 f8:1
transfer._scatter u1:2 u8:1 u8:1 u8:1 u8:1 u1:1
transfer.all_within f4:1 f8 f8
transfer.unshuffle u1:3 f4:1 u4:2 f4:2
""")
USUAL = QUANTILE_MAPPING + AUTO + OTHERS
