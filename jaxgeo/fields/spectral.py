"""Transforms of a potential field on a level grid, by wavenumber."""

import numpy as np
import xarray as xr
from scipy import fft, optimize

from jaxgeo._arrays import Host, rms
from jaxgeo.errors import InputError, check_choice, check_positive, count
from jaxgeo.fields.field import Field
from jaxgeo.fields.trends import polynomial


class _Spectrum:
    """The field less the plane through its border, continued smoothly to zero so that it does not wrap around."""

    def __init__(self, field: Field) -> None:
        if not field.known.all():
            blanks = count(np.count_nonzero(~field.known), "blank node")
            raise InputError(f"the field has {blanks}; fill them first, by interpolate or equivalent_sources")
        border = field.values.copy()
        border[1:-1, 1:-1] = np.nan
        self.plane, self._shape = polynomial(border, 1), field.grid.shape
        wide = field.values - self.plane
        for size in self._shape:  # mirror the slope at the border, and fade out over a quarter of the map
            margin = max(size // 4, 1)
            fade = np.pad(np.ones(size), margin, "linear_ramp")
            wide = (
                np.pad(wide, ((margin, margin), (0, 0)), "reflect", reflect_type="odd").T
                * np.sin(np.pi / 2 * fade) ** 2
            )
        self._padded = tuple(fft.next_fast_len(2 * size, real=True) for size in self._shape)
        self.values = fft.rfft2(wide, self._padded)
        ky, kx = fft.fftfreq(self._padded[0], field.grid.dy), fft.rfftfreq(self._padded[1], field.grid.dx)
        self.k = 2 * np.pi * np.hypot(ky[:, None], kx)

    def filtered(self, gain: Host) -> Host:
        rows, columns = (slice(max(size // 4, 1), max(size // 4, 1) + size) for size in self._shape)
        return fft.irfft2(self.values * gain, self._padded)[rows, columns]


def continue_upward(data: xr.DataArray, height: float) -> xr.DataArray:
    """The field `height` metres higher."""
    spectrum = _Spectrum(field := Field.of(data))
    return field.result(spectrum.filtered(np.exp(-spectrum.k * check_positive("height", height))) + spectrum.plane)


def continue_downward(data: xr.DataArray, depth: float, noise: float) -> xr.DataArray:
    """The field `depth` metres lower, which must still be above its sources.

    Of the fields there that give the data to within `noise` (RMS), this is the one of least gradient: Tikhonov
    regularization with Morozov's choice of weight.
    """
    spectrum = _Spectrum(field := Field.of(data))
    decay, noise = np.exp(-spectrum.k * check_positive("depth", depth)), check_positive("noise", noise)

    def penalty(log_weight: float) -> Host:
        return 10**log_weight * (spectrum.k * depth) ** 2

    def excess(log_weight: float) -> float:
        lost = spectrum.filtered(penalty(log_weight) / (decay**2 + penalty(log_weight)))
        return rms(lost) - noise

    if excess(-16) > 0:
        raise InputError(
            f"no field {depth:g} m lower fits to {noise:g}; the noise is greater, or sources are shallower"
        )
    log_weight = 6 if excess(6) < 0 else optimize.brentq(excess, -16, 6, xtol=0.01)
    return field.result(spectrum.filtered(decay / (decay**2 + penalty(log_weight))) + spectrum.plane)


def derivative(data: xr.DataArray, direction: str, order: int = 1) -> xr.DataArray:
    """The derivative along "x", "y" or "depth", for each metre.

    Along x and y it is by central differences, and blanks spread by a node. Along depth it is by wavenumber.
    """
    check_choice("direction", direction, ("x", "y", "depth"))
    if isinstance(order, bool | float) or order not in (1, 2, 3):
        raise InputError(f"order must be 1, 2 or 3, not {order!r}")
    field = Field.of(data)
    if direction == "depth":
        spectrum = _Spectrum(field)
        return field.result(spectrum.filtered(spectrum.k**order), same_units=False)
    values, (axis, step) = field.values, (0, field.grid.dy) if direction == "y" else (1, field.grid.dx)
    for _ in range(order):
        values = np.gradient(values, step, axis=axis, edge_order=2 if values.shape[axis] > 2 else 1)
    return field.result(np.where(field.known, values, np.nan), same_units=False)
