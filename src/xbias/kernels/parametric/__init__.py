"""Fitted distributions, and the methods that map whole windows through them."""
