"""The terms of an inversion: what gravity, picks, equations and priors each say about the unknowns."""
