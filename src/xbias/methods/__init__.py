"""One file a method, and finding a method by its name."""
