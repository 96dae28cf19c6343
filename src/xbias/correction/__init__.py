"""A correction from start to end: its plan, running that on blocks of cells, and fits."""
