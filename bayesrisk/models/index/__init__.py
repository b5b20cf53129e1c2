"""A cover on one seasonal weather index, and its basis risk against yields."""
