"""Gill HS and R3 sonics: binary or ASCII frames, the status cycle and interactive mode."""

import math
import struct

import numpy as np
from numpy.typing import NDArray

from towerd.hil_sim.anemometer import turn
from towerd.hil_sim.chance import Series
from towerd.hil_sim.instruments.emulator import Batch, Emulator, Message, fill, xor

_INTERNAL_HZ = 100
_START_REPEATS = 8
_FIRST_PAIR_FAILED = 0x01
_SOUND_CODES = {"SPEED": 1, "SONICTEMP K": 2, "SONICTEMP C": 3}
# Commands that are accepted, though they only confirm what the emulator always does.
_FIXED = {
    "WINDREP": "UVW CAL",
    "MSGMODE": "CONT",
    "ABSTEMP": "OFF",
    "ASCTERM": "CRLF",
    "INST": "ON",
    "SN": "H000000",
    "VER": "3.01",
}


def read_wind(emulator: Emulator, time_s: Series, alignment: str) -> list[Series]:
    """u, v, w and sonic temperature in the frame of the spar or of the transducer axis."""
    values = emulator.tower.read(emulator.name, time_s)
    u, v = turn(values["u"], values["v"], math.radians(-30 if alignment == "axis" else 0))
    return [u, v, values["w"], values["t_sonic"]]


def sound_speed(t_sonic: Series) -> Series:
    return np.sqrt(403 * t_sonic)


def ascii_frame(body: bytes) -> bytes:
    return b"\x02%s\x03%02X\r\n" % (body, xor(body))


class GillHs(Emulator):
    usual_baud = 57600
    formats = ("binary", "ascii")

    def set_up(self) -> None:
        self._alignment: str = self.true.alignment or "spar"
        self._sound = "SONICTEMP K"
        self._is_r3 = (self.declared.model or "").lower().startswith("r3")

    def encode(self, batch: Batch) -> list[bytes]:
        *wind, t_sonic = read_wind(self, batch.measured_s, self._alignment)
        sound = {
            "SPEED": sound_speed(t_sonic),
            "SONICTEMP K": t_sonic,
            "SONICTEMP C": t_sonic - 273.15,
        }[self._sound]
        addresses = self._addresses(batch)
        wind = [np.where(addresses == 0, 99.99, component) for component in wind]
        status = [addresses, np.array(self._status_words())[addresses]]
        signed = self._sound == "SONICTEMP C"
        if self.format == "ascii":
            template = "%02X,%02X," + "%+06.2f," * 3 + ("%+06.2f," if signed else "%06.2f,")
            return [ascii_frame(body) for body in fill(template, [*status, *wind, sound])]
        counts = [np.rint(100 * series).astype(np.int64) for series in (*wind, sound)]
        pack = struct.Struct(">BBhhh" + ("h" if signed else "H")).pack
        bodies = (pack(*row) for row in np.column_stack([*status, *counts]).tolist())
        return [b"\xba\xba%s%c" % (body, xor(body)) for body in bodies]

    def _addresses(self, batch: Batch) -> NDArray[np.int64]:
        """An error holds the cycle up, and a start begins it with address 2 eight times."""
        started_s, places = batch.started_s, batch.numbers
        if started_s > -math.inf:
            places = places - self.number_at(started_s, started_s) - _START_REPEATS
        for span in self.faults.spans("diagnostic", self.name):
            if started_s < span.end_s <= batch.ready_s[-1]:
                held = self.number_at(span.end_s, started_s)
                held -= self.number_at(max(span.start_s, started_s), started_s)
                places = places - held * (batch.ready_s >= span.end_s)
        addresses = np.where(places < 0, 2, places % (6 if self._is_r3 else 10) + 1)
        return np.where(self.struck("diagnostic", batch.ready_s), 0, addresses)

    def _status_words(self) -> list[int]:
        """By address."""
        fittings = (0 if self._is_r3 else 0x08) | (0x10 if self._alignment == "spar" else 0)
        outputs = 0x08 | _SOUND_CODES[self._sound] << 4
        settings = self.tower.station.sim
        tilt = struct.pack(">hh", round(100 * settings.pitch_deg), round(100 * settings.roll_deg))
        return [_FIRST_PAIR_FAILED, fittings, outputs, 0, 0, 0, 1 if self._is_r3 else 2, *tilt]

    def obey(self, command: str, now_s: float) -> list[Message]:
        name, _, argument = " ".join(command.upper().split()).partition(" ")
        if self.streaming and name != "IM":
            return []
        if name == "EXIT":
            self.wake(now_s)
            return []
        if name == "IM":
            self.streaming, answer = False, "INTERACTIVE MODE"
        elif not argument:
            answer = self._settings().get(name, "INVALID COMMAND")
        else:
            before = self.rate_hz, self.format
            accepted = self._set(name, argument)
            if self.baud and self.needed_baud() > self.baud:
                (self.rate_hz, self.format), accepted = before, False
            answer = f"{name} {argument}" if accepted else "INVALID COMMAND"
        return [Message(now_s, f"{answer}\r\n".encode("latin-1", "replace"))]

    def _settings(self) -> dict[str, str]:
        return _FIXED | {
            "AVERAGE": str(round(_INTERNAL_HZ / self.rate_hz)),
            "ALIGNUVW": self._alignment.upper(),
            "SOSREP": self._sound,
            "STRFMT": self.format.upper(),
        }

    def _set(self, name: str, argument: str) -> bool:
        if name == "AVERAGE" and argument.isdecimal() and 1 <= int(argument) <= 250:
            self.rate_hz = _INTERNAL_HZ / int(argument)
        elif name == "ALIGNUVW" and argument in ("AXIS", "SPAR"):
            self._alignment = argument.lower()
        elif name == "SOSREP" and argument in _SOUND_CODES:
            self._sound = argument
        elif name == "STRFMT" and argument in ("BINARY", "ASCII PAD"):
            self.format = argument.split()[0].lower()
        else:
            return _FIXED.get(name) == argument
        return True
