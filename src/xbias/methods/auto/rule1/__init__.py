"""Tables that are smoothed round the year as far as their own sampling noise calls for."""
