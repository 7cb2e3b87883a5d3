"""Triangulated surfaces, cut along faults."""
