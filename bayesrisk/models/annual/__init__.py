"""One figure a year: a law that stays the same, or a Fréchet law with a trend."""
