"""Deciding, from labels alone, which series train, which tables serve and what is checked."""
