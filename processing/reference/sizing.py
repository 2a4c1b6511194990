"""Whether an inlet and its cylinder are sized as the protocol asks, for `towerd check`."""

import math

import numpy as np

from towerd.core import valve_plan
from towerd.core.station import Station
from towerd.core.station.instrument import Instrument
from towerd.core.station.valves import analysers, cylinder_valves, standards, transit_s
from towerd.processing.instruments import model_of, turnover_s

TURBULENT_REYNOLDS = 2600
LONGEST_TURNOVER_S = 0.1
LARGEST_LOSS = 0.3

_VISCOSITY_M2_S = 1.51e-5  # of air at 20 °C and standard pressure
_DIFFUSIVITY_M2_S = 1.6e-5  # of CO2 and N2O in air
_AIR_MOL_M3 = 41.57
_WIND_M_S, _USTAR_M_S = 3.0, 0.3  # a usual neutral half-hour
_SIGMA_W_PER_USTAR = 1.29
_PROTOCOL_NOISE = {"n2o": 1.0, "ch4": 10.0}


def reynolds_number(flow_lpm: float, diameter_mm: float) -> float:
    """The same all along a tube of one width, as the mass flow is."""
    return 4 * (flow_lpm / 60_000) / (math.pi * diameter_mm / 1000 * _VISCOSITY_M2_S)


def tube_response_s(length_m: float, diameter_mm: float, flow_lpm: float) -> float:
    """The spread of travel times by Taylor's dispersion, laminar (1953) or turbulent (1954)."""
    radius_m, reynolds = diameter_mm / 2000, reynolds_number(flow_lpm, diameter_mm)
    speed = flow_lpm / 60_000 / (math.pi * radius_m**2)
    if reynolds > TURBULENT_REYNOLDS:
        friction_velocity = speed * math.sqrt(0.316 * reynolds**-0.25 / 8)  # Blasius
        dispersion = 10.1 * radius_m * friction_velocity
    else:
        dispersion = (radius_m * speed) ** 2 / (48 * _DIFFUSIVITY_M2_S)
    return math.sqrt(2 * dispersion * length_m / speed**3)


def flux_loss(response_s: float, height_m: float, wind_m_s: float, separation_m: float) -> float:
    """The share lost in neutral air by a first-order filter and Moore's separation (Kaimal)."""
    n = np.geomspace(1e-5, 100, 2000)  # frequency × height / wind
    cospectrum = np.where(n < 0.54, 12.92 * n / (1 + 26.7 * n) ** 1.375, 0)
    cospectrum += np.where(n >= 0.54, 4.378 * n / (1 + 3.8 * n) ** 2.4, 0)
    kept = 1 / (1 + (2 * math.pi * n * wind_m_s / height_m * response_s) ** 2)
    kept *= np.exp(-9.9 * (n * separation_m / height_m) ** 1.5)
    return 1 - float(np.average(kept, weights=cospectrum))


def detection_limit(noise_sd: float, ustar_m_s: float, rate_hz: float) -> float:
    """Three times Nemitz's eq. 1 for a half-hour: nmol m⁻² s⁻¹ for a noise in nmol/mol."""
    return 3 * noise_sd * _SIGMA_W_PER_USTAR * ustar_m_s / math.sqrt(1800 * rate_hz) * _AIR_MOL_M3


def advice(station: Station) -> list[str]:
    """Lines for the user, on the latest set-up. Those that ask for a change say "Warning"."""
    station = station.changes[-1].station if station.changes else station
    profile = station.profile
    profilers = (profile.analyser, *profile.analysers) if profile else ()
    lines = []
    for name, instrument in station.instruments.items():
        if name not in profilers:
            found = [*_plumbing(instrument), *_loss(station, instrument), *_limits(instrument)]
            lines += [f"{name}: {line}" for line in found]
    for name in cylinder_valves(station):
        lines += [f"{name}: {line}" for line in _valve(station, name)]
    return lines


