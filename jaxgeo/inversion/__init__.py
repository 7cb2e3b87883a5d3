"""Finding a contact from gravity: the objective, its optimizers and the choice of weights."""
