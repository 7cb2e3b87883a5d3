"""Grid files, one module a family of formats."""
