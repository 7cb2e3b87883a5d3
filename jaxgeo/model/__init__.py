"""Layered models: tops, densities and their order."""
