"""Binary and ASCII frames, whose format, length and units are all read from the stream."""

import re
import struct
from collections.abc import Sequence
from typing import NamedTuple

from towerd.drivers.decoding.columns import ZERO_CELSIUS_K
from towerd.drivers.driver import Record
from towerd.drivers.instruments.gill import FrameDecoder, from_polar, sonic_temperature, xor
from towerd.drivers.instruments.gill_hs.status import (
    BITS,
    ERROR,
    LAST_ADDRESS,
    OUTPUT,
    PRT_MODES,
    SOUND_MODES,
    WIND_MODES,
    Status,
)

_SYNC = b"\xba\xba"
_LENGTHS = range(11, 29, 2)  # three wind fields, then sound, PRT and up to six inputs
_FIELDS = {length: struct.Struct(f">{(length - 5) // 2}h") for length in _LENGTHS}
_VOLTS_PER_COUNT = 5 / 8192
_USUAL_OUTPUT = 0x28  # UVW and kelvin
_MOST_HELD = 2 * LAST_ADDRESS
_TEXT = re.compile(
    rb"\x02(?P<body>[-+ .,\dA-Fa-f]{0,128})(?:\x03(?:(?P<whole>[\dA-Fa-f]{2})|[\dA-Fa-f])?)?"
)
# A context is a text frame that no sonic sends: this address, the frame length, the status words.
_CONTEXT = b"CC"


class _Frame(NamedTuple):
    raw: bytes
    end: int
    address: int
    data: int
    fields: Sequence[float]  # counts if binary
    binary: bool


class GillHsDecoder(FrameDecoder):
    starts = re.compile(rb"\xba\xba|\x02")

    def __init__(self) -> None:
        super().__init__()
        self.units = {"t_prt": "K", "speed_of_sound": "m s-1"}
        self.units |= {"tilt_x": "degree", "tilt_y": "degree"}
        self.units |= {f"analog_{number}": "V" for number in range(1, 9)}
        self.units |= {f"path_{number}": "m s-1" for number in range(1, 4)}
        self.status = Status(self.metadata, self.faults)
        self._length = 0
        self._held: list[_Frame] = []  # until the status cycle has told their units

    def take_frame(self, at: int) -> int:
        frame = self._binary(at) if self.buffer[at] == _SYNC[0] else self._text(at)
        if frame is None:
            return 0
        if frame.address <= LAST_ADDRESS:
            self.metadata["format"] = "binary" if frame.binary else "ascii"
            self.status.learn(frame.address, frame.data)
            self._held.append(frame)
            if OUTPUT in self.status.words or len(self._held) > _MOST_HELD:
                self._release()
        self.after_text = not frame.binary
        return len(frame.raw)

    def flush(self) -> list[Record]:
        records = super().flush()
        self._release()
        records, self.ready = records + self.ready, []
        self.status, self._length = Status(self.metadata, self.faults), 0
        return records

    def context(self) -> bytes:
        words = [number for word in self.status.words.items() for number in word]
        body = b"%s,%02X," % (_CONTEXT, self._length) + b"".join(b"%d," % word for word in words)
        held = b"".join(frame.raw for frame in self._held)
        return b"\x02%s\x03%02X" % (body, xor(body)) + held + self.buffer

    def _release(self) -> None:
        output = self.status.words.get(OUTPUT)
        for frame in self._held:
            values = _values(frame, _USUAL_OUTPUT if output is None else output)
            values["status_address"], values["status_data"] = frame.address, frame.data
            record = Record(values, frame.end)
            if output is None and frame.address != ERROR:
                record.flags = BITS["layout_unknown"]
            self.status.annotate(record, frame.address, frame.data, frame.end - len(frame.raw))
            self.ready.append(record)
        self._held.clear()

    def _binary(self, at: int) -> _Frame | None:
        if not self._starts_frame(at):
            return None
        if not (self._length and self._checks(at, self._length)):
            length = next((n for n in _LENGTHS if self._is_new_length(at, n)), 0)
            if not length:
                self.errors["checksum"] += 1
                return None
            self._length = length
        raw = self.peek(at, self._length)
        fields = _FIELDS[self._length].unpack_from(raw, 4)
        frame = _Frame(raw, self.offset + at + len(raw), raw[2], raw[3], fields, binary=True)
        output = raw[3] if raw[2] == OUTPUT else self.status.words.get(OUTPUT, _USUAL_OUTPUT)
        if self.is_real(at, raw, _values(frame, output)):
            return frame
        self.errors["framing"] += 1
        return None

    def _starts_frame(self, at: int) -> bool:
        head = self.peek(at, 3)
        return len(head) == 3 and head[:2] == _SYNC and head[2] <= LAST_ADDRESS

    def _checks(self, at: int, length: int) -> bool:
        raw = self.peek(at, length)
        return len(raw) == length and xor(raw[2:]) == 0

    def _is_new_length(self, at: int, length: int) -> bool:
        """No byte gives the length, so the next frame must bear it out."""
        if not self._checks(at, length):
            return False
        following = at + length
        if self._length:
            return self._starts_frame(following) and self._checks(following, length)
        return self._starts_frame(following) or following == len(self.buffer)

    def _text(self, at: int) -> _Frame | None:
        found = self.match(_TEXT, at)
        if not found["whole"]:
            return None
        if xor(found["body"]) != int(found["whole"], 16):
            self.errors["checksum"] += 1
            return None
        try:
            label, word, *texts, rest = found["body"].split(b",")
            # The manuals leave open whether address ten is 0A or 10.
            address, data = LAST_ADDRESS if label == b"10" else int(label, 16), int(word, 16)
            fields = [float(text) for text in texts] if address != ERROR else []
            if label == _CONTEXT:
                self._restore(data, [int(text) for text in texts])
            elif rest or not (0 <= address <= LAST_ADDRESS and 0 <= data < 256 and len(texts) >= 3):
                raise ValueError(texts)
        except ValueError:
            self.errors["unreadable"] += 1
            return None
        return _Frame(found[0], self.offset + found.end(), address, data, fields, binary=False)

    def _restore(self, length: int, words: list[int]) -> None:
        self._length = length if length in _LENGTHS else 0
        for address, data in zip(words[::2], words[1::2], strict=True):
            self.status.learn(address, data)


def _values(frame: _Frame, output: int) -> dict[str, float]:
    if frame.address == ERROR:  # what its fields hold is not documented
        return {}
    per_unit = 100 if frame.binary else 1
    first, second, third, *rest = frame.fields
    wind = WIND_MODES[output & 3]
    if wind == "path speeds":
        values = {f"path_{n}": speed / per_unit for n, speed in enumerate(frame.fields[:3], 1)}
    elif wind == "polar":
        u, v = from_polar(first, second / per_unit)
        values = {"u": u, "v": v, "w": third / per_unit}
    else:
        values = {"u": first / per_unit, "v": second / per_unit, "w": third / per_unit}
    for name, mode in (
        ("t_sonic", SOUND_MODES[output >> 4 & 3]),
        ("t_prt", PRT_MODES[output >> 6]),
    ):
        if mode == "off" or not rest:
            continue
        field = rest.pop(0)
        if mode == "celsius":
            values[name] = field / per_unit + ZERO_CELSIUS_K
            continue
        values[name] = field % 65536 / per_unit  # these two are unsigned
        if mode == "speed":
            values["speed_of_sound"], values[name] = values[name], sonic_temperature(values[name])
    for number, field in enumerate(rest, 1):
        values[f"analog_{number}"] = field * _VOLTS_PER_COUNT if frame.binary else field
    return values
