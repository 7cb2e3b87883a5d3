"""Grids, points and faults, and how they meet. All of it is prepared once, with NumPy."""
