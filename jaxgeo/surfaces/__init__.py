"""Discrete smooth interpolation: terms that add up, their solver, and the verb built on them."""
