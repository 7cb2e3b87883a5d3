"""The models that fit about as well as the solution, and how it would answer to other data."""
