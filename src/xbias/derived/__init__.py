"""Variables derived from others: the daily temperature range and PET."""
