"""Climate indices of whole series, cell by cell."""
