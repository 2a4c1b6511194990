"""When bytes reach the host: after the wire's own time, stalls and a USB adapter's timer."""

import math

from towerd.hil_sim.instruments.emulator import BITS_PER_BYTE, Emulator, Message


class Wire:
    def __init__(self, emulator: Emulator) -> None:
        self._name, self._faults = emulator.name, emulator.faults
        self._byte_s = BITS_PER_BYTE / emulator.baud if emulator.baud else 0.0
        self._batch_ms = emulator.true.batch_ms
        self._logging = emulator.logging
        self._free_s = -math.inf

    def carry(self, message: Message) -> list[Message]:
        """The pieces in which a message can be read, each with that moment as its `ready_s`."""
        start_s = message.ready_s
        # Files that are out of reach go on growing, which looks like a stall.
        for kind in ("stall", "unplug", "power_cut") if self._logging else ("stall",):
            if stall := self._faults.current(kind, self._name, start_s):
                start_s = stall.end_s
        start_s = max(start_s, self._free_s)
        self._free_s = end_s = start_s + len(message.data) * self._byte_s
        batching = self._faults.current("batching", self._name, start_s)
        if not (timer_s := (batching.value if batching else self._batch_ms) / 1000):
            return [Message(end_s, *message[1:])]
        pieces, taken = [], 0
        last = math.ceil(end_s / timer_s)
        for tick in range(math.ceil(start_s / timer_s), last):
            arrived = int((tick * timer_s - start_s) / self._byte_s)
            if taken < arrived < len(message.data):
                pieces.append(Message(tick * timer_s, message.data[taken:arrived], goes_on=True))
                taken = arrived
        return [*pieces, message._replace(ready_s=last * timer_s, data=message.data[taken:])]
