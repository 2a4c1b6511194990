"""`[valves.NAME]`: a relay, the gas that it lets in, and when it is tested."""

import math
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta, field

from towerd.core.errors import suggestion
from towerd.core.station.mounting import Inlet
from towerd.core.station.section import Mistake, NonNegative, Positive, Section, split_address

if TYPE_CHECKING:
    from towerd.core.station.station import Station

TestKind = Literal["pulse", "noise", "stability", "calibration"]

MAX_DUTY = 0.1  # of any 24 hours, flushing included
PROFILE_LEVEL = "profile"  # among a raw file's valves: the level that is being read

_LASERS = ("aerodyne", "lgr", "picarro")
_DAY_S = 86_400
_SHORTEST_REST_S = 30.0

Duration = Annotated[float, Meta(ge=10, le=7200)]
Days = Annotated[float, Meta(ge=0, le=366)]


class Cylinder(Section, frozen=True, kw_only=True):
    """`[valves.NAME.cylinder]`. Mole fractions are dry, and only a standard needs them."""

    volume_m3: Positive = 10.0  # of gas at ambient pressure, when it was fitted
    flow_lpm: Positive | None = None
    fitted: datetime | None = None
    co2_umol_mol: NonNegative | None = None
    ch4_nmol_mol: NonNegative | None = None
    n2o_nmol_mol: NonNegative | None = None
    co_nmol_mol: NonNegative | None = None
    nh3_nmol_mol: NonNegative | None = None

    @property
    def gases(self) -> dict[str, float]:
        given = {key: getattr(self, key) for key in self.__struct_fields__ if key.endswith("_mol")}
        return {key.split("_")[0]: value for key, value in given.items() if value is not None}


class Blackout(Section, frozen=True, kw_only=True):
    """A time without scheduled tests, such as the days after fertilisation."""

    start: datetime
    end: datetime

    def __post_init__(self) -> None:
        if (self.start.tzinfo is None) != (self.end.tzinfo is None):
            raise Mistake("end", "and start differ in form", "Give a zone in both or in neither.")
        if self.end <= self.start:
            raise Mistake("end", "is not after start", "A date alone means 00:00 on that day.")


class Schedule(Section, frozen=True, kw_only=True):
    """`[valves.NAME.schedule]`. An interval of 0 switches that test off."""

    enabled: bool = True
    pulse_s: Duration = 30.0
    pulse_every_h: Annotated[float, Meta(ge=0, le=8784)] = 3.0
    noise_s: Duration = 300.0
    noise_every_days: Days = 3.0
    stability_s: Duration = 1800.0
    stability_every_days: Days = 30.0
    calibration_s: Duration = 120.0  # for each standard
    calibration_every_days: Days = 0.0
    purge_s: Annotated[float, Meta(ge=0, le=300)] = 0.0
    blackouts: tuple[Blackout, ...] = ()

    def __post_init__(self) -> None:
        for kind, key in _INTERVAL_KEYS.items():
            if 0 < self.every_s(kind) < 3600:
                raise Mistake(key, "is less than an hour", "Use 0 to switch the test off.")

    def open_s(self, kind: TestKind) -> float:
        return float(getattr(self, f"{kind}_s"))

    def every_s(self, kind: TestKind) -> float:
        return float(getattr(self, _INTERVAL_KEYS[kind])) * (3600 if kind == "pulse" else _DAY_S)


_INTERVAL_KEYS: dict[TestKind, str] = {
    "pulse": "pulse_every_h",
    "noise": "noise_every_days",
    "stability": "stability_every_days",
    "calibration": "calibration_every_days",
}


class Limits(Section, frozen=True, kw_only=True):
    """`[valves.NAME.limits]`: beyond these a test fails."""

    lag_drift_s: Positive = 0.3
    response_drift_percent: Positive = 30.0
    pressure_change_percent: Positive = 2.0
    n2o_noise_nmol_mol: Positive = 1.0  # at 10 Hz
    ch4_noise_nmol_mol: Positive = 10.0


