"""Listening to a port at each baud rate in turn, until a decoder knows its bytes."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from towerd.drivers.probe.candidates import Candidate, candidates
from towerd.drivers.transports.serial_port import SerialPort
from towerd.drivers.transports.tcp import TcpLink
from towerd.drivers.transports.transport import Transport

BAUDS = (57600, 115200, 38400, 19200, 9600, 4800, 2400, 230400)

_ENOUGH_RECORDS = 3
_ENOUGH_BYTES = 16_384
_NOISE_BYTES, _NOISE_S = 100, 2.5  # either would have held a whole binary frame
_MOSTLY = 0.9
_TEXT = bytes(range(32, 127)) + b"\t\r\n\x02\x03"
_ASKING_INTERVAL_S = 0.5
_ANSWER_S = 1.8


class Question(NamedTuple):
    """A request for one reading, which changes no setting and empties no buffer."""

    driver: str
    command: bytes
    bauds: tuple[int, ...]


QUESTIONS = (
    Question("tsi-flow", b"DAFTP0001\r", (38400,)),
    Question("picarro", b"_Meas_GetConcEx\r\n", (19200,)),
    Question("li7200", b"(Data ?)\n", (115200, 38400, 19200, 9600)),
)


class Hearing:
    """One connection at one baud rate. Without a question nothing is ever sent."""

    def __init__(self, port: str, baud: int | None, question: Question | None = None) -> None:
        self.baud, self.question = baud, question
        self.heard = bytearray()  # only the first bytes
        self._candidates = candidates(question.driver if question else None)
        self._link: Transport = SerialPort(port, baud) if baud else TcpLink(port)
        self._ask_at = 0.0

    def close(self) -> None:
        self._link.close()

    @property
    def best(self) -> Candidate | None:
        best = max(self._candidates, key=lambda candidate: candidate.fit)
        return best if best.count or (self.is_text and any(best.fit)) else None

    @property
    def is_text(self) -> bool:
        return len(self.heard.translate(None, _TEXT)) < (1 - _MOSTLY) * len(self.heard)

    def read(self) -> bytes:
        if self.question and time.monotonic() >= self._ask_at:
            self._link.write(self.question.command)
            self._ask_at = time.monotonic() + _ASKING_INTERVAL_S
        data = self._link.read(0.1)
        now_s = time.monotonic()
        for candidate in self._candidates:
            candidate.feed(now_s, data)
        return data

    def listen(self, patience_s: float) -> None:
        """Until it is clear what this is, or that it is noise."""
        first_s, deadline_s = None, time.monotonic() + patience_s
        while (now_s := time.monotonic()) < deadline_s and len(self.heard) < _ENOUGH_BYTES:
            self.heard += self.read()
            if not self.heard:
                continue
            first_s, best = first_s or now_s, self.best
            if best and best.count >= _ENOUGH_RECORDS:
                return
            long_enough = len(self.heard) > _NOISE_BYTES or now_s - first_s > _NOISE_S
            # A Gill HS gives no record until its status cycle has told the units.
            framed = any("format" in one.decoder.metadata for one in self._candidates)
            if self.baud and long_enough and not (best or framed or self.is_text):
                return


def search(
    port: str, baud: int | None, patience_s: float, ask: bool, tell: Callable[[str], None]
) -> Hearing:
    """The hearing that a decoder understood, which is still open; else the most telling one."""
    failed: list[Hearing] = []
    for rate, question in _attempts(port, baud, ask):
        # Bytes at a wrong rate still show as noise, and text shows that the rate is right.
        if failed and not question and (not failed[-1].heard or failed[-1].is_text):
            continue
        action = f"Sending {question.command.decode().strip()}" if question else "Listening"
        tell(f"{action} at {rate} baud" if rate else action)
        with contextlib.ExitStack() as stack:
            hearing = stack.enter_context(contextlib.closing(Hearing(port, rate, question)))
            hearing.listen(_ANSWER_S if question else patience_s)
            if hearing.best:
                stack.pop_all()
                return hearing
        failed.append(hearing)
    return max(failed, key=lambda hearing: (hearing.is_text, len(hearing.heard)))


def _attempts(
    port: str, baud: int | None, ask: bool
) -> Iterator[tuple[int | None, Question | None]]:
    given = (None,) if port.startswith("tcp://") else (baud,) if baud else ()
    yield from ((rate, None) for rate in given or BAUDS)
    for question in QUESTIONS if ask else ():
        yield from ((rate, question) for rate in given or question.bauds)
