"""From the air to an analyser's reading: tube, cell, noise, and gas let in by valves."""

import bisect
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from towerd.core.station import Station
from towerd.core.station.mounting import Gas
from towerd.core.station.mounting import Inlet as Plumbing
from towerd.core.station.sim import SimGas, SimInstrument
from towerd.hil_sim.air.atmosphere import Atmosphere
from towerd.hil_sim.air.eddies import Sensor, humid_share
from towerd.hil_sim.air.weather import BACKGROUND
from towerd.hil_sim.chance import Chance, Series
from towerd.hil_sim.faults import Timeline
from towerd.hil_sim.models import Model

_NOISE_SD = {"co2": 0.11, "h2o": 0.005, "ch4": 1.5, "n2o": 0.2, "co": 0.5, "nh3": 0.2}
_LAG_WANDER_S = 6 * 3600
_DRIFT_S = 900
_WANDER_SD = 0.498  # of Chance.wander
_FORGOTTEN = 25  # response times, after which nothing of earlier gas is left


@dataclass(frozen=True)
class Supply:
    """A cylinder, with dry mole fractions, or else the air at another height."""

    gases: Mapping[str, float] = field(default_factory=dict)  # the rest as in clean, dry air
    height_m: float | None = None


class _Switch(NamedTuple):
    time_s: float
    supply: Supply | None
    share: float = 1.0  # of the flow; the rest is ambient air


def seconds(time_ns: ArrayLike) -> Series:
    return np.atleast_1d(np.asarray(time_ns, np.float64)) / 1e9


