"""Kernels that go between the cells of a model and the finer ones inside them."""
