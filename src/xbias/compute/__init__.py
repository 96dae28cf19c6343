"""Computing lazy results of any size in bounded memory, and arrays on every core."""
