"""Means over polygons, or over the regions of a map of labels."""
