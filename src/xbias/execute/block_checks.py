"""Checks on each block of cells, whose values the plan may not have seen."""

from collections.abc import Sequence

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.cf.screening import check_units, sample_of
from xbias.core.tables import Tables
from xbias.errors import XbiasError, warn
from xbias.execute.arrays import InputBlock
from xbias.plan.checks import doubts_about, doubts_against_tables
from xbias.stages.pipeline import Pipeline


def check_block(
    blocks: Sequence[InputBlock], pipeline: Pipeline, tables: Tables, *, compares: bool
) -> None:
    """Check the inputs of one variable. If there are ``tables``, the one input is sim."""
    quantities = [block.layout.quantity for block in blocks]
    samples = check_chunk([block.array for block in blocks], quantities, compares=compares)
    if compares and tables and (level := pipeline.method._hist_level(tables)):
        axis = level.values.ndim - (2 if level.statistic == "sample" else 1)
        seasons = np.take(level.values, np.unique(blocks[0].layout.steps.group), axis)
        try:
            level = level._replace(values=seasons)
            doubtful = bool(doubts_against_tables(samples[0], quantities[0], level, pipeline))
        except XbiasError:
            doubtful = True
        if doubtful:
            _warn_of_levels([pipeline.context.quantity, quantities[0]])


def check_chunk(
    arrays: Sequence[np.ndarray], quantities: Sequence[Quantity], *, compares: bool = True
) -> list[np.ndarray]:
    """Refuse impossible levels and warn of doubtful ones. Give the samples that told."""
    samples = [sample_of(array) for array in arrays]
    for sample, quantity in zip(samples, quantities, strict=True):
        check_units(sample, quantity)
    try:
        doubtful = compares and bool(doubts_about(samples, quantities))
    except XbiasError:  # In one chunk of desert, even a huge gap can be the truth.
        doubtful = True
    if doubtful:
        _warn_of_levels(quantities)
    return samples


def _warn_of_levels(quantities: Sequence[Quantity]) -> None:
    # Without figures, so that Python shows it once and not once a chunk.
    listed = ", ".join(f"{quantity.role} in {quantity.units!r}" for quantity in quantities)
    warn(
        f"In some cells the levels of {quantities[-1].name!r} suggest mislabelled units "
        f"({listed}). Compare the inputs' means, or run xbias inspect on the files."
    )
