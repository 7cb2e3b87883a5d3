"""From checked surveys and unknowns to a problem whose weights are still to be chosen."""
