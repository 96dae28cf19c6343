"""The last check of a result: whether ref, the model's own change and physics explain it."""
