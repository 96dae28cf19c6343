"""The years in which a model run reaches a level of global warming."""