class Valve(Section, frozen=True, kw_only=True):
    driver: Literal["lcus", "numato", "modbus", "serial-line", "gpio", "vici"]
    port: str
    channel: Annotated[int, Meta(ge=1, le=32)] = 1  # from 1 on every board
    baud: Annotated[int, Meta(ge=300, le=4_000_000)] = 9600
    analysers: tuple[str, ...] | None = None
    standard: bool = False  # a certified cylinder for calibrations, and not for tests
    max_open_s: Annotated[float, Meta(ge=1, le=7200)] = 1800.0
    flush_s: Annotated[float, Meta(ge=1, le=1800)] | None = None
    valve_to_tee_s: NonNegative = 0.0
    inlet_to_tee_s: NonNegative = 0.0
    cylinder: Cylinder = field(default_factory=Cylinder)
    schedule: Schedule = field(default_factory=Schedule)
    limits: Limits = field(default_factory=Limits)

    @classmethod
    def variant(cls, table: dict[str, Any]) -> type[Section]:
        return _VARIANTS.get(str(table.get("driver")), cls)

    @property
    def output(self) -> object:
        """What tells this valve from the others on its port."""
        return self.channel

    @property
    def is_rotary(self) -> bool:
        """Whether the valves on its port are the positions of one actuator."""
        return self.driver == "vici"

    @property
    def kinds(self) -> tuple[TestKind, ...]:
        """The tests that it can run."""
        return ("calibration",) if self.standard else ("pulse", "noise", "stability")

    def check(self, station: "Station") -> None:
        name = next(name for name, valve in station.valves.items() if valve is self)
        self._check_port(station, name)
        if name == PROFILE_LEVEL and profile_valves(station):
            raise Mistake("", "has the name under which the level is recorded", "Rename it.")
        if name not in profile_valves(station):
            self._check_analysers(station)
            self._check_tests(station, name)
        elif getattr(self, "timed_pulse", False):
            raise Mistake("timed_pulse", "is for cylinders, and this is a level of the profile")

    def _check_port(self, station: "Station", name: str) -> None:
        if self.port.startswith("tcp://"):
            split_address("port", self.port)
            if self.driver == "gpio":
                raise Mistake("port", "is on the network", 'Give a chip, as "/dev/gpiochip0".')
        for other_name, other in station.valves.items():
            if other_name == name:
                return
            if other.port != self.port:
                continue
            shared = f"from that of valves.{other_name}, which is on the same port"
            for key in ("driver", "baud", "framing", "parity", "actuator_id", "closed_position"):
                if getattr(self, key, None) != getattr(other, key, None):
                    raise Mistake(key, f"differs {shared}", "Give both the same.")
            if other.output == self.output:
                key = "line" if hasattr(self, "line") else "channel"
                raise Mistake(key, f"does not differ {shared}", "Give each valve its own.")

    def _check_analysers(self, station: "Station") -> None:
        for name in self.analysers or ():
            if name not in station.instruments:
                fix = suggestion(name, station.instruments)
                raise Mistake("analysers", f'lists "{name}", which is not an instrument', fix)
            if (station.instruments[name].driver or "").startswith(("gill", "li7700")):
                raise Mistake("analysers", f'lists "{name}", which has no inlet', "Leave it out.")
        if self.analysers is None and len(likely := _likely_analysers(station)) > 1:
            fix = f'List which of {", ".join(likely)} it feeds, as ["{likely[0]}"].'
            raise Mistake("analysers", "is missing", fix)

    def _check_tests(self, station: "Station", name: str) -> None:
        schedule = self.schedule
        if self.standard and not self.cylinder.gases:
            fix = "Add its certified values, such as n2o_nmol_mol = 331.2."
            raise Mistake("cylinder", "gives no mole fraction, which a standard needs", fix)
        if schedule.calibration_every_days and len(standards(station, name)) < 2:
            fix = "Set it on one of two valves with standard = true and the same analysers."
            raise Mistake("schedule.calibration_every_days", "needs two standards", fix)
        scheduled = [kind for kind in self.kinds if schedule.enabled and schedule.every_s(kind)]
        for kind in scheduled:
            if max(schedule.open_s(kind), schedule.purge_s) > self.max_open_s:
                problem = f"is {self.max_open_s:g}, too short for the scheduled {kind} test"
                raise Mistake("max_open_s", problem, "Raise it, or shorten or drop that test.")
        rest = rest_s(station, name)
        extra_s = rest + (schedule.purge_s and schedule.purge_s + rest)
        duty = sum((schedule.open_s(k) + extra_s) / schedule.every_s(k) for k in scheduled)
        if duty > MAX_DUTY:
            problem = f"takes {duty:.0%} of the time with flushing, and {MAX_DUTY:.0%} is the limit"
            raise Mistake("schedule", problem, "Test less often or more briefly.")


class ModbusValve(Valve, frozen=True, kw_only=True):
    channel: Annotated[int, Meta(ge=1, le=65536)] = 1  # the coil's address plus 1
    unit_id: Annotated[int, Meta(ge=1, le=255)] = 1
    framing: Literal["rtu", "tcp"] | None = None  # by default, whichever suits the port
    parity: Literal["none", "even", "odd"] = "none"
    timed_pulse: bool = False  # Waveshare's, renewed as a dead-man switch

    def __post_init__(self) -> None:
        if self.timed_pulse and self.channel > 32:
            raise Mistake("channel", f"is {self.channel}, but timed pulses reach only 1 to 32")

    @property
    def output(self) -> object:
        return self.unit_id, self.channel

    @property
    def rtu(self) -> bool:
        return self.framing == "rtu" if self.framing else not self.port.startswith("tcp://")


class _LineValve(Valve, frozen=True, kw_only=True):
    def __post_init__(self) -> None:
        if self.channel != 1:
            raise Mistake("channel", f"means nothing to {self.driver}", "Use `line`.")


