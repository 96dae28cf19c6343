"""The ``.bc`` accessor. It only forwards."""
