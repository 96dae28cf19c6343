"""Projection of extremes by mapping distribution parameters (Lee et al. 2024)."""