class SerialLineValve(_LineValve, frozen=True, kw_only=True):
    line: Literal["dtr", "rts"] = "dtr"

    @property
    def output(self) -> object:
        return self.line


class GpioValve(_LineValve, frozen=True, kw_only=True):
    line: Annotated[int, Meta(ge=0, le=1023)]  # its offset on the chip
    active_low: bool = False

    @property
    def output(self) -> object:
        return self.line


class ViciValve(Valve, frozen=True, kw_only=True):
    """One position of a rotary valve, given as `channel`."""

    channel: Annotated[int, Meta(ge=1, le=96)] = 2
    closed_position: Annotated[int, Meta(ge=1, le=96)] = 1
    two_position: bool = False  # its positions 1 and 2 are called A and B
    actuator_id: Annotated[str, Meta(pattern=r"^[0-9A-Z]\Z", description='"0"-"9" or "A"-"Z"')] = ""

    def __post_init__(self) -> None:
        if self.two_position and max(self.channel, self.closed_position) > 2:
            raise Mistake("two_position", "allows only the positions 1 (A) and 2 (B)")

    def check(self, station: "Station") -> None:
        super().check(station)
        sharing = [name for name, valve in station.valves.items() if valve.port == self.port]
        levels = [name for name in sharing if name in profile_valves(station)]
        if levels and levels != sharing:
            raise Mistake("port", "serves both profile levels and cylinders", "Use two valves.")
        if self.channel == self.closed_position and not levels:
            raise Mistake("channel", "is its closed_position too", "Give the cylinder's position.")


_VARIANTS: dict[str, type[Section]] = {
    "modbus": ModbusValve,
    "serial-line": SerialLineValve,
    "gpio": GpioValve,
    "vici": ViciValve,
}


def profile_valves(station: "Station") -> tuple[str, ...]:
    """The valves of a sequential profile, from the lowest level up."""
    return station.profile.valves if station.profile else ()


def cylinder_valves(station: "Station") -> list[str]:
    return [name for name in station.valves if name not in profile_valves(station)]


def analysers(station: "Station", valve: str) -> tuple[str, ...]:
    """The instruments that get what a valve lets in."""
    if station.profile and station.profile.analyser and valve in station.profile.valves:
        return (station.profile.analyser,)
    given = station.valves[valve].analysers
    return _likely_analysers(station) if given is None else given


def _likely_analysers(station: "Station") -> tuple[str, ...]:
    """The lasers, which the protocol's overflow inlet is meant for, or else the LI-7200s."""
    profile = station.profile
    profilers = (profile.analyser, *profile.analysers) if profile else ()
    drivers = {n: each.driver for n, each in station.instruments.items() if n not in profilers}
    lasers = tuple(name for name, driver in drivers.items() if driver in _LASERS)
    return lasers or tuple(name for name, driver in drivers.items() if driver == "li7200")


def standards(station: "Station", valve: str) -> list[str]:
    """The valves of the calibration that `valve` takes part in."""
    if not station.valves[valve].standard:
        return []
    served = set(analysers(station, valve))
    certified = [name for name in cylinder_valves(station) if station.valves[name].standard]
    return [name for name in certified if set(analysers(station, name)) == served]


def flush_s(station: "Station", valve: str) -> float:
    """How long after closing the analysers may still see the cylinder's gas."""
    if given := station.valves[valve].flush_s:
        return given
    needs_s = [_SHORTEST_REST_S]
    for name in analysers(station, valve):
        if analyser := station.instruments.get(name):
            lags_s = [gas.lag_max_s or gas.lag_s or 0.0 for gas in analyser.gases.values()]
            lag_s = max([transit_s(analyser.inlet) or 0.0, *lags_s])
            needs_s.append(1.25 * lag_s + 10 * (analyser.response_time_s or 1.0))
    return max(needs_s)


def rest_s(station: "Station", valve: str) -> float:
    """How long nothing else opens after closing, so that the return to ambient can be seen."""
    return max(flush_s(station, valve), _SHORTEST_REST_S)


def transit_s(inlet: Inlet) -> float | None:
    """The tube's volume over its flow, with the air in it at ambient pressure."""
    if not (inlet.tube_length_m and inlet.tube_diameter_mm and inlet.flow_lpm):
        return None
    litres = inlet.tube_length_m * math.pi * inlet.tube_diameter_mm**2 / 4000
    return 60 * litres / inlet.flow_lpm


def cylinder_flow_lpm(station: "Station", valve: str) -> float | None:
    """As given, or else a tenth above what the inlets draw (Nemitz et al. 2018)."""
    if given := station.valves[valve].cylinder.flow_lpm:
        return given
    flows = [station.instruments[name].inlet.flow_lpm for name in analysers(station, valve)]
    return 1.1 * sum(filter(None, flows)) if flows and all(flows) else None
