"""From a correction on the cells of the model to the finer cells of ref."""
