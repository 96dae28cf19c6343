"""Indices, scores, cross-validation, and the report that says whether to trust a correction."""

from xbias.evaluation import scores as scores
