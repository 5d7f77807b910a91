"""Exact optima, by methods that share no code, so that each checks the others."""
