"""What must hold before the daemon starts, or takes up a changed station file."""

import contextlib
import os
import socket

from towerd.core.errors import InputError
from towerd.core.station import Station
from towerd.core.station.section import split_address
from towerd.daemon import in_force, keys
from towerd.daemon.archive.seals import Seals
from towerd.drivers import journal
from towerd.drivers.registry import find_driver


def check(station: Station) -> None:
    check_recording(station)
    _check_formats(station)
    # After a kill the old health process may hold the port a moment longer, and the new one waits.
    if not in_force.was_cut_off(station):
        _check_listen(station)
    if not os.access(station.layout.root, os.W_OK):
        raise InputError(f"{station.layout.root} may not be written. Change its owner or data.dir.")


def check_reload(running: Station, changed: Station) -> None:
    if changed.layout != running.layout:
        raise InputError(f"{changed.path}: a new data.dir or site.id needs a restart of towerd.")
    check_recording(changed)
    if changed.health.address[1] != running.health.address[1]:
        _check_listen(changed)


def check_instruments(station: Station) -> None:
    for name, instrument in station.instruments.items():
        if instrument.driver:
            find_driver(instrument.driver).decoder(instrument)
        if instrument.remote:
            keys.daemon_keys(station, name, split_address("remote", instrument.remote)[0])


def check_recording(station: Station) -> None:
    if not any(instrument.driver for instrument in station.instruments.values()):
        raise InputError(
            f"{station.path}: no instrument has a driver and a port, so there is nothing to record."
            " `towerd probe PORT` prints the lines to add."
        )
    check_instruments(station)


def _check_formats(station: Station) -> None:
    """After a downgrade, say so once rather than have each process fail again and again."""
    with contextlib.suppress(OSError):  # the process that needs them will say
        for name in station.instruments:
            for segment in journal.segments(station.layout.journal(name))[-1:]:
                journal.first_frame(segment)
        Seals(station.layout).latest()


def _check_listen(station: Station) -> None:
    host, port = station.health.address
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise InputError(
            f"{station.path}: health.listen is {station.health.listen}, which cannot be used: "
            f"{os.strerror(error.errno) if error.errno and error.errno > 0 else error}. "
            "Stop what listens there, or choose another port."
        ) from error
