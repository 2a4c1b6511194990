"""Deleting what is no longer needed, and nothing else."""

import contextlib

from towerd.core.layout import raw_file_end
from towerd.core.periods import DAY_NS, PERIOD_NS
from towerd.core.station import Station
from towerd.daemon.archive.copies import Copier
from towerd.daemon.archive.seals import Seals, checksum_file
from towerd.daemon.archive.verify import problem_with
from towerd.drivers import journal


def prune_journals(
    station: Station, copier: Copier, now_ns: int, keep_days: float, *, is_urgent: bool = False
) -> str | None:
    """Drop the journals of old periods whose files verify. Returns what stopped it, if a fault.

    Unless space `is_urgent`, they also wait for their files' second copy.
    """
    layout, seals = station.layout, Seals(station.layout)
    names = seals.names()
    for index, named in enumerate(names[:-1]):  # the last says where sealing goes on
        # A date far ahead shows a wrong clock, then or now. The files since then tell its age.
        is_ahead = named.end_ns >= now_ns + DAY_NS
        age_ns = (len(names) - 1 - index) * PERIOD_NS if is_ahead else now_ns - named.end_ns
        if age_ns < keep_days * DAY_NS:
            break
        is_copied = copier.has_copied(named.file, named.sequence)
        if not (is_copied or (is_urgent and copier.has_noted(named.sequence))):
            break
        file = layout.raw / named.file
        moved_away = not file.exists() and is_copied and copier.backlog is not None
        if not moved_away and (problem := problem_with(file)):
            return (
                f"{file} {problem}, so the journals from then on are kept. "
                "`towerd rebuild` remakes it from them."
            )
        if seal := seals.read(named.path):
            for name, cursor in seal.cursors.items():
                journal.prune(layout.journal(name), cursor.warm_up_frame)
        named.path.unlink()
    return None


def prune_raw_files(station: Station, copier: Copier, now_ns: int) -> None:
    """Apply the owner's `keep_raw_days`, if there is one."""
    layout, keep_days = station.layout, station.data.keep_raw_days
    if keep_days is None:
        return
    seals = Seals(layout)
    # Counting files too keeps a clock that jumps ahead from emptying the archive.
    for path in layout.raw_files()[: -round(keep_days * DAY_NS / PERIOD_NS)]:
        if (raw_file_end(path) or 0) >= now_ns - keep_days * DAY_NS:
            break
        # The name alone may be old because the clock was wrong when it was written.
        is_old = path.stat().st_mtime_ns < now_ns - keep_days * DAY_NS
        if (
            is_old
            and not seals.paths(path)
            and copier.has_copied(str(path.relative_to(layout.raw)))
        ):
            checksum_file(path).unlink(missing_ok=True)
            path.unlink()
            with contextlib.suppress(OSError):
                path.parent.rmdir()
