"""Saved policies, and their answers to a live home's state."""
