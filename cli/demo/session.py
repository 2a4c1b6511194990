"""Starts and stops the demo's simulator, daemon and history."""

import contextlib
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import IO

from towerd.cli.demo.display import Display
from towerd.cli.demo.history import history_start
from towerd.core.errors import InputError, TowerdError
from towerd.core.station import Station, parse_station
from towerd.daemon import preflight
from towerd.daemon.locks import exclusive
from towerd.daemon.part import end_with_parent
from towerd.drivers import journal
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.tower import Tower


def demo_station(folder: Path, listen: str) -> Station:
    """Write the demo's station file, but never over anyone else's."""
    template = files("towerd.cli.demo").joinpath("station.toml").read_text()
    path = folder / "station.toml"
    if path.exists() and not path.read_bytes().startswith(template.partition("\n")[0].encode()):
        raise InputError(f"{path} is not the demo's. Choose another folder with --dir.")
    with socket.socket() as irga, socket.socket(type=socket.SOCK_DGRAM) as ntp:
        for each in (irga, ntp):
            each.bind(("127.0.0.1", 0))
        ports = {"irga_port": irga.getsockname()[1], "ntp_port": ntp.getsockname()[1]}
    station = parse_station(Template(template).substitute(ports, listen=listen), path)
    with exclusive(station.layout, "daemon"):
        try:
            preflight.check(station)
        except InputError as error:
            raise InputError(f"{error} The demo takes it as --listen HOST:PORT.") from None
        path.write_text(station.text)
    return station


def run(station: Station) -> None:
    """Until SIGINT or SIGTERM."""
    stopping = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: stopping.append(number))
    now_ns, log_path = time.time_ns(), station.path.with_name("daemon.log")
    last = journal.last_frame(station.layout.journal("sonic"))
    past = (max(history_start(now_ns), last.stamp.wall_ns if last else 0), now_ns)
    tower = Tower(station, history_start(now_ns))
    with (
        log_path.open("ab") as log,
        LiveTower(tower) as live,
        _process(["towerd.cli", "run", station.path], log, signal.SIGTERM) as daemon,
        _process(["towerd.cli.demo.history", station.path, *past], log, signal.SIGINT) as history,
        Display(station, tower, log_path) as display,
    ):
        while not stopping:
            live.check()
            if daemon.poll() is not None or history.poll():
                raise TowerdError(f"The demo has failed. {log_path} says why.")
            display.refresh()
            time.sleep(0.5)
    print(f"Stopped. The files are in {station.layout.root}.")


@contextlib.contextmanager
def _process(
    arguments: list[object], log: IO[bytes], stop_with: signal.Signals
) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(
        [sys.executable, "-P", "-m", *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stderr=log,
        process_group=0,  # Ctrl-C comes here first, so that the instruments outlast the daemon
        preexec_fn=end_with_parent,
    ) as process:
        try:
            yield process
        finally:
            process.send_signal(stop_with)
