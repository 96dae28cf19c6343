"""Grids, regridding, terrain and pools."""
