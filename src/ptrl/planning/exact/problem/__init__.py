"""The problem format of `ptrl solve`, and its solution."""
