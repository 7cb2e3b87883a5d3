"""Every term, one to a file: what roughness, picks, equations, surveys and priors each say about the unknowns."""
