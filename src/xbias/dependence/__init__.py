"""Correcting how variables go together: the ways, their place in a plan, and reordering."""
