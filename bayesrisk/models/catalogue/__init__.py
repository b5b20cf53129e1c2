"""A catastrophe model's event table or year table."""
