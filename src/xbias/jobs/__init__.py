"""Job files and the resumable, bounded-memory engine that runs them."""
