"""Setting the sonic up. Its replies are not documented, so its frames are the proof."""

from collections import deque
from collections.abc import Sequence

from towerd.core.station.drivers import GillHs
from towerd.drivers.driver import Decoder, Dialogue, Record

RATE_HZ = 20.0

_SAMPLING_HZ = 100
_WANTED = {"wind": "uvw", "sound": "kelvin", "format": "binary"}
_BETWEEN_COMMANDS_S = 0.25
_SILENCE_S = 2.0
_LISTENING_S = 5.0
_RATE_TOLERANCE = 0.08  # the settings next to 10 Hz are 9 % and 11 % away


def dialogue(settings: GillHs, decoder: Decoder) -> Dialogue:
    return SetUp(settings.rate_hz or RATE_HZ, decoder) if settings.configure else Dialogue()


class SetUp(Dialogue):
    """Listens first, since setting up interrupts the data, and tries once per connection."""

    def __init__(self, rate_hz: float, decoder: Decoder) -> None:
        super().__init__()
        self._rate_hz, self._decoder = rate_hz, decoder
        self._commands: deque[str] = deque()
        self._sent = False
        self._active_s: float | None = None  # when it last sent or heard anything
        self._first_s: float | None = None
        self._counted = 0
        self._doubts = 0

    def step(self, now_s: float, received: bytes, records: Sequence[Record]) -> bytes:
        if self._active_s is None:
            self._active_s = now_s
        if self._commands:
            if now_s - self._active_s < _BETWEEN_COMMANDS_S:
                return b""
            self._active_s, self._first_s = now_s, None
            return self._commands.popleft().encode() + b"\r\n"
        if records:
            self._active_s = now_s
            self.faults.pop("silent", None)
            self._listen(now_s, len(records))
        elif now_s - self._active_s > _SILENCE_S + 2 / self._rate_hz:
            self._wake()
        return b""

    def _wake(self) -> None:
        self.faults["silent"] = (
            "The sonic sends no frames. Check `baud` with `towerd probe`. It can also stick in "
            "interactive mode until its power is cycled."
        )
        self._commands.extend(self._set_up())  # it may be in interactive or polled mode

    def _listen(self, now_s: float, count: int) -> None:
        if self._first_s is None:
            self._first_s, self._counted = now_s, 0
            return
        self._counted += count
        if now_s - self._first_s < max(_LISTENING_S, 20 / self._rate_hz):
            return
        rate_hz, self._first_s = self._counted / (now_s - self._first_s), None
        found = self._decoder.metadata
        wrong = [f"{key} is {found.get(key)}" for key in _WANTED if found.get(key) != _WANTED[key]]
        # A stalled link also changes the rate, but not twice running.
        self._doubts = self._doubts + 1 if abs(rate_hz / self._rate_hz - 1) > _RATE_TOLERANCE else 0
        if self._doubts >= 2:
            wrong.append(f"the rate is {rate_hz:.3g} Hz")
        self.faults.pop("set_up", None)
        if wrong and not self._sent:
            self._sent, self._doubts = True, 0
            self._commands.extend(self._set_up())
        elif wrong:
            self.faults["set_up"] = (
                f"The sonic did not take its set-up: {' and '.join(wrong)}. Check the wires that "
                "carry commands to it, and that `baud` is high enough for `rate_hz`."
            )

    def _set_up(self) -> list[str]:
        # Binary comes before the rate, which is refused if ASCII would not fit the line.
        output = ["WINDREP UVW CAL", "SOSREP SONICTEMP K", "STRFMT BINARY", "MSGMODE CONT"]
        return ["IM", *output, f"AVERAGE {round(_SAMPLING_HZ / self._rate_hz)}", "EXIT"]
