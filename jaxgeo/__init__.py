"""Faulted surfaces and layered gravity inversion on JAX.

The names listed here are the public interface; the modules behind them may change. Each is imported when
first used, so that importing the package does not load JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxgeo._version import __version__ as __version__

_MODULES = {
    "errors": ("DataWarning", "InputError"),
    "geometry.faults": ("Faults",),
    "geometry.grid": ("Grid",),
    "geometry.points": ("Picks", "Stations"),
    "gravity.operator": ("forward", "gravity_operator"),
    "inversion.invert": ("invert",),
    "inversion.regional": ("PolynomialRegional", "SmoothRegional"),
    "inversion.unknown": ("UnknownTop",),
    "io.points": ("read_faults", "read_picks"),
    "model.density": ("DepthLaw",),
    "model.layers": ("Layer", "Model"),
    "surfaces.interpolation": ("interpolate",),
    "surfaces.misfit": ("pick_misfit",),
    "surfaces.roughness": ("roughness",),
    "surfaces.solver": ("preconditioner", "solve"),
}

if TYPE_CHECKING:
    from jaxgeo.errors import DataWarning as DataWarning
    from jaxgeo.errors import InputError as InputError
    from jaxgeo.geometry.faults import Faults as Faults
    from jaxgeo.geometry.grid import Grid as Grid
    from jaxgeo.geometry.points import Picks as Picks
    from jaxgeo.geometry.points import Stations as Stations
    from jaxgeo.gravity.operator import forward as forward
    from jaxgeo.gravity.operator import gravity_operator as gravity_operator
    from jaxgeo.inversion.invert import invert as invert
    from jaxgeo.inversion.regional import PolynomialRegional as PolynomialRegional
    from jaxgeo.inversion.regional import SmoothRegional as SmoothRegional
    from jaxgeo.inversion.unknown import UnknownTop as UnknownTop
    from jaxgeo.io.points import read_faults as read_faults
    from jaxgeo.io.points import read_picks as read_picks
    from jaxgeo.model.density import DepthLaw as DepthLaw
    from jaxgeo.model.layers import Layer as Layer
    from jaxgeo.model.layers import Model as Model
    from jaxgeo.surfaces.interpolation import interpolate as interpolate
    from jaxgeo.surfaces.misfit import pick_misfit as pick_misfit
    from jaxgeo.surfaces.roughness import roughness as roughness
    from jaxgeo.surfaces.solver import preconditioner as preconditioner
    from jaxgeo.surfaces.solver import solve as solve
else:
    __all__ = sorted(name for names in _MODULES.values() for name in names)

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"jaxgeo.{module}"), name)
        raise AttributeError(f"module 'jaxgeo' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
