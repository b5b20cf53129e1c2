"""Temperatures at several stations, and the book of options written on them."""
