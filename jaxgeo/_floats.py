"""Limits of floating-point arithmetic that several packages rely on."""

TINY = 1e-300  # keeps a float64 denominator off zero, and is too small to change any other
