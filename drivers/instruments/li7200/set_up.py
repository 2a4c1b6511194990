"""Setting the rate and outputs of the port in use, and reading them back."""

import re
from collections.abc import Sequence

from towerd.core.station.drivers import Li7200
from towerd.drivers.driver import Decoder, Dialogue, Record
from towerd.drivers.instruments.li7200.decoder import Li7200Decoder

BAUD = 115_200
RATE_HZ = 20.0

_OUTPUTS = (
    *("Ndx", "DiagVal", "Date", "Time", "CO2D", "H2OD", "CO2MFd", "H2OMFd"),
    *("Pres", "DPres", "TempIn", "TempOut", "CO2SS", "H2OSS"),
    *("MeasFlowRate", "VolFlowRate", "FlowDrive"),
)
_RECORD_BITS = 10 * 310  # with those outputs and their labels
_REPLY_S = 3.0
_RETRY_S = 30.0
_SETTING = re.compile(r"\((\w+) ([^()]*)\)")


def dialogue(settings: Li7200, decoder: Decoder) -> Dialogue:
    assert isinstance(decoder, Li7200Decoder)
    if not settings.configure:
        return Dialogue()
    rate_hz = settings.rate_hz or RATE_HZ
    if (settings.port or "").startswith("tcp://"):
        return SetUp("ENet", rate_hz, decoder)
    if (needed := rate_hz * _RECORD_BITS) <= (settings.baud or BAUD):
        return SetUp("RS232", rate_hz, decoder)
    refusal = Dialogue()
    refusal.faults["set_up"] = (
        f"The analyser was not set up: labelled records at {rate_hz:g} Hz need {needed:.0f} baud. "
        "Use its Ethernet port, a higher `baud` or a lower `rate_hz`."
    )
    return refusal


class SetUp(Dialogue):
    """One command at a time, as a reply does not say what it answers."""

    def __init__(self, port: str, rate_hz: float, decoder: Li7200Decoder) -> None:
        super().__init__()
        self._port, self._replies = port, decoder.replies
        self._wanted = {"Freq": f"{rate_hz:g}", "Labels": "TRUE"} | dict.fromkeys(_OUTPUTS, "TRUE")
        self._awaited = b""  # how the reply starts
        self._due_s = float("-inf")

    def step(self, now_s: float, received: bytes, records: Sequence[Record]) -> bytes:
        while self._awaited and self._replies:
            reply = self._replies.popleft()
            if reply.startswith(b"(Error"):
                self._fail("it refused the command", now_s + _RETRY_S)
            elif reply.startswith(self._awaited):
                if self._awaited == b"(Ack":
                    return self._send(" ?", b"(Outputs", now_s)
                self._verify(reply.decode(errors="replace"), now_s)
        if now_s < self._due_s:
            return b""
        if self._awaited:
            self._fail("it does not answer", now_s)
        settings = "".join(f"({key} {value})" for key, value in self._wanted.items())
        return self._send(f"({self._port}{settings})", b"(Ack", now_s)

    def _send(self, content: str, awaited: bytes, now_s: float) -> bytes:
        self._replies.clear()
        self._awaited, self._due_s = awaited, now_s + _REPLY_S
        return f"(Outputs{content})\n".encode()

    def _verify(self, reply: str, now_s: float) -> None:
        # Reversed, so that the port's own settings count and not those of a node after it.
        found = dict(reversed(_SETTING.findall(reply.partition(self._port)[2])))
        wrong = [
            f"{key} is {found.get(key, 'missing')}"
            for key, value in self._wanted.items()
            if not _same(found.get(key, ""), value)
        ]
        if wrong:
            self._fail(f"it reports that {' and '.join(wrong)}", now_s + _RETRY_S)
        else:
            self._awaited, self._due_s = b"", float("inf")
            self.faults.clear()

    def _fail(self, reason: str, retry_s: float) -> None:
        self._awaited, self._due_s = b"", retry_s
        self.faults["set_up"] = (
            f"The analyser did not take its set-up: {reason}. Check `rate_hz`, or set it up with "
            "LI-COR's software and leave out `configure`."
        )


def _same(found: str, wanted: str) -> bool:
    try:
        return abs(float(found) - float(wanted)) < 0.01
    except ValueError:
        return found.strip().upper() == wanted
