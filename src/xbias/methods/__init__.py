"""The correction methods, their parts, and the bridge from xarray to the kernels."""
