"""Discrete smooth interpolation: terms that add up, their solver, and the choice of their weights."""
