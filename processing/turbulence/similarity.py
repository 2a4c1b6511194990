"""Stability, and the tests on covariances and fluxes (Sabbatini steps 8 and 12 to 14)."""

import math
from collections.abc import Iterable

KARMAN = 0.41
GRAVITY_M_S2 = 9.81

_EARTH_RAD_S = 7.292e-5
_LOWEST_LATITUDE = 1.0  # the models take the logarithm of the Coriolis parameter
_FARTHEST_M = 1e9


def obukhov_length_m(ustar: float, w_t_sonic: float, potential_k: float) -> float:
    """Eq. 46."""
    buoyancy = KARMAN * GRAVITY_M_S2 * w_t_sonic
    return -potential_k * max(ustar, 1e-4) ** 3 / buoyancy if buoyancy else _FARTHEST_M


def stationarity_percent(whole: float, parts: float) -> float:
    """Eq. 12."""
    return 100 * abs((parts - whole) / whole) if whole else math.inf


def turbulence_percent(
    w_sd: float, u_sd: float, ustar: float, stability: float, latitude: float
) -> tuple[float, float]:
    """Eq. 14 for w and for u, with the models of Thomas and Foken (2002)."""
    if not ustar:
        return math.inf, math.inf
    if stability < -0.2:
        w_model, u_model = 1.3 * (1 - 2 * stability) ** (1 / 3), 4.15 * (-stability) ** (1 / 8)
    else:
        coriolis = 2 * _EARTH_RAD_S * math.sin(math.radians(max(abs(latitude), _LOWEST_LATITUDE)))
        rossby = math.log(coriolis / ustar)
        w_model, u_model = 0.21 * rossby + 3.1, 0.44 * rossby + 6.3
    return 100 * abs(1 - w_sd / ustar / w_model), 100 * abs(1 - u_sd / ustar / u_model)


def ssitc_flag(stationarity: float, turbulence: float) -> int:
    """Mauder and Foken (2006). Their classes are in whole percent: 30.9 is still 30."""
    if stationarity < 31 and turbulence < 31:
        return 0
    return 1 if stationarity < 101 and turbulence < 101 else 2


def factor_flag(factor: float) -> int:
    """Step 13.1."""
    return 0 if factor < 2 else 1 if factor <= 4 else 2


def overall_flag(flags: Iterable[int]) -> int:
    """Step 14: 2 is what ICOS discards."""
    raised = [flag for flag in flags if flag]
    return 2 if len(raised) >= 4 else max(raised, default=0)
