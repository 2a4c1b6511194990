"""Steps the valves of a sequential profile (Montagnani et al. 2018, configuration B)."""

from towerd.core.frames import Stamp
from towerd.core.periods import SECOND_NS
from towerd.core.station.profile import Profile
from towerd.daemon.valves.bank import Bank


class Stepper:
    """The level follows from the time of day, so the cycle keeps its place through restarts."""

    def __init__(self, profile: Profile, bank: Bank) -> None:
        self._valves, self._bank = profile.valves, bank
        self._sampling_ns = round(profile.sampling_s * SECOND_NS)
        self._held: tuple[str, int] | None = None
        self.failures: dict[str, str] = {}  # by valve, until it next opens

    def hold(self, valve: str, seconds: float, now: Stamp) -> None:
        self._held = (valve, now.monotonic_ns + round(seconds * SECOND_NS))

    def resume(self) -> None:
        self._held = None

    def advance(self, now: Stamp) -> float:
        """Switch if it is time, and return the seconds until it next is."""
        if self._held and now.monotonic_ns < self._held[1]:
            wanted, left_ns = self._held[0], self._held[1] - now.monotonic_ns
        else:
            turn, past_ns = divmod(now.wall_ns, self._sampling_ns)
            wanted, left_ns = self._valves[turn % len(self._valves)], self._sampling_ns - past_ns
        line = self._bank.lines[wanted]
        # The next level opens first, so that the pump never pulls on a closed manifold.
        if line.fault:
            self.failures[wanted] = line.fault
        elif not line.wanted:
            self._bank.switch(wanted, True)
        if line.state:
            self.failures.pop(wanted, None)
        for other in (self._bank.lines[name] for name in self._valves if name != wanted):
            turned_away = other.settings.is_rotary and other.settings.port == line.settings.port
            if other.wanted and (line.state or turned_away):
                self._bank.switch(other.name, False)
        return left_ns / SECOND_NS
