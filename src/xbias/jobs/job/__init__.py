"""Job files: their keys, their path patterns and the outputs that they ask for."""
