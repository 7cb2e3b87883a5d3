"""Testing an inversion against the known depths."""
