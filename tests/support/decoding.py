"""Driving decoders and dialogues, and building the frames of which no real bytes are public."""

import functools
import operator
import struct

import msgspec

from towerd.core.station.drivers import settings_for
from towerd.drivers.files.table import flag_names
from towerd.drivers.registry import find_driver


class Bench:
    """One driver's decoder and dialogue, with a clock that the test moves."""

    def __init__(self, name, **keys):
        self.driver = find_driver(name)
        self.settings = settings_for(name)(driver=name, **keys)
        self.decoder = self.driver.decoder(self.settings)
        self.now_s = 0.0
        self.records = []
        self.commands = []
        self._command = b""

    @classmethod
    def of(cls, settings):
        keys = msgspec.structs.asdict(settings)
        return cls(keys.pop("driver"), **keys)

    @functools.cached_property
    def dialogue(self):
        return self.driver.dialogue(self.settings, self.decoder)

    def decode(self, *pieces):
        """The records of bytes that then break off."""
        records = [record for piece in pieces for record in self.decoder.feed(piece)]
        return records + self.decoder.flush()

    def values(self, *pieces):
        return [record.values for record in self.decode(*pieces)]

    def flags(self, record):
        return flag_names(self.driver, record)

    def spoiled(self, record):
        names = self.flags(record)
        return {name for flag in self.driver.flags if flag.name in names for name in flag.spoils}

    def converse(self, device, seconds, step_s=0.05):
        """`device(command)` gives the bytes that it sends in a step; the command may be empty."""
        for _ in range(round(seconds / step_s)):
            received = device(self._command)
            records = self.decoder.feed(received)
            self.records += records
            self._command = self.dialogue.step(self.now_s, received, records)
            if self._command:
                self.commands.append(self._command)
                self.decoder.sent(self._command)
            self.now_s += step_s


def xor(data):
    return functools.reduce(operator.xor, data, 0)


def hs_binary(address, data, *counts):
    body = bytes([address, data]) + b"".join(struct.pack(">H", n & 0xFFFF) for n in counts)
    return b"\xba\xba" + body + bytes([xor(body)])


def gill_ascii(body):
    return b"\x02%s\x03%02X\r\n" % (body, xor(body))


def windmaster_binary(sync, *counts):
    body = b"".join(struct.pack("<H", n & 0xFFFF) for n in counts)
    return bytes([sync, sync]) + body + bytes([xor(body)])


def tab_row(*fields):
    row = "\t".join(map(str, fields)).encode() + b"\t"
    return row + b"%3d\n" % (sum(row) % 256)
