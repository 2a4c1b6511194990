"""The drivers of the fluxes: derived where they are not given, checked, and freed of gaps."""

from dataclasses import dataclass

import numpy as np

from towerd.core.station.site import Site
from towerd.processing.post import management, sun
from towerd.processing.post.filling import mds
from towerd.processing.post.filling.context import Context
from towerd.processing.post.reading.inputs import Inputs
from towerd.processing.post.record import Grid, Mask, Remarks, Series, gap_lengths, interpolated

_DAILY = ("SW_IN", "TA", "VPD", "RH", "PPFD_IN", "USTAR", "WS")  # these follow the time of day
_PHOTONS_PER_JOULE = 2.11  # µmol of visible light in a joule of sunlight
_NIGHT_W_M2 = 10.0
_WETTING_MM_H = 0.4


@dataclass
class Weather:
    grid: Grid
    measured: dict[str, Series]  # every variable that was read or derived
    potential: Series

    def complete(self, name: str) -> Series:
        """Gaps of up to two hours and those of slow variables are bridged by straight lines."""
        values = self.measured[name]
        if name == "P":
            return np.nan_to_num(values)
        if name not in _DAILY or not np.isnan(values).any():
            return interpolated(values)
        short = gap_lengths(values) * self.grid.step_s <= 7200
        typical = mds.mds(values, Context(name, self.grid))
        filled = interpolated(np.where(short, interpolated(values), typical))
        return np.where(np.isnan(values) & (self.potential == 0) & (name == "SW_IN"), 0, filled)

    @property
    def radiation(self) -> Series:
        """As measured, or else the most that is possible."""
        measured = self.measured.get("SW_IN", self.potential)
        return np.where(np.isnan(measured), self.potential, measured)

    @property
    def night(self) -> Mask:
        return self.radiation < _NIGHT_W_M2

    @property
    def maybe_night(self) -> Mask:
        """Also where the radiometer failed."""
        return self.night | np.isnan(self.measured.get("SW_IN", self.potential))


def prepare(
    inputs: Inputs, events: list[management.Event], site: Site, remarks: Remarks
) -> Weather:
    grid, values = inputs.grid, dict(inputs.values)
    potential = values["SW_IN_POT"] = sun.potential_radiation(grid, site)
    if "SW_IN" not in values and "PPFD_IN" in values:
        values["SW_IN"] = values["PPFD_IN"] / _PHOTONS_PER_JOULE
        remarks.choices.append(f"SW_IN is PPFD_IN / {_PHOTONS_PER_JOULE}.")
    if "SW_IN" in values:
        _check_clock(values["SW_IN"], potential, grid, remarks)
    if "TA" in values:
        _settle_deficit(values, inputs.joined, remarks)
    if "P" in values:
        wet = np.flatnonzero(values["P"] >= _WETTING_MM_H * grid.step_s / 3600)
        values["DAYS_SINCE_RAIN"] = management.days_since(wet, grid)
    fertilised = management.event_rows(events, grid, "fertilisation")
    if len(fertilised) and "DAYS_SINCE_FERT" not in values:
        values["DAYS_SINCE_FERT"] = management.days_since(fertilised, grid)
    if len(disturbed := management.event_rows(events, grid, "disturbance")):
        values["DAYS_SINCE_DISTURBANCE"] = management.days_since(disturbed, grid)
    for name in ("SW_IN", "TA", "VPD"):
        if name in values and (share := np.isnan(values[name]).mean()) > 0.2:
            remarks.warnings.append(
                f"{name} is missing {share:.0%} of the time, which weakens gap filling and "
                "partitioning. Join a complete series with --meteo."
            )
    return Weather(grid, values, potential)


def _check_clock(radiation: Series, potential: Series, grid: Grid, remarks: Remarks) -> None:
    shift_h = sun.clock_shift_h(radiation, potential, grid)
    if abs(shift_h) > 0.75:
        remarks.warnings.append(
            f"SW_IN comes {abs(shift_h):.1f} h {'later' if shift_h > 0 else 'earlier'} than the "
            "sun. Check site.utc_offset_h, site.longitude and the tables' clocks."
        )


def _settle_deficit(values: dict[str, Series], joined: set[str], remarks: Remarks) -> None:
    """VPD follows from TA and RH. One in kPa cannot be told from one in hPa without them."""
    saturation_hpa = 6.1078 * np.exp(17.27 * values["TA"] / (values["TA"] + 237.3))
    given = values.get("VPD")
    if "RH" in values:
        derived = saturation_hpa * np.maximum(1 - values["RH"] / 100, 0)
        if given is None or ("RH" in joined and "VPD" not in joined):
            values["VPD"] = derived if given is None else np.where(derived >= 0, derived, given)
            remarks.choices.append("VPD is computed from TA and RH.")
            return
        doubtful = bool(np.nansum(given + 0 * derived) < 0.2 * np.nansum(derived + 0 * given))
    else:
        doubtful = given is not None and bool(np.nanmax(given) < 0.12 * np.nanmax(saturation_hpa))
    if doubtful:
        remarks.warnings.append(
            "VPD is very low for hPa. If it is in kPa, set "
            'post.columns.VPD = { column = "VPD", unit = "kPa" }.'
        )
