"""Discrete smooth interpolation: solving a sum of terms for one surface, and choosing their weights."""
