"""The steps that bring each kind of saved model up to today's format."""
