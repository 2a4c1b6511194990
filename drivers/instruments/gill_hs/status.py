"""The status cycle: one address and one byte on each frame, which tell how to read the rest."""

from towerd.core.variables import WIND
from towerd.drivers.decoding.ranges import bits
from towerd.drivers.driver import Flag, Record

FLAGS = (
    Flag("pair_1_failed", WIND),
    Flag("pair_2_failed", WIND),
    Flag("pair_3_failed", WIND),
    Flag("error", WIND),
    Flag("memory_fault"),
    Flag("prt_fault", ("t_prt",)),
    Flag("gain_at_maximum"),
    Flag("layout_unknown", WIND),
)
BITS = bits(FLAGS)

ERROR, FITTINGS, OUTPUT, INPUTS, HISTORY, GAIN, TYPE = range(7)
LAST_ADDRESS = 10

WIND_MODES = ("uvw", "path speeds", "polar", "polar")
SOUND_MODES = ("off", "speed", "kelvin", "celsius")
PRT_MODES = ("off", "kelvin", "celsius", "off")

_FAMILIES = {0: "single axis", 1: "R3", 2: "HS"}
_TILTS = {8: "tilt_x", 10: "tilt_y"}  # by the address of the low byte
_FAILED_PAIRS, _STORED_FAULTS = 0b000111, 0b110000  # at the same bits as their flags


class Status:
    def __init__(self, metadata: dict[str, str], faults: dict[str, str]) -> None:
        self._metadata, self._faults = metadata, faults
        self.words: dict[int, int] = {}  # the latest byte of each address
        self._previous = (ERROR, 0)
        self._previous_end = 0
        self._short_cycles = 0
        self._lasting_flags = 0

    def learn(self, address: int, data: int) -> None:
        if address > TYPE or self.words.get(address) == data:
            return
        self.words[address] = data
        if address == FITTINGS:
            self._metadata["alignment"] = "spar" if data & 0x10 else "axis"
            self._metadata["inclinometer"] = "yes" if data & 0x08 else "no"
        elif address == OUTPUT:
            self._learn_output(WIND_MODES[data & 3], SOUND_MODES[data >> 4 & 3])
        elif address == TYPE:
            self._metadata["family"] = _FAMILIES.get(data & 7, "unknown")
        gain = self.words.get(GAIN, 0)
        at_maximum = any(gain >> shift & 3 == 3 for shift in (0, 2, 4))
        self._lasting_flags = self.words.get(HISTORY, 0) & _STORED_FAULTS
        self._lasting_flags |= BITS["gain_at_maximum"] * at_maximum

    def _learn_output(self, wind: str, sound: str) -> None:
        self._metadata.update(wind=wind, sound=sound)
        self._faults.pop("output", None)
        if wind == "path speeds" or sound == "off":
            lacking = "temperature" if sound == "off" else "u, v and w"
            self._faults["output"] = (
                f"The sonic is set up to send no {lacking}. Set configure = true, or send it "
                "WINDREP UVW CAL and SOSREP SONICTEMP K."
            )

    def annotate(self, record: Record, address: int, data: int, start: int) -> None:
        """Add what follows from the frame's place in the cycle. It began at byte `start`."""
        record.flags |= self._lasting_flags
        previous, previous_data = self._previous
        adjacent = start - self._previous_end <= 2  # but for a line end
        self._previous, self._previous_end = (address, data), record.end
        if address == ERROR:
            record.flags |= BITS["error"] | data & (_FAILED_PAIRS | _STORED_FAULTS)
            return
        if address in _TILTS and previous == address - 1 and adjacent:
            angle = int.from_bytes(bytes([previous_data, data]), "big", signed=True)
            record.values[_TILTS[address]] = angle / 100
        if address > TYPE:
            self._short_cycles = 0
        elif (previous, address) == (TYPE, FITTINGS):
            self._short_cycles += 1
        repeated_at_start = address == previous == OUTPUT
        if FITTINGS in self.words and not repeated_at_start:
            # An inclinometer that is fitted but does not work is left out of the cycle.
            tilts = address > TYPE or (self.words[FITTINGS] & 0x08 and self._short_cycles < 2)
            record.counter, record.cycle = address - 1, LAST_ADDRESS if tilts else TYPE
