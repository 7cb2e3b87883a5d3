"""Finding contacts and densities from gravity: the objective, its optimizers and the choice of weights."""
