"""Two footprint models. Both are an inverse gamma distribution upwind and a Gaussian across."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammainccinv

Series = NDArray[np.float64]

_A, _B, _C, _D = 1.4524, -1.9914, 1.4622, 0.1359  # Kljun et al. 2015, eq. 17
_KLJUN_TOTAL = _A * _C ** (_B + 1) * math.gamma(-_B - 1)  # the fit integrates to 1.0016
_EARTH_RAD_S = 7.292e-5
_CONVECTIVE_LAYER_M = 1500.0


class Turbulence(NamedTuple):
    height_m: float  # above the displacement height
    wind_speed: float
    ustar: float
    obukhov_m: float
    sigma_v: float = math.nan

    @property
    def stability(self) -> float:
        return self.height_m / self.obukhov_m

    @property
    def usable(self) -> bool:
        positive = (self.height_m, self.wind_speed, self.ustar)
        return all(0 < value < math.inf for value in positive) and abs(self.obukhov_m) > 0


class Footprint(NamedTuple):
    shape: float
    scale_m: float
    start_m: float
    total: float
    spread_m: Callable[[Series], Series]  # the cross-wind standard deviation at a distance

    @property
    def peak_m(self) -> float:
        return self.start_m + self.scale_m / (1 + self.shape)

    def distance_m(self, share: ArrayLike) -> Series:
        """How far upwind that share of the flux comes from."""
        quantile: Series = gammainccinv(self.shape, np.divide(share, self.total))
        return self.start_m + self.scale_m / quantile

    def parcels_m(self, count: int) -> Series:
        """The distances of so many parts that each give the same flux."""
        return self.start_m + self.scale_m / _even_quantiles(self.shape, count)


@lru_cache(maxsize=4)
def _even_quantiles(shape: float, count: int) -> Series:
    return np.asarray(gammainccinv(shape, (np.arange(count) + 0.5) / count))


def kljun(air: Turbulence, boundary_layer_m: float) -> Footprint | None:
    """Kljun et al. (2015), eq. 6, 14 and 18. None outside the conditions that it was fitted to."""
    z = air.height_m
    if not (air.usable and air.ustar > 0.1 and air.stability > -15.5):
        return None
    if boundary_layer_m <= max(z, 10):
        return None
    scale_m = z / (1 - z / boundary_layer_m) * 0.4 * air.wind_speed / air.ustar
    obukhov_m = -1e6 if abs(air.obukhov_m) > 5000 else air.obukhov_m
    p = min(1.0, 1e-5 * abs(obukhov_m) / z + (0.55 if obukhov_m > 0 else 0.80))

    def spread_m(distance_m: Series) -> Series:
        x = distance_m / scale_m
        return 2.17 * np.sqrt(1.66 * x**2 / (1 + 20 * x)) * z * air.sigma_v / (air.ustar * p)

    return Footprint(-_B - 1, _C * scale_m, _D * scale_m, _KLJUN_TOTAL, spread_m)


def kormann_meixner(air: Turbulence) -> Footprint | None:
    """Kormann and Meixner (2001). None beyond |z/L| = 3, where their profiles do not hold."""
    if not (air.usable and abs(air.stability) <= 3):
        return None
    zeta, karman = air.stability, 0.41
    if zeta > 0:
        phi_m = phi_c = 1 + 5 * zeta
        n = 1 / phi_c
    else:
        phi_m, phi_c = (1 - 16 * zeta) ** -0.25, (1 - 16 * zeta) ** -0.5
        n = (1 - 24 * zeta) / (1 - 16 * zeta)
    m = air.ustar * phi_m / (karman * air.wind_speed)
    r = 2 + m - n
    mu = (1 + m) / r
    xi_m = air.wind_speed * air.height_m * phi_c / (r**2 * karman * air.ustar)

    def spread_m(distance_m: Series) -> Series:
        ratio = math.gamma(mu) / math.gamma(1 / r)
        plume_speed = ratio * air.wind_speed * (distance_m / xi_m) ** (m / r)
        return air.sigma_v * distance_m / plume_speed

    return Footprint(mu, xi_m, 0.0, 1.0, spread_m)


def boundary_layer_height(air: Turbulence, latitude: float) -> float:
    """Nieuwstadt's (1981) height in stable air. A convective layer is taken as 1500 m deep."""
    if not (air.usable and air.obukhov_m > 0):
        return _CONVECTIVE_LAYER_M
    coriolis = 2 * _EARTH_RAD_S * math.sin(math.radians(max(abs(latitude), 10)))
    length_m = min(air.obukhov_m, 1e6)
    height_m = length_m / 3.8 * (math.sqrt(1 + 2.28 * air.ustar / (coriolis * length_m)) - 1)
    return min(height_m, _CONVECTIVE_LAYER_M)
