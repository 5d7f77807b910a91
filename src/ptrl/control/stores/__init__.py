"""Thresholds for every store under continuous operation, and what a network adds to them."""
