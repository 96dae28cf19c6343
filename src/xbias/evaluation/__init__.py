"""Indices, scores, cross-validation, plots and the report."""
