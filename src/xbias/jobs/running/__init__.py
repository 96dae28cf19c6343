"""Carrying out a run: checking it, and correcting tile by tile."""
