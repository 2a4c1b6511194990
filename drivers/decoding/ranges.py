"""Catching a changed column order, which nothing in a stream announces, by the values it gives.

Zero gas also takes values out of range, but only downwards and only for minutes. So a value out of
range is always flagged, while the columns are doubted only on more evidence than that.
"""

from collections.abc import Iterable
from itertools import starmap

from towerd.core.periods import SECOND_NS
from towerd.core.variables import GASES, VARIABLES, gas_of
from towerd.drivers.driver import Flag

GAS_VARIABLES = tuple(name for name in VARIABLES if gas_of(name))
_CELL = ("t_cell", "p_cell")

# These come first among the flags of a driver that checks ranges.
RANGE_FLAGS = (
    Flag("column_order", GAS_VARIABLES + _CELL),
    Flag("implausible_cell", _CELL),
    *(Flag(f"implausible_{gas}", (gas, f"{gas}_dry", f"{gas}_density")) for gas in GASES),
)
COLUMN_ORDER = 1

_BITS = {name: 1 << bit for bit, flag in enumerate(RANGE_FLAGS) if bit for name in flag.spoils}
_LIMITS = {name: (VARIABLES[name].low, VARIABLES[name].high) for name in _BITS}
_USUAL_HIGH = {"co2": 5000, "ch4": 100_000, "n2o": 1500, "co": 1500, "nh3": 1500}
_USUAL_HIGH |= {f"{gas}_dry": high for gas, high in _USUAL_HIGH.items()}
_ENRICHED_IN_CYLINDERS = ("n2o", "co", "nh3")  # to beyond that, in dry zero air
_DRY_AIR = 1.0  # mmol/mol
_DRIER_THAN_ANY_AIR = 0.05  # a frost point of -48 °C
_DRY_TO_WET = (0.99, 1.2)
_PAIRS = [(gas, f"{gas}_dry") for gas in GASES if gas != "h2o"]
_PATIENCE_NS = 600 * SECOND_NS  # longer than a reference-gas test
_RECORDS_FOR_A_FAULT = 5
_TURN_NS = 10 * SECOND_NS  # within which an analyser that takes gases in turn has had them all


def bits(flags: Iterable[Flag]) -> dict[str, int]:
    """Each flag's value in `Record.flags`."""
    return {flag.name: 1 << bit for bit, flag in enumerate(flags)}


