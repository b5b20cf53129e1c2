"""Saved fits: the file, a model's fields in it, and the earlier formats."""
