"""Turning inputs round into series on a scratch disk, and reading tiles from there."""
