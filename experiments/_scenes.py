"""Random maps for the experiments that need many scenes, and how their scores are summed up."""

import warnings

import numpy as np
from _common import arguments
from scipy import ndimage

import jaxgeo as jg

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


def print_layouts(layouts, headings, scored, defaults):
    """Print a row for each layout, with a column for each score that `scored(layout, scene, nodes, random)` returns.

    The `defaults` are those of the command's arguments: the numbers of scenes and of nodes, and the first seed.
    """
    scenes, nodes, first_seed, chosen = arguments(*defaults, "")
    print("The median over the scenes, and the range that holds eight in ten of them")
    print(f"{'layout':14}" + "".join(f"{heading:>24}" for heading in headings))
    for number, layout in enumerate(layouts):
        if chosen and layout != chosen:
            continue
        with warnings.catch_warnings(action="ignore", category=jg.DataWarning):
            scores = [scored(layout, k, nodes, np.random.default_rng([first_seed + k, number])) for k in range(scenes)]
        columns = (np.array(column) for column in zip(*scores, strict=True))
        print(f"{layout:14}" + "".join(f"{_summed_up(column):>24}" for column in columns), flush=True)


def _summed_up(scores):
    if scores.dtype == bool:
        return f"in {scores.mean():.0%}"
    low, middle, high = np.nanquantile(scores, [0.1, 0.5, 0.9])
    return f"{middle:.2f} ({low:.2f} to {high:.2f})"
