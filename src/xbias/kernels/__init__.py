"""Compiled numerical kernels. They know numpy arrays and nothing else."""
