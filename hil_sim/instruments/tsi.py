"""TSI 4000 flow meter, which only answers requests."""

import re

import numpy as np

from towerd.hil_sim.air.weather import ZERO_CELSIUS_K
from towerd.hil_sim.instruments.emulator import Emulator, Message

_TO_TSI_STANDARD = (ZERO_CELSIUS_K + 21.11) / ZERO_CELSIUS_K * 101.325 / 101.3
_IDENTITY = {"MN": "4040", "SN": "40400000001", "REV": "1.0", "DATE": "01/01/20"}
_REQUEST = re.compile(r"D(\w)([Fx])([Tx])([Px])([0-9]{4})")
_UNKNOWN, _OUT_OF_RANGE, _INVALID_MODE, _INTERNAL = "ERR1", "ERR2", "ERR3", "ERR8"


class Tsi(Emulator):
    usual_baud = 38400

    def set_up(self) -> None:
        self.poll_s = 1 / self.rate_hz
        self._sample_s = 0.01

    def request(self, now_s: float) -> bytes:
        return b"DAFTP0001\r"

    def obey(self, command: str, now_s: float) -> list[Message]:
        if request := _REQUEST.fullmatch(command):
            return self._measure(request, now_s)
        answer = "OK"
        if command in _IDENTITY:
            answer = f"OK\r\n{_IDENTITY[command]}"
        elif period := re.fullmatch(r"SSR([0-9]{1,4})", command):
            if 1 <= int(period[1]) <= 1000:
                self._sample_s = int(period[1]) / 1000
            else:
                answer = _OUT_OF_RANGE
        elif command not in ("?", "SUS", "CBT", "CET"):
            answer = _UNKNOWN
        return _line(now_s, answer)

    def _measure(self, request: re.Match[str], now_s: float) -> list[Message]:
        mode, *wanted, count = request.groups()
        if mode != "A":
            return _line(now_s, _INVALID_MODE)
        if not 1 <= int(count) <= 1000:
            return _line(now_s, _OUT_OF_RANGE)
        if self.faults.current("diagnostic", self.name, now_s):
            return _line(now_s, _INTERNAL)
        time_s = now_s + self._sample_s * np.arange(1, int(count) + 1)
        line = self.tower.read(self.name, time_s)
        columns = {
            "F": line["flow_standard"] * _TO_TSI_STANDARD,
            "T": line["t_inlet"] - ZERO_CELSIUS_K,
            "P": line["p_inlet"],
        }
        values = np.transpose([columns[letter] for letter in wanted if letter != "x"])
        data = ",".join(f"{value:.2f}" for value in values.flat).encode() + b"\r\n"
        record = Message(float(time_s[-1]), data, (round(time_s[-1] * 1e9),))
        return _line(now_s, "OK") + self.spoil([record])


def _line(now_s: float, text: str) -> list[Message]:
    return [Message(now_s, f"{text}\r\n".encode())]
