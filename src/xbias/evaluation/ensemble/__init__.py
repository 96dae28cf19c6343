"""Many models and scenarios at once: their verdicts, and their change together."""
