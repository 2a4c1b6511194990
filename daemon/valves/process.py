"""The valve controller's process."""

import contextlib
import threading
import time

from towerd.core.errors import TowerdError
from towerd.core.station import Station
from towerd.daemon.control import ControlServer, ask
from towerd.daemon.part import Part
from towerd.daemon.valves.bank import Bank
from towerd.daemon.valves.controller import Controller

_POST_S = 1.0
_LONGEST_WAIT_S = 0.25  # so that a request to stop is seen in time
_SUPERVISOR_PATIENCE_S = 1.2
_STALE_S = 60.0  # some analysers deliver through files, and rarely


def main(part: Part) -> None:
    station = part.station.at(time.time_ns())  # the inlet as it is now sets the flushing time
    with contextlib.closing(Bank(station, part.beat)) as bank:
        bank.settle()
        controller = Controller(station, bank, lambda name: _is_up(station, name))
        try:
            _serve(part, controller, bank)
        finally:
            controller.stop()
        if unsure := [line for line in bank.lines.values() if line.is_in_doubt]:
            raise TowerdError("\n".join(f"{x.name} may still be open. {x.fault}" for x in unsure))


def _serve(part: Part, controller: Controller, bank: Bank) -> None:
    layout = part.station.layout
    commands = ("status", "open", "test", "close")
    handlers = {command: getattr(controller, command) for command in commands}
    announced, post_at, unguarded = 0, 0.0, threading.Event()
    threading.Thread(target=_watch_supervisor, args=[part, bank, unguarded], daemon=True).start()
    with contextlib.closing(ControlServer(layout, "valves", handlers)) as control:
        while not part.stopping:
            bank.beat()
            if unguarded.is_set():
                unguarded.clear()
                if bank.gas_is_on:
                    controller.break_off("The supervisor, which guards open valves, hung.")
            wait_s = controller.step()
            if time.monotonic() >= post_at:
                post_at = time.monotonic() + _POST_S
                part.post("valves", controller.status())
            if announced < controller.tests_done and not bank.gas_is_on:
                announced = controller.tests_done
                with contextlib.suppress(TowerdError):  # the worker's next turn will find the test
                    ask(layout, "supervisor", "wake_worker", timeout_s=1)
            bank.beat()
            control.serve(min(wait_s + 0.001, _LONGEST_WAIT_S))


def _watch_supervisor(part: Part, bank: Bank, unguarded: threading.Event) -> None:
    """Only the supervisor would close a valve if this process hung, so gas needs it alive."""
    while not part.stopping:
        time.sleep(_LONGEST_WAIT_S)
        if bank.gas_is_on:
            try:
                ask(part.station.layout, "supervisor", "status", timeout_s=_SUPERVISOR_PATIENCE_S)
            except TowerdError:
                unguarded.set()


def _is_up(station: Station, analyser: str) -> bool:
    try:
        status = ask(station.layout, "synchronizer", "status", timeout_s=0.5)
    except TowerdError:
        return False
    age_s = status["instruments"].get(analyser, {}).get("last_record_age_s")
    return age_s is not None and age_s < _STALE_S
