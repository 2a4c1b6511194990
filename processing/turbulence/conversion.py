"""From covariances to fluxes (Sabbatini et al. 2018, steps 9 and 11; Webb et al. 1980).

A gas's flux is in its own unit of mole fraction times mol/m²/s, such as µmol/m²/s for CO2.
"""

from towerd.processing.raw.gases import mole_fraction
from towerd.processing.statistics import Scalar
from towerd.processing.turbulence.air import WATER_KG_MOL, Air


def flux_per_covariance(gas: Scalar, air: Air) -> float:
    """Eq. 16 and 17."""
    if gas.form == "density":
        return float(mole_fraction(gas.name, 1.0, 1.0))
    return air.dry_mol_m3 if gas.form == "dry" else air.mol_m3


def dry_mole_fraction(gas: Scalar, air: Air) -> float:
    return gas.mean * flux_per_covariance(gas, air) / air.dry_mol_m3


def kinematic_heat(w_t_sonic: float, t_sonic_k: float, water_mmol: float, air: Air) -> float:
    """Eq. 44, as the covariance of w with air temperature."""
    evaporation = water_mmol / 1000 * WATER_KG_MOL / air.kg_m3
    return w_t_sonic - 0.51 * (t_sonic_k * evaporation + air.specific_humidity * w_t_sonic)


def density_terms(gas: Scalar, air: Air, water_mmol: float, w_t_air: float) -> tuple[float, float]:
    """What water vapour and heat add to a gas's flux. `water_mmol` is the final water flux."""
    if gas.form == "dry":
        return 0.0, 0.0
    wet = dry_mole_fraction(gas, air) * (1 - air.water)
    if gas.form == "wet":  # a cell takes up the heat
        return wet * water_mmol / 1000, 0.0
    return wet * water_mmol / 1000, wet * air.mol_m3 * w_t_air / air.temperature_k
