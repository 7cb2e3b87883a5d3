"""Regional fields: their kinds, their basis functions, and the choice of a wavelength."""
