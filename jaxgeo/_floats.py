"""Limits of floating-point arithmetic that several packages rely on."""

TINY = 1e-300  # keeps a float64 denominator off zero, and is too small to change any other
TINY_SINGLE = 1e-30  # the same for values that may be float32, in which `TINY` would be zero
