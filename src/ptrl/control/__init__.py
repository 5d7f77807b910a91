"""Policies that need no solver: simple rules, and networks with their features."""
