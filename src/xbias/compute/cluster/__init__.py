"""The processes that a run uses, and the memory that each may take."""
