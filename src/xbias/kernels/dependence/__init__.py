"""Ranks within blocks of days, and the rotations of MBCn."""
