"""Any quadratic problem in several surfaces and numbers (Plavnik 2010), written as equations among them."""

from jaxgeo.variational.expressions import Scalar
from jaxgeo.variational.solution import minimize
from jaxgeo.variational.surface import Surface

__all__ = ["Scalar", "Surface", "minimize"]
