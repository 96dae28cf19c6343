"""Measuring corrections against ref and the raw model, in each cell and over the domain."""
