"""The latest word of each process. One that has grown old is withdrawn."""

from typing import Any, NamedTuple

import msgspec

from towerd.core.status import KeeperStatus, SupervisorStatus, SynchronizerStatus
from towerd.daemon.valves.status import ValvesStatus

STALE_S = 20.0  # a small PC may take ten seconds to seal a file, and posts nothing meanwhile

_KINDS = {
    "supervisor": SupervisorStatus,
    "synchronizer": SynchronizerStatus,
    "keeper": KeeperStatus,
    "valves": ValvesStatus,
}


class Fresh(NamedTuple):
    supervisor: SupervisorStatus | None = None
    synchronizer: SynchronizerStatus | None = None
    keeper: KeeperStatus | None = None
    valves: ValvesStatus | None = None


class Posts:
    def __init__(self) -> None:
        self._latest: dict[str, tuple[float, Any]] = {}

    def add(self, now_s: float, topic: str, content: bytes) -> None:
        if topic in _KINDS:
            self._latest[topic] = (now_s, msgspec.msgpack.decode(content, type=_KINDS[topic]))

    def fresh(self, now_s: float) -> Fresh:
        latest = self._latest.items()
        return Fresh(**{topic: said for topic, (at_s, said) in latest if now_s - at_s <= STALE_S})