class Inlet:
    def __init__(
        self, name: str, station: Station, model: Model, atmosphere: Atmosphere, faults: Timeline
    ) -> None:
        self._name, self._model, self._atmosphere, self._faults = name, model, atmosphere, faults
        self._declared = station.instruments[name]
        self._true = station.sim.instruments.get(name, SimInstrument())
        self._chance = Chance(station.sim.seed, "inlet", name)
        self._switches = [_Switch(-math.inf, None)]

    def admit(self, time_ns: int, supply: Supply | None) -> None:
        """From now on the inlet is given `supply`, or ambient air. Call it in order of time."""
        time_s = time_ns / 1e9
        fault = {
            kind: self._faults.current(kind, self._name, time_s)
            for kind in ("stuck_open", "stuck_closed", "empty_cylinder", "incomplete_overflow")
        }
        del self._switches[self._switch_at(time_s) + 1 :]
        share = 1.0
        if stuck := fault["stuck_open"] if self._switches[-1].supply else fault["stuck_closed"]:
            time_s = stuck.end_s
        elif supply and supply.height_m is None and fault["empty_cylinder"]:
            supply = None
        elif supply and supply.height_m is None and (short := fault["incomplete_overflow"]):
            share = short.value
        self._switches.append(_Switch(time_s, supply, share))

    def lag_s(self, gas: str, time_ns: ArrayLike) -> Series:
        """The time that gas takes from the tube's mouth to the cell, for readings at `time_ns`."""
        return self._lag_s(gas, seconds(time_ns))

    def response_s(self, gas: str, time_ns: ArrayLike) -> Series:
        time_s = seconds(time_ns)
        return self._response_s(gas, time_s) + self._humid(self._gas(gas).humid_response_s, time_s)

    def noise_sd(self, gas: str) -> float:
        declared = self._declared.gases.get(gas, Gas())  # type: ignore[call-overload]
        return _first(self._gas(gas).noise_sd, declared.noise_sd, _NOISE_SD[gas])

    def read(self, gas: str, time_s: Series) -> Series:
        """The dry mole fraction that the analyser reports."""
        true = self._gas(gas)
        values = true.span * self._in_cell(gas, time_s - self._lag_s(gas, time_s)) + true.offset
        if true.drift_sd:
            drift = self._chance.of("drift", gas).wander(time_s, _DRIFT_S)
            values += true.drift_sd / _WANDER_SD * drift
        if noise_sd := self.noise_sd(gas):
            noise = noise_sd * self._chance.of("noise", gas).white(time_s)
            values += noise * self._faults.factor("noise", self._name, time_s)
        return values

    def ambient(self, variable: str, time_s: Series) -> Series:
        """The air at the tube's mouth, blurred as the cell will blur it."""
        declared = self._declared
        north_m, east_m = declared.separation_north_m, declared.separation_east_m
        sensor = Sensor(
            path_m=_first(self._true.path_length_m, self._model.path_m),
            humid_response_s=self._gas(variable).humid_response_s,
            north_m=north_m,
            east_m=east_m,
            up_m=declared.separation_up_m,
        )
        responses_s = self._response_s(variable, time_s)
        if north_m or east_m:  # eddies pass an upwind mouth before they reach the sonic
            weather = self._atmosphere.weather
            direction = np.radians(weather.value("wind_direction", time_s))
            upwind_m = north_m * np.cos(direction) + east_m * np.sin(direction)
            time_s = time_s + upwind_m / weather.value("wind_speed", time_s)
        values = np.empty(len(time_s))
        for response_s in np.unique(responses_s):
            alike = responses_s == response_s
            blurring = sensor._replace(response_s=float(response_s))
            values[alike] = self._atmosphere.read(variable, time_s[alike], blurring)
        return values

    def cylinder_open(self, time_s: Series) -> Series:
        """1 while reference gas flows, else 0."""
        switches = self._switches[self._switch_at(time_s.min()) : self._switch_at(time_s.max()) + 1]
        states = [bool(switch.supply and switch.supply.height_m is None) for switch in switches]
        index = np.searchsorted([switch.time_s for switch in switches], time_s, "right") - 1
        return np.asarray(np.array(states, np.float64)[index])

    def _in_cell(self, gas: str, entered_s: Series) -> Series:
        """The exact answer of a first-order system: each switch leaves a step that decays."""
        ambient = self.ambient(gas, entered_s)
        if len(self._switches) == 1:
            return ambient
        memory_s = _FORGOTTEN * float(self.response_s(gas, entered_s[[0, -1]] * 1e9).max())
        first = self._switch_at(entered_s.min() - memory_s)
        before, *later = self._switches[first : self._switch_at(entered_s.max()) + 1]
        values = self._settled(gas, before, entered_s, ambient)
        steps = np.zeros(len(entered_s))
        for switch in later:
            after = entered_s >= switch.time_s
            moment = np.array([switch.time_s])
            then = self.ambient(gas, moment)
            step = self._settled(gas, before, moment, then) - self._settled(
                gas, switch, moment, then
            )
            response_s = max(self.response_s(gas, moment * 1e9)[0], 1e-9)
            steps[after] += step * np.exp((switch.time_s - entered_s[after]) / response_s)
            values[after] = self._settled(gas, switch, entered_s[after], ambient[after])
            before = switch
        return values + steps

    def _settled(self, gas: str, switch: _Switch, time_s: Series, ambient: Series) -> Series:
        if switch.supply is None:
            return ambient.copy()
        if (height_m := switch.supply.height_m) is None:
            return ambient + switch.share * (
                switch.supply.gases.get(gas, BACKGROUND[gas]) - ambient
            )
        air = self._atmosphere
        return ambient + air.profile(gas, height_m, time_s) - air.weather.value(gas, time_s)

    def _switch_at(self, time_s: float) -> int:
        return bisect.bisect_right(self._switches, time_s, key=lambda switch: switch.time_s) - 1

    def _gas(self, gas: str) -> SimGas:
        return self._true.gases.get(gas) or SimGas()  # type: ignore[call-overload]

    def _lag_s(self, gas: str, time_s: Series) -> Series:
        true = self._gas(gas)
        # All gases share one tube, so one that has no lag of its own takes another's.
        declared = sorted(self._declared.gases.items(), key=lambda g: (g[0] != gas, g[0] == "h2o"))
        lags_s = [settings.lag_s for _, settings in declared]
        tube_s = _transit_s(self._declared.inlet)
        usual_s = _first(true.lag_s, self._true.lag_s, *lags_s, tube_s, self._model.lag_s)
        lag_s = usual_s / self._faults.factor("inlet_flow", self._name, time_s)
        if self._true.lag_wander_s:
            lag_s += self._true.lag_wander_s * self._chance.of("lag").wander(time_s, _LAG_WANDER_S)
        lag_s += self._faults.value("lag_drift", self._name, time_s)
        return lag_s + self._humid(true.humid_lag_s, time_s)

    def _response_s(self, gas: str, time_s: Series) -> Series:
        usual_s = _first(
            self._gas(gas).response_time_s,
            self._true.response_time_s,
            self._declared.response_time_s,
            _mixing_s(self._declared.inlet),
            self._model.response_s,
        )
        slowing = self._faults.factor("response_drift", self._name, time_s)
        return usual_s * slowing / self._faults.factor("inlet_flow", self._name, time_s)

    def _humid(self, saturated_s: float, time_s: Series) -> Series | float:
        if not saturated_s:
            return 0.0
        return saturated_s * humid_share(self._atmosphere.weather.value("rh", time_s))


def _first(*choices: float | None) -> float:
    return next(choice for choice in choices if choice is not None)


def _transit_s(tube: Plumbing) -> float | None:
    if not (tube.tube_length_m and tube.tube_diameter_mm and tube.flow_lpm):
        return None
    litres = tube.tube_length_m * math.pi * tube.tube_diameter_mm**2 / 4000
    return 60 * litres / tube.flow_lpm


def _mixing_s(inlet: Plumbing) -> float | None:
    """The cell's turnover together with dispersion along the tube (Taylor 1953, 1954)."""
    if not (inlet.cell_volume_ml and inlet.flow_lpm):
        return None
    thinning = (inlet.cell_pressure_kpa or 101.325) / 101.325
    cell_s = 0.06 * inlet.cell_volume_ml * thinning / inlet.flow_lpm
    if not (inlet.tube_length_m and inlet.tube_diameter_mm and (transit_s := _transit_s(inlet))):
        return cell_s
    speed, radius = inlet.tube_length_m / transit_s, inlet.tube_diameter_mm / 2000
    reynolds = 2 * radius * speed / 1.5e-5
    if reynolds < 2300:
        dispersion = (radius * speed) ** 2 / (48 * 1.6e-5)
    else:
        dispersion = 10.1 * radius * speed * math.sqrt(0.0395 * reynolds**-0.25)
    return math.hypot(cell_s, math.sqrt(2 * dispersion * transit_s) / speed)
