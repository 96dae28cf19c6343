"""Writing the indices of a grid that does not fit in memory."""
