"""The health process: it reads the board, and serves the page, the metrics and the console."""

import contextlib
import logging
import os
import time
from collections.abc import Callable

import zmq

from towerd.core.errors import InputError, TowerdError, suggestion
from towerd.core.status import LiveRecords
from towerd.daemon.board import Board
from towerd.daemon.control import ControlServer
from towerd.daemon.health.alarms import Problem
from towerd.daemon.health.http import HttpServer
from towerd.daemon.health.monitor import Monitor
from towerd.daemon.health.overview import overview
from towerd.daemon.health.routes import routes
from towerd.daemon.part import Part

log = logging.getLogger(__name__)

_PATIENCE_S = 60.0
_LOOK_S = 2.0


def main(part: Part) -> None:
    os.nice(10)  # however many clients there are, drivers come first
    station = part.station
    monitor = Monitor(station, time.monotonic(), time.time_ns())
    commands: dict[str, Callable[..., object]] = {
        "status": lambda: overview(monitor),
        "live": lambda name, seconds: _live(monitor, name, seconds),
    }
    with (
        contextlib.closing(_listen(monitor)) as http,
        contextlib.closing(Board(station.layout)) as board,
        contextlib.closing(ControlServer(station.layout, "health", commands)) as control,
    ):
        own = [(board.socket, zmq.POLLIN), (control.socket, zmq.POLLIN)]
        while not part.stopping:
            ready: dict[object, int] = dict(zmq.zmq_poll([*own, *http.interests()], 500))
            now_s = time.monotonic()
            for topic, content in board.posts() if board.socket in ready else ():
                monitor.hear(now_s, topic, content)
            if now_s >= monitor.now_s + _LOOK_S:
                before = monitor.problems
                monitor.look(now_s, time.time_ns())
                _log_changes(before, monitor.problems)
                part.beat(_PATIENCE_S)
            if control.socket in ready:
                control.serve()
            http.serve(ready)


def _listen(monitor: Monitor) -> HttpServer:
    health, served = monitor.station.health, routes(monitor)
    try:
        return HttpServer(health.address, served)
    except OSError as error:
        raise TowerdError(
            f"health.listen is {health.listen}, which cannot be used: {error.strerror}. "
            "Stop what listens there, or choose another port."
        ) from error


def _live(monitor: Monitor, name: str, seconds: float) -> LiveRecords:
    if name not in monitor.station.instruments:
        fix = suggestion(name, monitor.station.instruments)
        raise InputError(f"No instrument is called {name!r}. {fix}")
    return monitor.live.records(name, time.monotonic() - seconds)


def _log_changes(before: list[Problem], after: list[Problem]) -> None:
    """So that the journal tells what was wrong while nobody looked."""
    was, now = (
        {(p.alert, *p.labels.values()): p for p in problems if p.firing and p.severity != "info"}
        for problems in (before, after)
    )
    for key in now.keys() - was.keys():
        log.warning("%s: %s", now[key].alert, now[key].summary)
    for key in was.keys() - now.keys():
        log.info("Over: %s", " ".join(key), extra={"may_repeat": True})
