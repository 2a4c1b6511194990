"""The simulated tower of a station: what each instrument reads, and what is true."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from towerd.core.periods import PERIOD_NS
from towerd.core.rawfile import Aligned, RawPeriod, Stream
from towerd.core.station import Station
from towerd.core.station.sim import SimInstrument
from towerd.core.variables import VARIABLES
from towerd.hil_sim.air import truth
from towerd.hil_sim.air.atmosphere import Atmosphere
from towerd.hil_sim.air.eddies import Sensor
from towerd.hil_sim.air.weather import GAS_CONSTANT
from towerd.hil_sim.anemometer import read_sonic
from towerd.hil_sim.chance import Series
from towerd.hil_sim.faults import Fault, Timeline
from towerd.hil_sim.inlet import Inlet, seconds
from towerd.hil_sim.models import model_of
from towerd.hil_sim.replay import Replay

_MOLE_FRACTION = {"co2": 1e-6, "h2o": 1e-3}  # the other gases are in nmol/mol
_ENCLOSURE_RAMP_S = 600


class Tower:
    """The air depends only on the seed and the time. Clocks and faults count from `start_ns`."""

    def __init__(
        self,
        station: Station,
        start_ns: int,
        faults: Iterable[Fault] = (),
        replay: Replay | None = None,
    ) -> None:
        self.station = station = station.at(start_ns)
        self.start_ns = start_ns
        self.faults = Timeline(start_ns / 1e9, faults)
        self.models = {
            name: model_of(name, each, self.settings(name))
            for name, each in station.instruments.items()
        }
        self._replay = replay
        self._sonics = [name for name, model in self.models.items() if model.role == "sonic"]
        heights_m = (station.instruments[name].height_m for name in self._sonics)
        height_m = next(filter(None, heights_m), 1.5 * station.site.canopy_height_m + 2)
        self.atmosphere = Atmosphere(station.site, station.sim, height_m)
        self.inlets = {
            name: Inlet(name, station, model, self.atmosphere, self.faults)
            for name, model in self.models.items()
            if model.role in ("closed path", "open path")
        }

    def settings(self, name: str) -> SimInstrument:
        return self.station.sim.instruments.get(name) or SimInstrument()

    def truth(self, end_ns: int) -> truth.Truth:
        """The fluxes of the half-hour that ends then."""
        air, end_s = self.atmosphere, end_ns / 1e9
        return truth.Truth(truth.prescribed(air, end_s), truth.realised(air, end_s))

    def storage(self, end_ns: int, gas: str) -> float:
        return truth.storage(self.atmosphere, end_ns / 1e9, gas)

    def sample(
        self, name: str, time_ns: ArrayLike, gases: Sequence[str] | None = None
    ) -> dict[str, Series]:
        """What an instrument reads at any instants, in the units of `core.variables`."""
        return self.read(name, seconds(time_ns), gases)

    def read(
        self, name: str, time_s: Series, gases: Sequence[str] | None = None
    ) -> dict[str, Series]:
        """As `sample`, for seconds since 1970."""
        model = self.models[name]
        replayed = self._replay.read(name, time_s) if self._replay else {}
        if model.role == "sonic":
            return replayed or self._wind(name, time_s)
        if model.role == "slow":
            return self._surroundings(name, time_s) | replayed
        gases = model.gases if gases is None else gases
        if model.role == "open path":
            return self._open_path(name, time_s, gases) | replayed
        values = self._cell(name, time_s) | replayed
        for gas in gases:
            if f"{gas}_dry" not in values:
                values[f"{gas}_dry"] = self.inlets[name].read(gas, time_s)
        if "h2o" in gases:
            values |= {gas: values[f"{gas}_dry"] / (1 + values["h2o_dry"] / 1000) for gas in gases}
        return values

    def period(self, end_ns: int, margin_s: float = 0.0) -> RawPeriod:
        """The half-hour as perfect clocks and links would record it, with a margin each side."""
        start_ns, margin_ns = end_ns - PERIOD_NS, round(margin_s * 1e9)

        def grid(rate_hz: float) -> np.typing.NDArray[np.int64]:
            steps = np.arange(-round(margin_s * rate_hz), (PERIOD_NS + margin_ns) / 1e9 * rate_hz)
            return np.asarray(start_ns + np.rint(steps * 1e9 / rate_hz).astype(np.int64))

        rate_hz = self.models[self._sonics[0]].rate_hz if self._sonics else 10.0
        aligned, streams = Aligned(grid(rate_hz), rate_hz), {}
        for name, model in self.models.items():
            time_ns = grid(model.rate_hz)
            values = self.sample(name, time_ns)
            info = {"driver": self.station.instruments[name].driver or ""}
            streams[name] = Stream({"time": time_ns, **values}, info=info)
            aligned.series[name] = {
                variable: _onto(aligned.time, time_ns, series, model.role == "slow")
                for variable, series in values.items()
                if variable in VARIABLES
            }
            aligned.data_flags[name] = np.zeros(len(aligned.time), np.uint8)
        station = self.station
        return RawPeriod(station.site.id, start_ns, end_ns, station.text, streams, aligned)

    def _wind(self, name: str, time_s: Series) -> dict[str, Series]:
        sonic, true = self.station.instruments[name], self.settings(name)
        path_m = self.models[name].path_m if true.path_length_m is None else true.path_length_m
        sensor = Sensor(path_m, true.response_time_s or 0.0)
        return read_sonic(self.atmosphere, time_s, sensor, sonic.north_offset_deg, self.station.sim)

    def _cell(self, name: str, time_s: Series) -> dict[str, Series]:
        model, weather = self.models[name], self.atmosphere.weather
        declared_kpa = self.station.instruments[name].inlet.cell_pressure_kpa
        pressure = self.faults.factor("cavity_pressure", name, time_s)
        if self.faults.spans("pressure_disturbance", name):
            disturbance = self.faults.factor("pressure_disturbance", name, time_s)
            pressure *= disturbance ** self.inlets[name].cylinder_open(time_s)
        warmed_k = weather.value("t_air", time_s) + 2
        return {
            "t_cell": np.full(len(time_s), model.cell_k) if model.cell_k else warmed_k,
            "p_cell": pressure * (declared_kpa or model.cell_kpa or weather.pressure_kpa - 1.5),
        }

    def _open_path(self, name: str, time_s: Series, gases: Sequence[str]) -> dict[str, Series]:
        inlet, pressure_kpa = self.inlets[name], self.atmosphere.weather.pressure_kpa
        t_air = inlet.ambient("t_air", time_s - inlet.lag_s("h2o", time_s * 1e9))
        dry_mol_m3 = 1000 * pressure_kpa / (GAS_CONSTANT * t_air)
        dry_mol_m3 /= 1 + inlet.read("h2o", time_s) / 1000
        values = {"t_air": t_air, "p_air": np.full(len(time_s), pressure_kpa)}
        for gas in gases:
            fraction = inlet.read(gas, time_s) * _MOLE_FRACTION.get(gas, 1e-9)
            values[f"{gas}_density"] = 1000 * fraction * dry_mol_m3
        return values

    def flow(self, analyser: str, time_s: Series) -> Series:
        """Through an analyser's inlet, in L/min at the air's pressure and temperature."""
        usual_lpm = self.station.instruments[analyser].inlet.flow_lpm or 15.0
        return usual_lpm * self.faults.factor("inlet_flow", analyser, time_s)

    def enclosure(self, name: str, time_s: Series) -> Series:
        """The temperature in K of the air-conditioned box around an instrument."""
        t_enclosure = 293.15 + 0.05 * (self.atmosphere.weather.value("t_air", time_s) - 286)
        for span in self.faults.spans("enclosure_temperature", name):
            for edge_s, change_k in ((span.start_s, span.value), (span.end_s, -span.value)):
                t_enclosure += change_k * np.clip((time_s - edge_s) / _ENCLOSURE_RAMP_S, 0, 1)
        return t_enclosure

    def _surroundings(self, name: str, time_s: Series) -> dict[str, Series]:
        """What slow sensors see of the weather, the enclosure, and the inlet that they meter."""
        weather, instruments = self.atmosphere.weather, self.station.instruments
        metered = [each for each in self.inlets if instruments[each].inlet.flow_meter == name]
        analyser = next(iter(metered or self.inlets), name)
        t_air, flow = weather.value("t_air", time_s), self.flow(analyser, time_s)
        suction = 0.95 * self.faults.factor("inlet_pressure", analyser, time_s)
        return {
            "t_air": t_air,
            "rh": weather.value("rh", time_s),
            "p_air": np.full(len(time_s), weather.pressure_kpa),
            "t_enclosure": self.enclosure(name, time_s),
            "flow_standard": flow * weather.pressure_kpa / 101.325 * 273.15 / t_air,
            "t_inlet": t_air,
            "p_inlet": suction * weather.pressure_kpa,
        }


def _onto(
    grid_ns: np.typing.NDArray[np.int64],
    time_ns: np.typing.NDArray[np.int64],
    values: Series,
    slow: bool,
) -> Series:
    """Resample by Fourier series, which damps nothing and adds nothing."""
    if len(time_ns) == len(grid_ns):
        return values
    if slow or np.ptp(values) == 0:
        return np.asarray(np.interp(grid_ns - grid_ns[0], time_ns - grid_ns[0], values))
    slope = (values[-1] - values[0]) / (time_ns[-1] - time_ns[0])
    waves = np.fft.rfft(values - slope * (time_ns - time_ns[0]))
    level = np.fft.irfft(waves, len(grid_ns)) * len(grid_ns) / len(values)
    return np.asarray(level + slope * (grid_ns - time_ns[0]))
