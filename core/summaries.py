"""The clock fit and data capture of recent half-hours, which outlast a restart."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from towerd.core.layout import Layout
from towerd.core.periods import DAY_NS, compact, from_compact
from towerd.core.storage import load_state, save_state

log = logging.getLogger(__name__)

_KEPT_NS = 11 * DAY_NS


class Summary(msgspec.Struct, frozen=True):
    clock_fit: dict[str, Any]  # see `daemon.timing.clock.ClockFit`
    capture: float | None


def keep(layout: Layout, end_ns: int, by_instrument: Mapping[str, object]) -> None:
    try:
        save_state(folder(layout) / f"{compact(end_ns)}.json", dict(by_instrument))
        for path_end_ns, path in _paths(layout).items():
            if path_end_ns < end_ns - _KEPT_NS:
                path.unlink(missing_ok=True)
    except OSError as error:
        log.warning("The period's summary cannot be stored: %s", error.strerror)


def read(layout: Layout, since_ns: int) -> dict[int, dict[str, Summary]]:
    """By the period's end, oldest first, and then by instrument."""
    recent = {end_ns: path for end_ns, path in _paths(layout).items() if end_ns > since_ns}
    return {end_ns: load_state(path, dict[str, Summary]) or {} for end_ns, path in recent.items()}


def folder(layout: Layout) -> Path:
    return layout.state / "summaries"


def _paths(layout: Layout) -> dict[int, Path]:
    paths = sorted(folder(layout).glob(f"{'[0-9]' * 12}.json"))
    return {from_compact(path.stem): path for path in paths}
