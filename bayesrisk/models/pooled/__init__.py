"""Event models whose rates and tails are partially pooled across groups."""
