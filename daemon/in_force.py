"""The station file as the daemon has it, which an edit on disk may since have changed or broken."""

import contextlib
import re
from pathlib import Path

from towerd.core.errors import InputError
from towerd.core.station import Station, load_station, parse_station
from towerd.core.station.load import read_text
from towerd.core.storage import load_state, save_state

_IN_FORCE, _LAST_USED = "station.json", "last-station.json"
_DATA_DIR = re.compile(r"""^\s*\[data][^[]*?^\s*dir\s*=\s*["']([^"'\n]+)""", re.MULTILINE)


def load_in_force(path: Path, *, or_last_used: bool = False) -> Station:
    """For commands that talk to the daemon or close its valves after it has died.

    With `or_last_used`, the settings of a daemon that stopped in good order count too.
    """
    names = (_IN_FORCE, _LAST_USED) if or_last_used else (_IN_FORCE,)
    try:
        station = load_station(path)
    except InputError:
        found = _DATA_DIR.search(read_text(path))
        kept = _kept(path, path.parent / Path(found[1] if found else "data").expanduser(), names)
        if kept is None:
            raise
        return kept
    return _kept(path, station.layout.root, names) or station


def keep(station: Station) -> None:
    with contextlib.suppress(OSError):  # a full disk
        save_state(station.layout.run / _IN_FORCE, (str(station.path.resolve()), station.text))


def retire(station: Station) -> None:
    """At an orderly stop."""
    in_force = station.layout.run / _IN_FORCE
    with contextlib.suppress(OSError):  # a full disk
        in_force.replace(station.layout.run / _LAST_USED)
    in_force.unlink(missing_ok=True)


def was_cut_off(station: Station) -> bool:
    """Whether a daemon with this status page was running here and did not stop in good order."""
    kept = _kept(station.path, station.layout.root, (_IN_FORCE,))
    return kept is not None and kept.health.listen == station.health.listen


def _kept(path: Path, data_folder: Path, names: tuple[str, ...]) -> Station | None:
    for name in names:
        with contextlib.suppress(OSError, InputError):
            kept = load_state(data_folder / "run" / name, tuple[str, str])
            if kept is not None and kept[0] == str(path.resolve()):
                return parse_station(kept[1], path)
    return None
