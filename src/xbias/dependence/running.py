"""The stage for dependence on one block of cells, after each part has been corrected."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from xbias.cf.presets import synonyms
from xbias.cf.screening import FillRule
from xbias.core.dependence import Dependence
from xbias.core.seasons import Steps
from xbias.correction.execute.arrays import InputBlock, Keyed, Layout, batches, served_cells
from xbias.correction.plan.sources import Source
from xbias.dependence.blocks import FEWEST_DAYS, Blocks
from xbias.dependence.reordering import Sample, learn_table, reordered
from xbias.dependence.ways import Shuffle
from xbias.errors import warn
from xbias.kernels.flags import TOO_FEW_SAMPLES
from xbias.stages.pipeline import Pipeline


@dataclass(frozen=True, eq=False)
class Reordering:
    """What all blocks share of the stage. Every sequence has an entry for each variable."""

    stage: Dependence
    parts: Sequence[str]
    seed: int
    #: By role. Only ranks are taken, so units play no part.
    layouts: Mapping[str, Sequence[Layout]]
    #: Whether the model's own values rank its days, since corrected dry days have lost their order.
    by_raw: Sequence[bool]
    is_sunlight: Sequence[bool]

    @classmethod
    def of(cls, parts: Mapping[str, tuple[Pipeline, Sequence[Source]]]) -> "Reordering | None":
        pipeline = next((p for p, _ in parts.values() if p.dependence), None)
        if pipeline is None or (stage := pipeline.dependence) is None:
            return None
        layouts: dict[str, list[Layout]] = {}
        # With a fit, sim may have other names for the variables than hist had.
        named = {p.context.quantity.name: name for name, (p, _) in parts.items()}
        names = [named[name] for name in stage.variables]
        for own, sources in (parts[name] for name in names):
            for source in sources:
                members = (
                    1 if source.role == "sim" else source.data.sizes.get(own.method.members, 1)
                )
                steps = Steps.of(source.dates, stage.group, stage.window or 1, members)
                # The methods have warned of these values already.
                fills = replace(Layout.of(source, own).fills, subject="")
                layout = Layout("ranked", source.quantity, steps, fills, 1.0, 0.0)
                layouts.setdefault(source.role, []).append(layout)
        by_raw = [_is_ranked_by_raw(parts[name][0]) for name in names]
        is_sunlight = [_is_sunlight(parts[name][0]) for name in names]
        return cls(stage, names, pipeline.method.seed, layouts, by_raw, is_sunlight)

    def train(self, series: Sequence[Sequence[Keyed]]) -> list[np.ndarray]:
        """Give each variable's table for a block, from each one's ref and hist."""
        shape = _shape_of(series)
        sizes = list(map(len, self.stage._coordinates().values()))
        tables = np.full((len(series), prod(shape), *sizes), np.nan, np.float32)
        for cell, table in self._learnt(series, shape):
            tables[:, cell] = table.swapaxes(0, 1)
        return list(tables.reshape(len(series), *shape, *sizes))

    def apply(
        self,
        raw: Sequence[Keyed],
        series: Sequence[Sequence[Keyed]],
        tables: Sequence[np.ndarray],
        values: Sequence[np.ndarray],
        flags: Sequence[np.ndarray],
    ) -> None:
        """Reorder ``values`` and any ``flags`` in place, by ``tables`` or else by ``series``."""
        shape, layouts = values[0].shape[:-1], self.layouts["sim"]
        blocks = Blocks(layouts[0].steps, self.stage.years)
        plain = replace(layouts[0], fills=FillRule(-np.inf, np.inf, ceiling=np.inf))
        corrected = [
            InputBlock(each[..., None, :], keys, plain, shape)
            for each, (_, keys) in zip(values, raw, strict=True)
        ]
        ranking = [
            InputBlock(*keyed, layout, shape) if by_raw else own
            for keyed, layout, by_raw, own in zip(raw, layouts, self.by_raw, corrected, strict=True)
        ]
        trained = (
            tables[0].shape[: -len(self.stage._coordinates())] if tables else _shape_of(series)
        )
        served = served_cells(trained, shape)
        has_data = np.any([each.has_data for each in corrected], axis=0)
        for cell, table in _rows(tables, trained) if tables else self._learnt(series, trained):
            for member in served[cell][has_data[served[cell]]]:
                (sim,) = self._samples(ranking, member[None], blocks)
                own = [
                    block.read(member[None]).values[0] if by_raw else row
                    for block, by_raw, row in zip(corrected, self.by_raw, sim.values, strict=True)
                ]
                donors, alone = reordered(self.stage, sim, own, self.is_sunlight, table, self.seed)
                at, time = np.unravel_index(member, shape), blocks.steps.time_index
                for index, donor in enumerate(donors):
                    values[index][at][time] = own[index][donor]
                    for array in flags[index : index + 1]:
                        array[at][time] = array[at][time[donor]]  # type: ignore[index]
                    if alone.any() and (left := alone & ~np.isnan(own[index])).any():
                        _warn_of_days_left()
                        for array in flags[index : index + 1]:
                            array[at][time[left]] |= TOO_FEW_SAMPLES  # type: ignore[index]

    def _learnt(
        self, series: Sequence[Sequence[Keyed]], shape: tuple[int, ...]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Give the table of each cell that has data, one at a time: a window's can be large."""
        ref, hist = (
            [
                InputBlock(*pair[n], each, shape)
                for pair, each in zip(series, self.layouts[role], strict=True)
            ]
            for n, role in enumerate(("ref", "hist"))
        )
        has_data = np.any([r.has_data & h.has_data for r, h in zip(ref, hist, strict=True)], axis=0)
        in_ref, in_hist = (Blocks(each[0].layout.steps, None) for each in (ref, hist))
        for cells in batches(np.flatnonzero(has_data), *ref, *hist):
            pairs = zip(
                self._samples(ref, cells, in_ref), self._samples(hist, cells, in_hist), strict=True
            )
            for cell, pair in zip(cells, pairs, strict=True):
                yield cell, learn_table(self.stage, *pair, self.seed)

    def _samples(
        self, inputs: Sequence[InputBlock], cells: np.ndarray, blocks: Blocks
    ) -> list[Sample]:
        read = [each.read(cells) for each in inputs]
        if isinstance(self.stage, Shuffle) and self.stage._by_date:
            # The same noise in all cells, so that neighbours put their dry days in the same order.
            no_keys = np.zeros_like(inputs[0].keys[cells])
            read = [replace(each, keys=no_keys) for each in read]
        # Noise of its own for each variable, or their dry days would seem to go together.
        noise = [
            each.random(self.seed, f"ranks of {synonyms(name)[0]}")
            for each, name in zip(read, self.stage.variables, strict=True)
        ]
        return [
            Sample(blocks, [each.values[row] for each in read], [each[row] for each in noise])
            for row in range(len(cells))
        ]


def _is_ranked_by_raw(pipeline: Pipeline) -> bool:
    """With ``persistence`` the corrected days have a new order, which the raw ones would undo."""
    if getattr(pipeline.method, "persistence", None):
        return False
    preset = pipeline.context.quantity.preset
    return bool(pipeline.occurrence or (preset and preset.dry))


def _is_sunlight(pipeline: Pipeline) -> bool:
    quantity = pipeline.context.quantity
    is_shortwave = quantity.preset is not None and quantity.preset.name == "shortwave radiation"
    return is_shortwave and not quantity.difference


def _shape_of(series: Sequence[Sequence[Keyed]]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(values.shape[:-2] for pair in series for values, _ in pair))


def _rows(tables: Sequence[np.ndarray], shape: tuple[int, ...]) -> Iterator[tuple[int, np.ndarray]]:
    for cell, at in enumerate(np.ndindex(shape)):
        yield cell, np.stack([each[at] for each in tables], axis=1).astype(np.float32, order="C")


def _warn_of_days_left() -> None:
    # Without figures, so that Python shows it once and not once a cell.
    warn(
        f"In some cells and seasons, sim has under {FEWEST_DAYS} steps, or ref or hist has too few "
        "with every variable. The dependence is not corrected there."
    )
