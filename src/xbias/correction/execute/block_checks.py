"""Checks on each block of cells, whose values the plan may not have seen."""

from collections.abc import Sequence

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.cf.screening import check_units, fill_rule, sample_of
from xbias.core.tables import Tables
from xbias.correction.execute.arrays import InputBlock
from xbias.correction.plan.checks import level_warnings, warnings_against_tables
from xbias.errors import XbiasError, warn
from xbias.stages.pipeline import Pipeline

_ROUNDING, _MOST_NEGATIVES = 0.01, 0.01


def check_block(
    blocks: Sequence[InputBlock], pipeline: Pipeline, tables: Tables, *, compares: bool
) -> None:
    """Check the inputs of one variable. If there are ``tables``, the one input is sim."""
    quantities = [block.layout.quantity for block in blocks]
    samples = check_chunk([block.array for block in blocks], quantities, compares=compares)
    for block, sample in zip(blocks, samples, strict=True):
        _check_signs(sample, block.layout.quantity, pipeline)
        _check_threshold(block, sample, pipeline)
    if compares and tables:
        steps = blocks[0].layout.steps
        level = pipeline.method._hist_level(tables).in_seasons(steps.group, steps.dated.month)
        try:
            doubtful = bool(warnings_against_tables(samples[0], quantities[0], level, pipeline))
        except XbiasError:
            doubtful = True
        if doubtful:
            _warn_of_levels([pipeline.context.quantity, quantities[0]])


def _check_signs(sample: np.ndarray, quantity: Quantity, pipeline: Pipeline) -> None:
    """A variable that is bounded at 0 may have stray negatives, and a few rounding errors pass."""
    if pipeline.method.kind != "*" or pipeline.bounds[0] >= 0 or not sample.size:
        return
    values = quantity.conversion_to(pipeline.context.quantity.units)(fill_rule(quantity)(sample))
    share = np.mean(values < -_ROUNDING * np.nanmean(np.abs(values)))
    if share > _MOST_NEGATIVES:
        raise XbiasError(
            f"kind='*' takes ratios, but {100 * share:.0f} % of the {quantity} is negative, down "
            f"to {np.nanmin(sample):.4g}. Use kind='+', or bounds=(0, None) if negatives mean 0."
        )


def _check_threshold(block: InputBlock, sample: np.ndarray, pipeline: Pipeline) -> None:
    """The preset's own threshold is left to the check of units."""
    step, quantity = pipeline.occurrence, block.layout.quantity
    if step is None or step.threshold == "min" or block.layout.role != "ref":
        return
    limit = pipeline.context.quantity.conversion_to(quantity.units)(step._limit(pipeline.context))
    usual = quantity.preset and quantity.preset.dry == step.threshold
    if usual or not sample.size or sample.max() >= limit:
        return
    if 0 < np.nanmax(block.layout.fills(block.array)) < limit:
        warn(
            f"In some cells the threshold of occurrence={step!r} is above all of the {quantity}, "
            "so every day will be dry. Check its units: a bare number is in those of the model."
        )


def check_chunk(
    arrays: Sequence[np.ndarray], quantities: Sequence[Quantity], *, compares: bool = True
) -> list[np.ndarray]:
    """Refuse impossible levels and warn of doubtful ones. Give the samples that told."""
    samples = [sample_of(array) for array in arrays]
    for sample, quantity in zip(samples, quantities, strict=True):
        check_units(sample, quantity)
    try:
        doubtful = compares and bool(level_warnings(samples, quantities))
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
