"""The parts of a model that are to be found, and the limits and picks that hold them."""
