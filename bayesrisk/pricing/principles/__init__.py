"""Premium principles."""
