"""The last hours' measurements of the host clock, from which each file learns how good it was."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from towerd.core.errors import InputError
from towerd.core.frames import Stamp, stamp_now
from towerd.core.layout import Layout
from towerd.core.storage import load_state, save_state
from towerd.daemon.timing.host import HostTime, summarise

log = logging.getLogger(__name__)

_KEPT = 120


def note(layout: Layout, measurement: HostTime) -> None:
    save_state(_path(layout), [*_read(layout)[-_KEPT:], (stamp_now(), measurement)])


def quality(
    layout: Layout, span_ns: tuple[int, int], offsets_ns: Mapping[int, int]
) -> dict[str, Any]:
    """How good the clock was during a span, and by how much it stepped."""
    within = [
        (stamp, measurement)
        for stamp, measurement in _read(layout)
        if span_ns[0] <= stamp.utc_ns(offsets_ns) < span_ns[1]
    ]
    summary: dict[str, Any] = msgspec.to_builtins(summarise([each for _, each in within]))
    steps_ns = (stamp.utc_ns(offsets_ns) - stamp.wall_ns for stamp, _ in within)
    return summary | {"stepped_s": round(max(steps_ns, key=abs, default=0) / 1e9, 3)}


def _path(layout: Layout) -> Path:
    return layout.state / "host_clock.json"


def _read(layout: Layout) -> list[tuple[Stamp, HostTime]]:
    try:
        return load_state(_path(layout), list[tuple[Stamp, HostTime]]) or []
    except (InputError, OSError) as error:
        log.warning("%s", error)
        return []
