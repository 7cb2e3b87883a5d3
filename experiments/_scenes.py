"""Random maps for the experiments that need many scenes, and how their scores are summed up."""

import numpy as np
from scipy import ndimage

LONGEST_WAVE = 30  # cells; the spectrum is level beyond it


def random_map(power, nodes, random, stretch=1):
    """A square map of mean 0 and deviation 1, whose spectrum falls as this power of the wavenumber.

    It is cut from a larger map, so that it does not repeat. Its features are `stretch` times longer in x than in y.
    """
    frequencies = np.fft.fftfreq(2 * nodes)
    squared = (stretch * frequencies) ** 2 + frequencies[:, None] ** 2 + LONGEST_WAVE**-2
    white = np.fft.fft2(random.normal(size=squared.shape))
    values = np.fft.ifft2(white * squared ** (-power / 4)).real[:nodes, :nodes]
    return (values - values.mean()) / values.std()


def at(values, places):
    """A map's values at places that are given in cells, as rows of x and y."""
    return ndimage.map_coordinates(values, places[:, ::-1].T, order=1)


def median_and_range(scores):
    """The range holds eight in ten of them."""
    low, middle, high = np.nanquantile(scores, [0.1, 0.5, 0.9])
    return f"{middle:.2f} ({low:.2f} to {high:.2f})"
