"""Fluxes under the names that the networks share: for upload, and as EddyPro's FLUXNET output."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.processing.exports import derived
from towerd.processing.exports.derived import FLUX_OF, STORAGE_OF, of_flux
from towerd.processing.exports.flux_table import FluxTable, compact_times, day_of_year, write_csv

Named = dict[str, NDArray[Any]]

_FETCHES = ("FETCH_MAX", "FETCH_70", "FETCH_80", "FETCH_90")
_SIGMAS = ("U_SIGMA", "V_SIGMA", "W_SIGMA", "T_SONIC_SIGMA")


def write_ameriflux(table: FluxTable, path: Path) -> None:
    """TA, PA and RH are left out: they may be estimates, which the network takes for sensors."""
    gases = _gases(table)
    fluxes = ["TAU", "H", "LE", *(FLUX_OF[gas] for gas in gases if gas != "H2O")]
    columns = _copied(table, *fluxes, *(f"{flux}_SSITC_TEST" for flux in fluxes))
    columns |= _copied(table, *(STORAGE_OF[gas] for gas in gases if gas != "H2O"))
    for gas in gases:
        columns |= {gas: derived.wet_fraction(table, gas)} | _copied(table, f"{gas}_MIXING_RATIO")
    columns |= _copied(table, "USTAR", "WS", "WD", "MO_LENGTH", "ZL", "T_SONIC", *_SIGMAS)
    _write(table, path, columns | {name: derived.fetch(table, name) for name in _FETCHES})


def write_fluxnet(table: FluxTable, path: Path) -> None:
    """Those columns of EddyPro 7's FLUXNET output that towerd computes, in its order."""
    gases = _gases(table)
    fluxes = ["TAU", "H", "LE", *(FLUX_OF[gas] for gas in gases)]

    def of_each(ending: str, exported_as: str = "") -> Named:
        return {flux + (exported_as or ending): of_flux(table, flux, ending) for flux in fluxes}

    columns: Named = {"DOY_START": day_of_year(table.start), "DOY_END": day_of_year(table.end)}
    columns |= {"FILENAME_HF": table.words("INPUTS"), "SONIC_NR": table["W_SAMPLES"]}
    columns |= {f"{name}_NR": table[f"{name}_SAMPLES"] for name in ("T_SONIC", *gases)}
    columns |= _copied(table, *fluxes) | of_each("_RANDUNC", "_RANDUNC_HF")
    for name in (STORAGE_OF[gas] for gas in gases):
        one_point = table.words(f"{name}_METHOD") == "one-point"
        columns[f"{name}_SINGLE"] = np.where(one_point, table[name], np.nan)
    columns |= _copied(table, "U_UNROT", "V_UNROT", "W_UNROT", "WS", "WD", "USTAR")
    columns |= {"TKE": derived.turbulent_kinetic_energy(table)} | _copied(table, "MO_LENGTH", "ZL")
    columns |= {"BOWEN": derived.ratio(table["H"], table["LE"]), "T_SONIC": table["T_SONIC"]}
    columns |= {f"{name}_EP": table[name] for name in ("TA", "PA", "RH")}
    columns |= {"AIR_MV": derived.molar_volume(table)} | _copied(table, "AIR_DENSITY", "AIR_CP")
    columns |= {"VPD_EP": table["VPD"]}
    for gas in gases:
        columns |= _copied(table, f"{gas}_MIXING_RATIO") | {gas: derived.wet_fraction(table, gas)}
    columns |= {f"{gas}_TLAG_USED": table[f"{gas}_LAG"] for gas in gases}
    columns |= _copied(table, *_SIGMAS)
    columns |= {"W_U_COV": table["U_COV"], "W_T_SONIC_COV": table["T_SONIC_COV"]}
    columns |= {name: derived.fetch(table, name) for name in _FETCHES}
    columns |= of_each("_UNCORR") | of_each("_SCF")
    columns |= {f"{name}_NUM_SPIKES": table[f"{name}_SPIKES"] for name in ("W", "T_SONIC", *gases)}
    columns |= {name: x for name, x in of_each("_STATIONARITY", "_SS").items() if name != "LE_SS"}
    columns |= _copied(table, "U_ITC", "W_ITC") | of_each("_SSITC_TEST")
    columns |= {f"ROT_{angle}": table[angle] for angle in ("YAW", "PITCH", "ROLL")}
    _write(table, path, columns)


def _gases(table: FluxTable) -> list[str]:
    return [gas for gas in FLUX_OF if table.has(f"{gas}_MIXING_RATIO")]


def _copied(table: FluxTable, *names: str) -> Named:
    return {name: table[name] for name in names}


def _write(table: FluxTable, path: Path, columns: Named) -> None:
    edges = {"TIMESTAMP_START": table.start, "TIMESTAMP_END": table.end}
    columns = {name: compact_times(times) for name, times in edges.items()} | columns
    write_csv(path, [list(columns)], columns, len(table.end))
