"""jaxgeo."""
