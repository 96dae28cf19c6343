"""The contract of a stage that works on a method's result."""

from typing import Protocol

import numpy as np

from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec


class Stage(Protocol):
    def specs(self) -> dict[str, TableSpec]:
        """Describe the tables that ``train`` gives."""

    def train(self, ref: Series, hist: Series, corrected: np.ndarray) -> Tables:
        """Learn from ref, and from what the method has made of the raw ``hist``."""

    def apply(self, out: np.ndarray, sim: Series, lookup: Lookup, context: Context) -> None:
        """Change ``out``, the corrected form of the raw ``sim``, and its flags in place."""
