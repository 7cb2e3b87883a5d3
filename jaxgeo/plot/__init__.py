"""Pictures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from jaxgeo.plot.curves import convergence, section
from jaxgeo.plot.maps import contour_map, view_3d
from jaxgeo.plot.reductions import nettleton, parasnis

__all__ = ["contour_map", "convergence", "nettleton", "parasnis", "section", "view_3d"]
