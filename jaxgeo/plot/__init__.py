"""Figures and the report. They use no display and leave pyplot alone."""
