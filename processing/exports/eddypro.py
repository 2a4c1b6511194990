"""Fluxes in the layout of EddyPro 7's full output: its columns, in its order and units."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.processing.exports import derived
from towerd.processing.exports.derived import FLUX_OF, STORAGE_OF, of_flux
from towerd.processing.exports.flux_table import FluxTable, day_of_year, write_csv
from towerd.processing.period import Values
from towerd.processing.turbulence.air import WATER_KG_MOL, ZERO_CELSIUS_K

Group = Iterator[tuple[str, str, NDArray[Any] | None]]  # name, unit, values

_COUNT, _SPEED, _ENERGY = "[#]", "[m+1s-1]", "[W+1m-2]"
_DIAGNOSTICS = {
    "LI-7200": "head_detect t_out t_in aux_in delta_p chopper detector pll sync",
    "LI-7500": "chopper detector pll sync",
    "LI-7700": "not_ready no_signal re_unlocked bad_temp laser_temp_unregulated "
    "block_temp_unregulated motor_spinning pump_on top_heater_on bottom_heater_on calibrating "
    "motor_failure bad_aux_tc1 bad_aux_tc2 bad_aux_tc3 box_connected",
}
_TESTS = (
    "spikes_hf amplitude_resolution_hf drop_out_hf absolute_limits_hf skewness_kurtosis_hf "
    "skewness_kurtosis_sf discontinuities_hf discontinuities_sf"
)


class _Gas:
    def __init__(self, label: str, name: str) -> None:
        self.label, self.name, self.flux = label, name, FLUX_OF[label]
        self.amount = "mmol" if label == "H2O" else "µmol"
        self.unit = f"[{self.amount}+1s-1m-2]"
        self.scale = 1e-3 if label in ("CH4", "N2O") else 1.0  # towerd has these in nmol


def write_eddypro(table: FluxTable, path: Path) -> None:
    layout = _FullOutput(table)
    header: list[list[str]] = [[], [], []]
    columns = {}
    for title, group in layout.groups().items():
        for position, (name, unit, values) in enumerate(group):
            for row, cell in zip(header, ("" if position else title, name, unit), strict=True):
                row.append(cell)
            columns[name] = values
    write_csv(path, header, columns, len(table.end))


def _absent(names: str, unit: str, ending: str = "") -> Group:
    return ((name + ending, unit, None) for name in names.split())


class _FullOutput:
    def __init__(self, table: FluxTable) -> None:
        self.table = table
        self.gases = [_Gas(label, label.lower()) for label in ("CO2", "H2O", "CH4")]
        self.gases.append(_Gas("N2O", "n2o" if table.has("N2O_MIXING_RATIO") else "none"))
        self.fluxes = [("Tau", "TAU", "[kg+1m-1s-2]", 1.0)]
        self.fluxes += [(name, name, _ENERGY, 1.0) for name in ("H", "LE")]
        self.fluxes += [(f"{g.name}_flux", g.flux, g.unit, g.scale) for g in self.gases]

    def groups(self) -> dict[str, Group]:
        return {
            "file_info": self._file_info(),
            "corrected_fluxes_and_quality_flags": self._corrected(),
            "storage_fluxes": self._storage(),
            "vertical_advection_fluxes": ((f"{g.name}_v-adv", g.unit, None) for g in self.gases),
            "gas_densities_concentrations_and_timelags": self._concentrations(),
            "air_properties": self._air(),
            "unrotated_wind": self._copied(_SPEED, {f"{x}_unrot": f"{x}_UNROT" for x in "uvw"}),
            "rotated_wind": self._wind(),
            "rotation_angles_for_tilt_correction": self._copied(
                "[deg]", {angle: angle.upper() for angle in ("yaw", "pitch", "roll")}
            ),
            "turbulence": self._turbulence(),
            "footprint": self._footprint(),
            "uncorrected_fluxes_and_spectral_correction_factors_(scf)": self._uncorrected(),
            "statistical_flags": self._statistical_flags(),
            "spikes": self._spikes(),
            **{
                f"diagnostic_flags_{model}": _absent(names, "[#_flagged_recs]", f"_{model}")
                for model, names in _DIAGNOSTICS.items()
            },
            "AGC_LI-7200": _absent("mean_value_RSSI_LI-7200", _COUNT),
            "AGC_LI-7500": _absent("mean_value_LI-7500", _COUNT),
            "variances": self._variances(),
            "covariances": self._covariances(),
        }

    def _copied(self, unit: str, names: dict[str, str]) -> Group:
        return ((name, unit, self.table[own.upper()]) for name, own in names.items())

    def _file_info(self) -> Group:
        ends = np.datetime_as_string(self.table.end, "m").tolist()
        inputs = self.table.words("INPUTS")
        yield "filename", "", np.where(inputs == "", "not_enough_data", inputs)
        yield "date", "[yyyy-mm-dd]", np.array([end[:10] for end in ends])
        yield "time", "[HH:MM]", np.array([end[11:] for end in ends])
        yield "DOY", "[ddd.ddd]", day_of_year(self.table.end).round(4)
        yield "daytime", "[1=daytime]", None
        yield "file_records", _COUNT, None
        yield "used_records", _COUNT, self.table["W_SAMPLES"]

    def _corrected(self) -> Group:
        for name, own, unit, scale in self.fluxes:
            yield name, unit, self.table[own] * scale
            yield f"qc_{name}", _COUNT, of_flux(self.table, own, "_SSITC_TEST")
            yield f"rand_err_{name}", unit, of_flux(self.table, own, "_RANDUNC") * scale

    def _storage(self) -> Group:
        yield "H_strg", _ENERGY, None
        yield "LE_strg", _ENERGY, self.table["SH2O"] * derived.latent_j_mmol(self.table)
        for gas in self.gases:
            yield f"{gas.name}_strg", gas.unit, self.table[STORAGE_OF[gas.label]] * gas.scale

    def _concentrations(self) -> Group:
        table = self.table
        for gas in self.gases:
            wet = derived.wet_fraction(table, gas.label) * gas.scale
            density = wet / derived.molar_volume(table) * (1 if gas.label == "H2O" else 1e-3)
            dry, lag = table[f"{gas.label}_MIXING_RATIO"] * gas.scale, table[f"{gas.label}_LAG"]
            nominal = np.isin(table.words(f"{gas.label}_LAG_SOURCE"), ["nominal", "learned"])
            yield f"{gas.name}_molar_density", "[mmol+1m-3]", density
            yield f"{gas.name}_mole_fraction", f"[{gas.amount}+1mol_a-1]", wet
            yield f"{gas.name}_mixing_ratio", f"[{gas.amount}+1mol_d-1]", dry
            yield f"{gas.name}_time_lag", "[s]", lag
            yield f"{gas.name}_def_timelag", "[1=default]", np.where(np.isnan(lag), lag, nominal)

    def _air(self) -> Group:
        table = self.table
        volume, water = derived.molar_volume(table), derived.water_fraction(table)
        vapour_kg_m3, vapour_pa = water * WATER_KG_MOL / volume, water * table["PA"] * 1000
        yield "sonic_temperature", "[K]", table["T_SONIC"] + ZERO_CELSIUS_K
        yield "air_temperature", "[K]", table["TA"] + ZERO_CELSIUS_K
        yield "air_pressure", "[Pa]", table["PA"] * 1000
        yield "air_density", "[kg+1m-3]", table["AIR_DENSITY"]
        yield "air_heat_capacity", "[J+1kg-1K-1]", table["AIR_CP"]
        yield "air_molar_volume", "[m+3mol-1]", volume
        yield "ET", "[mm+1hour-1]", derived.evaporation_mm_h(table)
        yield "water_vapor_density", "[kg+1m-3]", vapour_kg_m3
        yield "e", "[Pa]", vapour_pa
        yield "es", "[Pa]", vapour_pa + table["VPD"] * 100
        yield "specific_humidity", "[kg+1kg-1]", vapour_kg_m3 / table["AIR_DENSITY"]
        yield "RH", "[%]", table["RH"]
        yield "VPD", "[Pa]", table["VPD"] * 100
        yield "Tdew", "[K]", None

    def _wind(self) -> Group:
        yield "u_rot", _SPEED, self.table["WS"]
        yield from _absent("v_rot w_rot", _SPEED)
        yield "wind_speed", _SPEED, self.table["WS"]
        yield "max_wind_speed", _SPEED, None
        yield "wind_dir", "[deg_from_north]", self.table["WD"]

    def _turbulence(self) -> Group:
        table = self.table
        yield "u*", _SPEED, table["USTAR"]
        yield "TKE", "[m+2s-2]", derived.turbulent_kinetic_energy(table)
        yield "L", "[m]", table["MO_LENGTH"]
        yield "(z-d)/L", _COUNT, table["ZL"]
        yield "bowen_ratio", _COUNT, derived.ratio(table["H"], table["LE"])
        yield "T*", "[K]", derived.temperature_scale(table)

    def _footprint(self) -> Group:
        peak = derived.fetch(self.table, "FETCH_MAX")
        model = np.where(np.isnan(peak), peak, np.isnan(self.table["FETCH_MAX"]))
        yield "model", "[0=KJ/1=KM/2=HS]", model
        yield "x_peak", "[m]", peak
        yield "x_offset", "[m]", None
        for percent in (10, 30, 50, 70, 90):
            yield f"x_{percent}%", "[m]", derived.fetch(self.table, f"FETCH_{percent}")

    def _uncorrected(self) -> Group:
        for name, own, unit, scale in self.fluxes:
            yield f"un_{name}", unit, of_flux(self.table, own, "_UNCORR") * scale
            factor = f"{name.removesuffix('_flux')}_scf"
            factor = f"un_{factor}" if own == "FN2O" else factor  # as EddyPro spells it
            yield factor, _COUNT, of_flux(self.table, own, "_SCF")

    def _statistical_flags(self) -> Group:
        gases = "/".join(gas.name for gas in self.gases)
        yield from _absent(_TESTS, f"8u/v/w/ts/{gases}")
        yield from _absent("timelag_hf timelag_sf", f"8{gases}")
        yield "attack_angle_hf", "8aa", None
        yield "non_steady_wind_hf", "8U", None

    def _spikes(self) -> Group:
        labels = {"u": "U", "v": "V", "w": "W", "ts": "T_SONIC"}
        labels |= {gas.name: gas.label for gas in self.gases}
        return self._copied(_COUNT, {f"{x}_spikes": f"{own}_SPIKES" for x, own in labels.items()})

    def _variances(self) -> Group:
        for axis in "uvw":
            yield f"{axis}_var", "[m+2s-2]", self.table[f"{axis.upper()}_SIGMA"] ** 2
        yield "ts_var", "[K+2]", self.table["T_SONIC_SIGMA"] ** 2
        for gas in self.gases:
            yield f"{gas.name}_var", "--", self._as_measured(gas, "SIGMA") ** 2

    def _covariances(self) -> Group:
        yield "w/ts_cov", "[m+1s-1K+1]", self.table["T_SONIC_COV"]
        for gas in self.gases:
            yield f"w/{gas.name}_cov", "--", self._as_measured(gas, "COV")

    def _as_measured(self, gas: _Gas, statistic: str) -> Values:
        is_density = self.table.words(f"{gas.label}_FORM") == "density"
        return self.table[f"{gas.label}_{statistic}"] * np.where(is_density, 1, gas.scale)
