"""The density of the ground, from how the free-air anomaly follows it.

Both methods assume that the geology beneath does not follow the topography. Nettleton's takes the density at which
the Bouguer anomaly is uncorrelated with the height of the ground, here after a plane is taken out of each. Parasnis's
takes the slope of the free-air anomaly against the ground's attraction for unit density. It is fitted here to the
differences between neighbouring stations, which leave out a regional of any broad shape.

    Nettleton (1939)   ρ = Σ anomaly · height / Σ attraction · height
    Parasnis (1952)    ρ = Σ Δanomaly · Δattraction / Σ Δattraction²
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from jaxgeo._arrays import Host

_FEWEST_STATIONS = 10  # a plane and a slope take four, and an error needs some to spare
_NEIGHBOURS = 4  # of each station; on a regular survey, those along its row and its column
_LEAST_RELIEF = 0.1  # metres RMS about a plane; heights are seldom known better


@dataclass(frozen=True, eq=False)
class DensityEstimate:
    """The density of the ground by two methods. Where they disagree, the geology follows the topography.

    Attributes
    ----------
    nettleton : float
        In kg/m³, from the whole survey.
    parasnis, parasnis_error : float
        In kg/m³, from neighbouring stations, with its standard error.

    References
    ----------
    Nettleton (1939); Parasnis (1952).
    """

    nettleton: float
    parasnis: float
    parasnis_error: float
    local: Host = field(repr=False)  # [3, stations], less a plane: the anomaly, the unit attraction and the height
    steps: Host = field(repr=False)  # [2, pairs], between neighbours: the anomaly and the unit attraction

    def correlation(self, densities: Host) -> Host:
        """Correlate the Bouguer anomaly with the height of the ground, after a plane is taken out of each.

        Parameters
        ----------
        densities : ndarray
            The reduction densities to try, in kg/m³.

        Returns
        -------
        ndarray
            The correlation at each, from −1 to 1. It passes through 0 at Nettleton's density.
        """
        anomaly, attraction, height = self.local
        return np.array([np.corrcoef(anomaly - density * attraction, height)[0, 1] for density in densities])

    def __str__(self) -> str:
        return f"Nettleton {self.nettleton:.0f}, Parasnis {self.parasnis:.0f} ± {self.parasnis_error:.0f} kg/m³"


def estimate_density(x: Host, y: Host, ground: Host, anomaly: Host, attraction: Host) -> DensityEstimate | None:
    """From the `anomaly` before the rock is taken out, and the rock's `attraction` for each kg/m³, both in mGal.

    It is None where there are too few stations or too little relief.
    """
    if x.size < _FEWEST_STATIONS:
        return None
    places = np.c_[x - x.mean(), y - y.mean()]
    plane = np.c_[np.ones(x.size), places]
    values = np.c_[anomaly, attraction, ground]
    local = (values - plane @ np.linalg.lstsq(plane, values)[0]).T
    local_anomaly, local_attraction, local_height = local
    if local_height.std() < _LEAST_RELIEF:
        return None
    nettleton = (local_anomaly @ local_height) / (local_attraction @ local_height)

    neighbours = KDTree(places).query(places, _NEIGHBOURS + 1)[1]
    pairs = np.c_[np.arange(x.size).repeat(_NEIGHBOURS + 1), neighbours.ravel()]
    first, second = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0).T
    steps = local[:2, second] - local[:2, first]
    anomaly_steps, attraction_steps = steps
    spread = attraction_steps @ attraction_steps
    parasnis = (anomaly_steps @ attraction_steps) / spread
    # A station is in several pairs, so their errors are summed by station before they are squared.
    scores = attraction_steps * (anomaly_steps - parasnis * attraction_steps)
    by_station = np.bincount(first, scores, x.size) + np.bincount(second, scores, x.size)
    error = np.sqrt(by_station @ by_station - scores @ scores / 2) / spread
    return DensityEstimate(float(nettleton), float(parasnis), float(error), local, steps)
