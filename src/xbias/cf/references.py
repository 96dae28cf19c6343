"""Attributes that name other variables: ``coordinates``, ``bounds`` and ``grid_mapping``."""

import re

_MAPPING_AND_AXIS = re.compile(r"(\S+?)\s*:\s*([^\s:]+)")


def grid_mappings(attribute: object) -> list[tuple[str, str]]:
    """Give each mapping, with its first coordinate if the form is "crs: x y wgs84: lat lon"."""
    text = str(attribute).strip()
    return _MAPPING_AND_AXIS.findall(text) or [(text, "")]


def names_in(attribute: object) -> list[str]:
    """List every variable that such an attribute names."""
    return str(attribute).replace(":", " ").split()
