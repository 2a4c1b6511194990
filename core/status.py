"""What the daemon's processes post about themselves, about once a second."""

from typing import Any

import msgspec


class LinkStatus(msgspec.Struct, kw_only=True):
    """A driver's own view of its port and journal."""

    connected: bool = False
    connections: int = 0
    received_bytes: int = 0
    unwritten_bytes: int = 0  # held in memory while the journal cannot be written
    lost_bytes: int = 0  # dropped because that buffer was full too
    faults: dict[str, str] = {}  # by name: "port", "journal", and the dialogue's own


class InstrumentStatus(msgspec.Struct, kw_only=True):
    """Counts run from the start of its driver process."""

    driver: str
    expected_rate_hz: float
    link: LinkStatus | None = None  # None while its driver does not answer
    records: int = 0
    rate_hz: float = 0.0  # over the last few seconds
    last_record_age_s: float | None = None
    gaps: int = 0
    skipped_bytes: int = 0
    errors: dict[str, int] = {}
    faults: dict[str, str] = {}  # the decoder's: by name, what to do
    flags: list[str] = []  # set in the latest record
    values: dict[str, float] = {}  # the latest of each; stale ones are withdrawn
    health: dict[str, float] = {}  # see `Driver.health`
    metadata: dict[str, str] = {}


class SynchronizerStatus(msgspec.Struct, kw_only=True):
    """Topic "synchronizer"."""

    instruments: dict[str, InstrumentStatus]
    clock_steps: int = 0
    faults: dict[str, str] = {}  # "seal", "clock_behind"


class LiveRecords(msgspec.Struct):
    """Topic "live": the newest records of one instrument, by arrival time, for viewers only."""

    instrument: str
    time_ns: list[int]
    values: list[dict[str, float]]


class KeeperStatus(msgspec.Struct, kw_only=True):
    """Topic "keeper": the disk, the second copy and the host clock."""

    disk_free_bytes: int
    disk_total_bytes: int
    disk_days_left: float | None = None
    copy_backlog: int | None = None  # files; None if no second copy is set up
    host_clock: dict[str, Any] = {}  # see `daemon.timing.host`
    faults: dict[str, str] = {}  # "disk_low", "copy"


class ProcessStatus(msgspec.Struct, kw_only=True):
    pid: int | None
    restarts: int = 0
    failure: str | None = None  # how it last ended, until it has run well again


class SupervisorStatus(msgspec.Struct, kw_only=True):
    """Topic "supervisor"."""

    started_ns: int
    # "synchronizer", "keeper", "health", "valves", "worker" and "driver:NAME"
    processes: dict[str, ProcessStatus]
    faults: dict[str, str] = {}  # "station_file"
