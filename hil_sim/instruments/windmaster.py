"""Gill WindMaster: fixed-width ASCII or little-endian binary, with its start-up banner."""

import struct

import numpy as np

from towerd.hil_sim.instruments.emulator import Batch, Emulator, fill, xor
from towerd.hil_sim.instruments.gill_hs import ascii_frame, read_wind, sound_speed

_FIRST_PAIR_FAILED, _RETRIED = 0x01, 0x0B
_RETRIED_SHARE = 0.002  # such samples are good, though their status is not zero


class WindMaster(Emulator):
    usual_baud = 38400
    formats = ("ascii", "binary")
    banner = b"\r\nWINDMASTER (Gill Instruments Ltd)\r\n2329-701-01\r\nCHECKSUM ROM:5A5A *PASS*\r\n"

    def encode(self, batch: Batch) -> list[bytes]:
        alignment = self.true.alignment or self.declared.alignment
        *wind, t_sonic = read_wind(self, batch.measured_s, alignment)
        failed = self.struck("diagnostic", batch.ready_s)
        retried = self.chance.of("retry").uniform(batch.numbers) < _RETRIED_SHARE
        status = np.where(failed, _FIRST_PAIR_FAILED, _RETRIED * retried)
        if self.format == "binary":
            counts = [
                np.rint(100 * each).astype(np.int64) for each in (*wind, sound_speed(t_sonic))
            ]
            rows = np.column_stack([status, *counts]).tolist()
            bodies = (struct.pack("<HhhhH", *row) for row in rows)
            return [b"\xb2\xb2%s%c" % (body, xor(body)) for body in bodies]
        # Real instruments' Celsius is 0.15 K above what their speed of sound gives.
        fields = [*wind, sound_speed(t_sonic), t_sonic - 273.0]
        fields = [np.where(failed, 999.99, field) for field in fields]
        template = "Q,%+07.2f,%+07.2f,%+07.2f,M,%+07.2f,%+07.2f,%02X,"
        return [ascii_frame(body) for body in fill(template, [*fields, status])]