def _plumbing(instrument: Instrument) -> list[str]:
    inlet, lines = instrument.inlet, []
    if inlet.flow_lpm and inlet.tube_diameter_mm:
        reynolds = reynolds_number(inlet.flow_lpm, inlet.tube_diameter_mm)
        lines.append(f"Reynolds number {reynolds:.0f}.")
        if reynolds <= TURBULENT_REYNOLDS:
            needed_lpm = inlet.flow_lpm * TURBULENT_REYNOLDS / reynolds
            lines[-1] += (
                f" Warning: the flow is not turbulent below {TURBULENT_REYNOLDS}. Use a narrower "
                f"tube, or more than {needed_lpm:.1f} L/min."
            )
    if cell_s := turnover_s(inlet):
        lines.append(f"cell turnover {cell_s:.3f} s.")
        if inlet.flow_lpm and cell_s > LONGEST_TURNOVER_S:
            needed_lpm = inlet.flow_lpm * cell_s / LONGEST_TURNOVER_S
            lines[-1] += f" Warning: ten renewals a second need {needed_lpm:.1f} L/min."
            if not (inlet.cell_pressure_kpa or instrument.response_time_s):
                lines[-1] += " Give inlet.cell_pressure_kpa, or fluxes are not corrected for it."
    if lag_s := transit_s(inlet):
        lines.append(f"expected lag {lag_s:.2f} s in the tube, and the analyser's own delay.")
    return lines


def _loss(station: Station, instrument: Instrument) -> list[str]:
    inlet = instrument.inlet
    if not (instrument.response_time_s or inlet.tube_length_m or inlet.cell_volume_ml):
        return []
    parts_s = [model_of(instrument).response_s]
    if inlet.tube_length_m and inlet.tube_diameter_mm and inlet.flow_lpm:
        parts_s.append(tube_response_s(inlet.tube_length_m, inlet.tube_diameter_mm, inlet.flow_lpm))
    response_s = math.hypot(*parts_s)
    heights_m = [instrument.height_m, *(each.height_m for each in station.instruments.values())]
    height_m = next(filter(None, heights_m), 0.0) - station.site.displacement_m
    if height_m <= 0 or (instrument.driver or "").startswith("gill"):
        return []
    separation_m = math.hypot(instrument.separation_north_m, instrument.separation_east_m)
    loss = flux_loss(response_s, height_m, _WIND_M_S, separation_m)
    line = (
        f"expected flux loss {loss:.0%} with a response time of {response_s:.2f} s, "
        f"in neutral air at {_WIND_M_S:g} m/s."
    )
    if loss > LARGEST_LOSS:
        line += f" Warning: the limit is {LARGEST_LOSS:.0%}. Raise the flow or the mast."
    return [line]


def _limits(instrument: Instrument) -> list[str]:
    noises = {str(gas): settings.noise_sd for gas, settings in instrument.gases.items()}
    for species in getattr(instrument, "species", ()):
        noises.setdefault(species.removesuffix("_dry"), None)
    lines = []
    for gas, protocol_sd in _PROTOCOL_NOISE.items():
        if gas in noises:
            noise_sd, rate_hz = noises[gas], instrument.rate_hz or 10.0
            allowed_sd = protocol_sd * math.sqrt(rate_hz / 10)
            limit = detection_limit(noise_sd or allowed_sd, _USTAR_M_S, rate_hz)
            lines.append(
                f"{gas.upper()} detection limit {limit:.2g} nmol m-2 s-1 at u* = {_USTAR_M_S} m/s, "
                + (
                    f"with a noise of {noise_sd:g}."
                    if noise_sd
                    else "at the protocol's noise limit."
                )
            )
            if noise_sd and noise_sd > allowed_sd:
                lines[-1] += f" Warning: the protocol allows {protocol_sd:g} nmol/mol at 10 Hz."
    return lines


def _valve(station: Station, name: str) -> list[str]:
    valve, fed = station.valves[name], analysers(station, name)
    if not fed:
        return ["feeds no analyser, so no test is scheduled."]
    lines = [f"feeds {', '.join(fed)}."]
    daily_l = valve_plan.litres_per_day(station, name)
    if daily_l is None:
        lines.append("give cylinder.flow_lpm or the inlet's flow_lpm to track the gas.")
    elif daily_l:
        volume_m3 = valve.cylinder.volume_m3
        lines.append(
            f"the schedule takes {daily_l:.0f} L a day, so a cylinder of {volume_m3:g} m3 lasts "
            f"{1000 * volume_m3 / daily_l:.0f} days."
        )
    inlets = [station.instruments[analyser].inlet for analyser in fed]
    drawn_lpm = sum(inlet.flow_lpm or 0.0 for inlet in inlets)
    if valve.cylinder.flow_lpm and valve.cylinder.flow_lpm <= drawn_lpm:
        lines.append(f"Warning: the inlet draws {drawn_lpm:g} L/min, and will not overflow.")
    if valve.standard and len(standards(station, name)) < 2:
        lines.append("Warning: a calibration needs a second standard on the same analysers.")
    return lines
