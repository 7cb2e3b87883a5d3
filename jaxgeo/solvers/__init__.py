"""Conjugate gradients and their preconditioners. Nothing here knows any geology."""
