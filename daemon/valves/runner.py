"""One run under way: its valves open and close in turn."""

import msgspec

from towerd.core.frames import Stamp
from towerd.core.periods import SECOND_NS
from towerd.core.valve_log import Opening, Run
from towerd.core.valve_plan import Step
from towerd.daemon.valves.bank import Bank, Change


class Runner:
    def __init__(self, run: Run, steps: list[Step], bank: Bank) -> None:
        self.run, self._bank = run, bank
        self.interruption: str | None = None
        self.failure: str | None = None  # an interruption that was the relay's doing
        self._step, *self._later = steps
        self._openings: list[Opening] = []
        self._opened: Stamp | None = None
        self._resting_since: Stamp | None = None
        self._closing = False
        bank.switch(self._step.valve, True)

    def observe(self, change: Change) -> None:
        if change.valve != self._step.valve:
            return
        if change.state and not self._opened:
            self._opened = change.stamp
        elif not change.state and self._opened:
            self._openings.append(
                Opening(change.valve, self._opened, change.stamp, self._step.purge)
            )
            self._opened, self._resting_since = None, change.stamp

    def advance(self, now: Stamp) -> float | None:
        """Switch what is due. Returns the seconds until more is, or None when the run is over."""
        line = self._bank.lines[self._step.valve]
        if line.fault or not (line.wanted or self._closing):
            self.failure = self.failure or line.fault or "The valve closed by itself."
            self.interrupt(self.failure)
        if self.interruption and (line.fault or not line.commanded):
            return None
        if self._closing:
            return self._rest(now)
        if self._opened and (left_s := _left_s(self._opened, self._step.open_s, now)) > 0:
            return left_s
        if self._opened:
            self._close()
            return 0.0
        return 1.0  # the bank wakes the controller when the relay has answered

    def interrupt(self, reason: str) -> None:
        self.interruption = self.interruption or reason
        self._close()

    def finished(self, now: Stamp) -> Run:
        unclosed = [Opening(self._step.valve, self._opened, now)] if self._opened else []
        return msgspec.structs.replace(
            self.run,
            openings=(*self._openings, *unclosed),
            ended=now,
            interruption=self.interruption,
        )

    def _close(self) -> None:
        self._closing = True
        if self._bank.lines[self._step.valve].wanted:
            self._bank.switch(self._step.valve, False)

    def _rest(self, now: Stamp) -> float | None:
        if self._resting_since is None or self.interruption:
            return 1.0
        if (left_s := _left_s(self._resting_since, self._step.rest_s, now)) > 0:
            return left_s
        if not self._later:
            return None
        self._step, *self._later = self._later
        self._closing, self._resting_since = False, None
        self._bank.switch(self._step.valve, True)
        return 0.0


def _left_s(since: Stamp, seconds: float, now: Stamp) -> float:
    return (since.monotonic_ns + round(seconds * SECOND_NS) - now.monotonic_ns) / SECOND_NS
