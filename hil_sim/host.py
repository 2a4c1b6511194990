"""The tower PC's clocks in virtual time. This machine's own are never touched."""

from towerd.core.frames import Stamp
from towerd.hil_sim.faults import Timeline

_UPTIME_NS = 10**14  # at the start of the simulation
_BOOTING_NS = 30 * 10**9


class Host:
    def __init__(self, faults: Timeline, like: Stamp | None = None) -> None:
        """`like` lends its boot, and the offset between its two clocks."""
        self._boot = like.boot if like else 1
        self._booted_ns = like.offset_ns if like else round(faults.origin_s * 1e9) - _UPTIME_NS
        self._reboots_s = [span.end_s for span in faults.spans("power_cut")]
        self._steps = faults.spans("host_clock_step") + faults.spans("wrong_boot_date")
        self._steps += [span._replace(value=-span.value) for span in faults.spans("leap_second")]

    def error_s(self, time_s: float) -> float:
        """How far its wall clock is ahead."""
        return sum(span.value for span in self._steps if span.start_s <= time_s < span.end_s)

    def errors_s(self) -> set[float]:
        """Every error that its wall clock ever has."""
        edges_s = [edge_s for span in self._steps for edge_s in (span.start_s, span.end_s)]
        return {0.0, *map(self.error_s, edges_s)}

    def stamp(self, time_ns: int) -> Stamp:
        boot, booted_ns, time_s = self._boot, self._booted_ns, time_ns / 1e9
        for reboot_s in self._reboots_s:
            if reboot_s <= time_s:
                boot, booted_ns = boot + 1, round(reboot_s * 1e9) - _BOOTING_NS
        error_ns = round(self.error_s(time_s) * 1e9) if self._steps else 0
        return Stamp(boot, time_ns - booted_ns, time_ns + error_ns)
