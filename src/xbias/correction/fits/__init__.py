"""Trained corrections: adjusting with them, saving them and plotting them."""
