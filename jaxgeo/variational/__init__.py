"""Any quadratic problem in several surfaces and numbers, written as equations among them (Plavnik 2010).

The unknowns are `Surface` and `Scalar`. Arithmetic on them gives expressions, an expression that is set equal to
something or bounded gives a term, and `minimize` finds the unknowns that satisfy the terms best.
"""

from jaxgeo.variational.expressions import Scalar
from jaxgeo.variational.solution import minimize
from jaxgeo.variational.surface import Surface

__all__ = ["Scalar", "Surface", "minimize"]
