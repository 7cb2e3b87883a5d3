"""Letting the picks decide how much of each wavelength of the gravity belongs to a surface."""
