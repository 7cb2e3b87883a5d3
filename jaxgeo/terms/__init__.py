"""The terms of an inversion: what surveys, picks, equations and priors each say about the unknowns."""
