"""Station and member labels, compared as people mean them."""

import unicodedata

import numpy as np


def plain_label(label: object) -> str:
    """Spell a label so that "000212", 212 and 212.0 agree, and so do "Moss " and "MOSS"."""
    if isinstance(label, bytes):
        label = label.decode("utf-8", "replace")
    if isinstance(label, float):
        return str(int(label)) if label.is_integer() else f"{label:.6g}"
    text = unicodedata.normalize("NFC", " ".join(str(label).split())).casefold()
    return text.lstrip("0") or "0" if text.isdecimal() else text


def plain_labels(labels: np.ndarray) -> list[str]:
    """Apply ``plain_label`` to each element."""
    return [plain_label(label) for label in labels.ravel().tolist()]


def listing(items: object, most: int = 5) -> str:
    """Quote the first few of ``items`` for a message."""
    found = np.ravel(np.asarray(items, dtype=object)).tolist()
    rest = f" and {len(found) - most:,} more" if len(found) > most else ""
    return ", ".join(repr(str(item)) for item in found[:most]) + rest
