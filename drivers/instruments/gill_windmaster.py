"""Gill WindMaster and WindMaster Pro sonic anemometers, ASCII and binary."""

import re
import struct

from towerd.core.station.drivers import GillWindMaster
from towerd.core.station.mounting import reads_w_low
from towerd.core.variables import WIND
from towerd.drivers.decoding.columns import ZERO_CELSIUS_K
from towerd.drivers.decoding.ranges import bits
from towerd.drivers.driver import Driver, Flag, Record
from towerd.drivers.instruments.gill import FrameDecoder, from_polar, sonic_temperature, xor

FLAGS = (
    Flag("pair_1_failed", WIND),
    Flag("pair_2_failed", WIND),
    Flag("pair_3_failed", WIND),
    Flag("memory_fault", WIND),
    Flag("unknown_status", WIND),
    Flag("gain_at_maximum"),
    Flag("retries_used"),
)
_BITS = bits(FLAGS)
_FAILED_PAIRS = 0b111
# The status is a code, not a mask.
_STATUS_FLAGS = dict(enumerate([0, 0b001, 0b010, 0b100, 0b011, 0b101, 0b110, 0b111])) | {
    0x08: _BITS["memory_fault"],
    0x09: _BITS["memory_fault"],
    0x0A: _BITS["gain_at_maximum"],
    0x0B: _BITS["retries_used"],
}

_METRES_PER_SECOND = {b"M": 1, b"N": 1852 / 3600, b"P": 0.44704, b"K": 1 / 3.6, b"F": 0.00508}
_SHORT, _LONG = struct.Struct("<H3hH"), struct.Struct("<H3hH5h")
_BINARY = {0xB1: (_SHORT, True), 0xB2: (_SHORT, False), 0xB3: (_LONG, True), 0xB4: (_LONG, False)}
_INPUT_COUNTS = (
    "analog_1_count",
    "analog_2_count",
    "analog_3_count",
    "analog_4_count",
    "prt_count",
)
_SLOWEST_SOUND = 200  # m/s, and hotter than any air in °C

# Loggers often store the lines without STX and ETX.
_TEXT = re.compile(
    rb"\x02?(?P<body>[A-Z],[-+ .,\dA-Z]{0,160})"
    rb"(?:(?P<whole>\x03[\dA-Fa-f]{2}|[\r\n])|\x03[\dA-Fa-f]?)?"
)
_FIELDS = re.compile(
    rb"[A-Z],([^,]*),([^,]*),([^,]*),([MNPKF]),((?:[^,]*,){0,2}?)([\dA-F]{2}),((?:[^,]*,){0,5})"
)
_NO_VALUE = re.compile(rb" *(?:[-+]?999+(?:\.9+)?)?")


class WindMasterDecoder(FrameDecoder):
    starts = re.compile(rb"([\xb1-\xb4])\1|\x02?[A-Z],")

    def __init__(self, settings: GillWindMaster) -> None:
        super().__init__()
        self.units = {"t_prt": "K", "speed_of_sound": "m s-1"}
        self.units |= {f"analog_{number}": "V" for number in range(1, 6)}
        if settings.firmware:
            self.metadata["firmware"] = settings.firmware
        if reads_w_low(settings.firmware) and not settings.w_boost:
            self.faults["firmware"] = (
                f"Firmware {settings.firmware} reads w too low by 14 to 22 %, and so every flux. "
                "Update it to 2329-700 or later, or set w_boost = true."
            )

    def take_frame(self, at: int) -> int:
        return self._binary(at) if self.buffer[at] in _BINARY else self._text(at)

    def _binary(self, at: int) -> int:
        fields, polar = _BINARY[self.buffer[at]]
        raw = self.peek(at, fields.size + 3)
        if len(raw) < fields.size + 3 or raw[3]:  # the status has no high byte
            return 0
        if xor(raw[2:]):
            self.errors["checksum"] += 1
            return 0
        status, first, second, w, sound, *inputs = fields.unpack_from(raw, 2)
        u, v = from_polar(first, second / 100) if polar else (first / 100, second / 100)
        values = {"u": u, "v": v, "w": w / 100, "speed_of_sound": sound / 100}
        values["t_sonic"] = sonic_temperature(sound / 100)
        values.update(zip(_INPUT_COUNTS, inputs, strict=False))
        if not self.is_real(at, raw, values):
            self.errors["framing"] += 1
            return 0
        return self._add(values, status, at, len(raw), "binary")

    def _text(self, at: int) -> int:
        found = self.match(_TEXT, at)
        body, ending = found["body"], found["whole"] or b""
        if ending.startswith(b"\x03"):
            checksum, length = ending[1:], len(found[0])
        elif ending or found.end() == len(self.buffer):
            body, checksum, length = body[:-2], body[-2:], found.end("body") - at
        else:
            return 0
        if (fields := _FIELDS.fullmatch(body)) is None:
            return 0
        if b"%02X" % xor(body) != checksum.upper():
            self.errors["checksum"] += 1
            return 0
        try:
            values = _wind(*fields.group(1, 2, 3, 4)) | _sound(fields[5]) | _inputs(fields[7])
        except ValueError:
            self.errors["unreadable"] += 1
            return 0
        return self._add(values, int(fields[6], 16), at, length, "ascii")

    def _add(self, values: dict[str, float], status: int, at: int, length: int, form: str) -> int:
        flags = _STATUS_FLAGS.get(status, _BITS["unknown_status"])
        if flags & _FAILED_PAIRS:
            for name in (*WIND, "speed_of_sound"):
                values.pop(name, None)
        elif "t_sonic" in values:
            self.faults.pop("output", None)
        elif status == 0:
            self.faults["output"] = "The sonic sends no temperature. Set its parameter A to 2."
        values["status"] = status
        self.metadata["format"], self.after_text = form, form == "ascii"
        self.ready.append(Record(values, self.offset + at + length, flags=flags))
        return length


def _wind(first: bytes, second: bytes, third: bytes, unit: bytes) -> dict[str, float]:
    if _NO_VALUE.fullmatch(second) or _NO_VALUE.fullmatch(third):
        return {}
    scale = _METRES_PER_SECOND[unit]
    values = {"w": float(third) * scale}
    if _NO_VALUE.fullmatch(first):  # a calm has no direction
        return values
    if first.startswith((b"+", b"-")):
        return {"u": float(first) * scale, "v": float(second) * scale} | values
    u, v = from_polar(float(first), float(second) * scale)
    return {"u": u, "v": v} | values


def _sound(fields: bytes) -> dict[str, float]:
    values = {}
    for number in (float(text) for text in fields.split(b",") if not _NO_VALUE.fullmatch(text)):
        if number > _SLOWEST_SOUND:
            values["t_sonic"], values["speed_of_sound"] = sonic_temperature(number), number
        else:
            values["t_sonic"] = number + ZERO_CELSIUS_K
    return values


def _inputs(fields: bytes) -> dict[str, float]:
    values = {}
    for number, text in enumerate(fields.split(b","), 1):
        if _NO_VALUE.fullmatch(text.removesuffix(b"C")):
            continue
        if text.endswith(b"C"):
            values["t_prt"] = float(text[:-1]) + ZERO_CELSIUS_K
        else:
            values[f"analog_{number}"] = float(text)
    return values


DRIVER = Driver(decoder=WindMasterDecoder, flags=FLAGS, timing="counted", baud=38400, rate_hz=20)
