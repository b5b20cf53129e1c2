"""Running model files and books of segments, and writing their reports."""
