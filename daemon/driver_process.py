"""A driver's process: it runs one instrument and serves its frames."""

import logging
import time
from contextlib import ExitStack, closing

from towerd.core.frames import stamp_now
from towerd.core.periods import DAY_NS
from towerd.daemon.bus import DriverEnd, Reply, Request
from towerd.daemon.locks import exclusive
from towerd.daemon.part import Part
from towerd.drivers import journal
from towerd.drivers.runner import Runner

log = logging.getLogger(__name__)

_PATIENCE_S, _BEAT_S = 30.0, 3.0
_LARGEST_BATCH = 1 << 18  # a larger one would delay the next stamp by milliseconds
_PRUNE_INTERVAL_S = 600.0


def main(part: Part, listen: str | None = None) -> None:
    station, name = part.station, part.role.partition(":")[2]
    remote = station.instruments[name].remote is not None
    # The daemon keeps its copy of a remote journal under the plain name, maybe on this host.
    folder = station.layout.journal(f"{name}.source" if remote else name)
    with ExitStack() as stack:
        stack.enter_context(exclusive(station.layout, f"driver-{name}", wait_s=5))
        bus = stack.enter_context(closing(DriverEnd(station, name, listen)))
        runner = stack.enter_context(closing(Runner(station, name, folder)))
        more, beat_at, prune_at = False, 0.0, 0.0
        while not part.stopping:
            runner.step(0.002 if more else 0.25)
            now = time.monotonic()
            if request := bus.request():
                reply = _reply(runner, request)
                bus.answer(reply)
                more = reply.more and request.limit_bytes > 0
                if remote and now >= prune_at:
                    prune_at = now + _PRUNE_INTERVAL_S
                    kept_ns = round(station.data.keep_journal_days * DAY_NS)
                    journal.prune(folder, request.after, time.time_ns() - kept_ns)
            if now >= beat_at:
                more, beat_at = False, now + _BEAT_S
                part.beat(_PATIENCE_S)


def _reply(runner: Runner, request: Request) -> Reply:
    recorder = runner.recorder
    if request.after > recorder.number:
        recorder.number_from(request.after)
    frames = []
    if request.limit_bytes > 0 and request.after < recorder.number:
        frames = recorder.journal.after(request.after, min(request.limit_bytes, _LARGEST_BATCH))
    more = (frames[-1].number if frames else request.after) < recorder.number
    reply = Reply(request.after, frames, more, stamp_now())
    if request.wants_status:
        reply.status, reply.live = runner.status(), runner.take_live()
    return reply
