"""Emptying the analyser's buffer through its command interface. Nothing sent changes its state."""

from collections.abc import Sequence

from towerd.core.station.drivers import Picarro
from towerd.drivers.driver import Decoder, Dialogue, Record
from towerd.drivers.instruments.picarro.decoder import PicarroDecoder

_INTERVALS_S = {b"_Instr_GetStatus\r\n": 5.0, b"_Meas_GetBuffer\r\n": 0.5}
_REPLY_S = 2.0  # of silence, as a full buffer takes 20 s over a serial line


def dialogue(settings: Picarro, decoder: Decoder) -> Dialogue:
    assert isinstance(decoder, PicarroDecoder)
    return Polling(decoder) if settings.polled else Dialogue()


class Polling(Dialogue):
    """One command at a time, as the analyser refuses another while it is busy."""

    def __init__(self, decoder: PicarroDecoder) -> None:
        super().__init__()
        self._decoder = decoder
        self._due_s = dict.fromkeys(_INTERVALS_S, float("-inf"))
        self._replies_before: int | None = None  # None while no reply is awaited
        self._active_s = 0.0

    def step(self, now_s: float, received: bytes, records: Sequence[Record]) -> bytes:
        if received:
            self._active_s = now_s
        if self._replies_before == self._decoder.replies:
            if now_s - self._active_s < _REPLY_S:
                return b""
            self.faults["silent"] = (
                "The analyser does not answer. Check that its command interface is switched on "
                "for this port, and that no other program uses it."
            )
        elif self._replies_before is not None:
            self.faults.clear()
        self._replies_before = None
        command = min(self._due_s, key=self._due_s.__getitem__)
        if now_s < self._due_s[command]:
            return b""
        self._due_s[command] = now_s + _INTERVALS_S[command]
        self._replies_before, self._active_s = self._decoder.replies, now_s
        return command