class RangeCheck:
    """Gives each record its `RANGE_FLAGS`, and keeps the faults that they amount to."""

    def __init__(self, faults: dict[str, str], remedy: str, expect_moisture: bool = False) -> None:
        self._faults, self._remedy = faults, remedy
        self._limits = dict(_LIMITS)
        if expect_moisture:
            for name in ("h2o", "h2o_dry"):
                self._limits[name] = (_DRIER_THAN_ANY_AIR, VARIABLES[name].high)
        self.restart()

    def restart(self) -> None:
        """The instrument may have been set up anew, so what was plausible counts no more."""
        self._good_at: dict[str, int] = {}
        self._odd: dict[str, tuple[int, float]] = {}  # the latest, if out of range or very high
        self._lasting: dict[str, float] = {}  # out of range for too long
        self._mixed_records = _RECORDS_FOR_A_FAULT

    def flags(self, values: dict[str, float], clock_ns: int, by_position: bool) -> int:
        """`by_position` says that no header vouches for the names."""
        outside = []
        for name in self._limits.keys() & values.keys():
            value = values[name]
            if within := self._is_within(name, value):
                self._good_at[name] = clock_ns
                self._lasting.pop(name, None)
            else:
                outside.append(name)
            if within and value <= _USUAL_HIGH.get(name, value):
                self._odd.pop(name, None)
            else:
                self._odd[name] = (clock_ns, value)
        flags = 0
        for name in sorted(outside):
            flags |= self._note_outside(name, values[name], clock_ns, by_position)
        # A header can be wrong too, but is doubted only if several gases are.
        doubted = by_position or len({gas_of(name) for name in outside}) > 1
        mixed = self._evidence(values, clock_ns) if doubted else ""
        if mixed or self._lasting or self._faults:
            self._report(mixed, by_position)
        if mixed or (by_position and any(starmap(_is_another_quantity, self._lasting.items()))):
            flags |= COLUMN_ORDER
        return flags

    def _note_outside(self, name: str, value: float, clock_ns: int, by_position: bool) -> int:
        never_measured = value == 0 and gas_of(name) != "h2o"
        if not by_position:  # then the name is right, and the analyser may be starting up
            self._good_at.setdefault(name, clock_ns)
        overdue = abs(clock_ns - self._good_at.get(name, -_PATIENCE_NS)) >= _PATIENCE_NS
        if overdue and not never_measured:
            self._lasting[name] = value
        dry_gas = not overdue and VARIABLES[name].low <= value <= VARIABLES[name].high
        return 0 if dry_gas else _BITS[name]

    def _is_within(self, name: str, value: float) -> bool:
        low, high = self._limits[name]
        return low <= value <= high

    def _evidence(self, values: dict[str, float], clock_ns: int) -> str:
        odd = {n: v for n, (at_ns, v) in self._odd.items() if abs(clock_ns - at_ns) < _TURN_NS}
        outside = [n for n, v in sorted(odd.items()) if not self._is_within(n, v)]
        mixed = _mixed_up(odd | values, outside)
        unpaired = "" if mixed else _unpaired(values, outside)
        self._mixed_records = self._mixed_records + 1 if mixed or unpaired else 0
        # A dry value may be a record behind its wet one, which shows for a moment in a plume.
        return mixed or (unpaired if self._mixed_records >= _RECORDS_FOR_A_FAULT else "")

    def _report(self, mixed: str, by_position: bool) -> None:
        self._faults.pop("column_order", None)
        self._faults.pop("implausible", None)
        lasting = " and ".join(_reading(*item) for item in self._lasting.items())
        evidence = mixed if self._mixed_records >= _RECORDS_FOR_A_FAULT else lasting
        if evidence and (by_position or mixed):
            self._faults["column_order"] = (
                f"The columns seem to be in another order, as {evidence}. {self._remedy}"
            )
        elif evidence:
            self._faults["implausible"] = (
                f"This is not air: {evidence}. Check the analyser and what flows through it."
            )


def _is_another_quantity(name: str, value: float) -> bool:
    """Whether a value out of range is too far from zero to be zero gas or a dead channel."""
    return gas_of(name) != "h2o" and abs(value) > abs(VARIABLES[name].low) / 20


def _mixed_up(values: dict[str, float], outside: list[str]) -> str:
    """What in one record no gas can explain."""
    for name in outside:
        if values[name] > VARIABLES[name].high:
            return _reading(name, values[name])
    paired = any(wet in values and dry in values for wet, dry in _PAIRS)
    unverified_dryness = not paired and values.get("h2o", _DRY_AIR) < _DRY_AIR
    low = outside or ["h2o"] * unverified_dryness
    foreign = [name for name in outside if _is_another_quantity(name, values[name])]
    for name, usual in _USUAL_HIGH.items() if low else ():
        witnesses = foreign if gas_of(name) in _ENRICHED_IN_CYLINDERS else low
        if witnesses and values.get(name, 0) > usual:
            other = witnesses[0]
            return f"{_reading(other, values[other])} and {_reading(name, values[name])}"
    return ""


def _unpaired(values: dict[str, float], outside: list[str]) -> str:
    """A dry value that no humidity makes of its wet one."""
    for wet, dry in _PAIRS:
        if dry in values and dry not in outside and values.get(wet, 0) > abs(VARIABLES[wet].low):
            ratio = values[dry] / values[wet]
            if not _DRY_TO_WET[0] <= ratio <= _DRY_TO_WET[1]:
                return f"{_reading(wet, values[wet])} but {_reading(dry, values[dry])}"
    return ""


def _reading(name: str, value: float) -> str:
    return f"{name} reads {value:.4g} {VARIABLES[name].unit}"
