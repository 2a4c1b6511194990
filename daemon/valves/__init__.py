"""The valve controller: what is opened when, and what raw files say of it."""

import contextlib

from towerd.core.errors import TowerdError
from towerd.core.frames import stamp_now
from towerd.core.station import Station
from towerd.daemon.valves.bank import Bank
from towerd.daemon.valves.recorder import Recorder


def close_all(station: Station) -> None:
    """Close every valve while no controller runs. `TowerdError` names those that may be open."""
    if not station.valves:
        return
    with contextlib.closing(Bank(station)) as bank:
        bank.settle()
    with contextlib.suppress(OSError, TowerdError):  # the next controller logs them closed
        recorder = Recorder(station)
        if recorder.has_history:  # else this could create folders that the daemon cannot write to
            list(recorder.past_runs(stamp_now()))
            for change in bank.changes:
                recorder.note(change)
            recorder.write()
    if unsure := [line for line in bank.lines.values() if line.state is not False]:
        raise TowerdError("\n".join(f"{x.name} may still be open. {x.fault}" for x in unsure))
