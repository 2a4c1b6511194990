"""What other layouts list, and `fluxes.csv` holds only the ingredients of."""

import numpy as np

from towerd.processing.exports.flux_table import FluxTable
from towerd.processing.period import Values
from towerd.processing.turbulence.air import GAS_CONSTANT, WATER_KG_MOL, ZERO_CELSIUS_K

FLUX_OF = {"CO2": "FC", "H2O": "FH2O", "CH4": "FCH4", "N2O": "FN2O"}
STORAGE_OF = {"CO2": "SC", "H2O": "SH2O", "CH4": "SCH4", "N2O": "SN2O"}


def water_fraction(table: FluxTable) -> Values:
    """Mol per mol of moist air."""
    ratio = table["H2O_MIXING_RATIO"] / 1000
    return ratio / (1 + ratio)


def wet_fraction(table: FluxTable, gas: str) -> Values:
    return table[f"{gas}_MIXING_RATIO"] * (1 - water_fraction(table))


def molar_volume(table: FluxTable) -> Values:
    return GAS_CONSTANT * (table["TA"] + ZERO_CELSIUS_K) / (1000 * table["PA"])


def turbulent_kinetic_energy(table: FluxTable) -> Values:
    return (table["U_SIGMA"] ** 2 + table["V_SIGMA"] ** 2 + table["W_SIGMA"] ** 2) / 2


def evaporation_mm_h(table: FluxTable) -> Values:
    return table["FH2O"] * WATER_KG_MOL * 3.6


def ratio(above: Values, below: Values) -> Values:
    return above / np.where(below == 0, np.nan, below)


def temperature_scale(table: FluxTable) -> Values:
    return ratio(-table["H"], table["AIR_DENSITY"] * table["AIR_CP"] * table["USTAR"])


def latent_j_mmol(table: FluxTable) -> Values:
    return ratio(table["LE"], table["FH2O"])


def of_flux(table: FluxTable, flux: str, ending: str) -> Values:
    """A flux's companion column. Those of FH2O are kept as those of LE."""
    if flux != "FH2O":
        return table[flux + ending]
    values = table["LE" + ending]
    return values / latent_j_mmol(table) if ending in ("_RANDUNC", "_UNCORR") else values


def fetch(table: FluxTable, name: str) -> Values:
    """Kljun's distance, or Kormann and Meixner's in a period where that model does not hold."""
    return np.where(np.isnan(table["FETCH_MAX"]), table[f"{name}_KM"], table[name])
