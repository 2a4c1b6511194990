"""The state of the air (Sabbatini et al. 2018, eq. 22-29 and 43)."""

import math

import msgspec

GAS_CONSTANT = 8.314462  # J/(mol K)
WATER_KG_MOL = 0.01802
DRY_AIR_KG_MOL = 0.02897
ZERO_CELSIUS_K = 273.15


class Air(msgspec.Struct, frozen=True, kw_only=True):
    temperature_k: float
    pressure_kpa: float
    water: float  # mol per mol of moist air
    sources: str  # of the three, in that order

    @property
    def has_humidity(self) -> bool:
        return not self.sources.endswith(" none")

    @property
    def mol_m3(self) -> float:
        return 1000 * self.pressure_kpa / (GAS_CONSTANT * self.temperature_k)

    @property
    def dry_mol_m3(self) -> float:
        return self.mol_m3 * (1 - self.water)

    @property
    def kg_m3(self) -> float:
        return self.mol_m3 * (DRY_AIR_KG_MOL + self.water * (WATER_KG_MOL - DRY_AIR_KG_MOL))

    @property
    def specific_humidity(self) -> float:
        return self.water * WATER_KG_MOL * self.mol_m3 / self.kg_m3

    @property
    def rh_percent(self) -> float:
        return min(100 * self.water * self.pressure_kpa / saturation_kpa(self.temperature_k), 100)

    @property
    def deficit_kpa(self) -> float:
        return saturation_kpa(self.temperature_k) * (1 - self.rh_percent / 100)

    @property
    def heat_capacity(self) -> float:
        """J/(kg K). The fits take °C."""
        t, rh, q = self.temperature_k - ZERO_CELSIUS_K, self.rh_percent, self.specific_humidity
        vapour = 1859 + 0.13 * rh + (0.193 + 5.6e-3 * rh) * t + (1e-3 + 5e-5 * rh) * t**2
        dry = 1005 + (t + 23.12) ** 2 / 3364
        return dry * (1 - q) + vapour * q

    @property
    def latent_j_mmol(self) -> float:
        return (3147.5 - 2.37 * self.temperature_k) * WATER_KG_MOL

    @property
    def potential_temperature_k(self) -> float:
        return float(self.temperature_k * (100 / self.pressure_kpa) ** 0.286)


def saturation_kpa(temperature_k: float) -> float:
    """Over water (Alduchov and Eskridge 1996)."""
    t = temperature_k - ZERO_CELSIUS_K
    return 0.61094 * math.exp(17.625 * t / (t + 243.04))


def pressure_at_kpa(altitude_m: float) -> float:
    return 101.3 * math.exp(-altitude_m / 8200)


def temperature_from_sonic(t_sonic_k: float, water: float) -> float:
    """Eq. 43."""
    return t_sonic_k / (1 + 0.32 * water)
