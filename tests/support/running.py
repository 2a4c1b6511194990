"""A real `towerd run`, for tests."""

import contextlib
import signal
import subprocess

import psutil

from tests.support import TOWERD, free_port, wait_for
from towerd.daemon.control import NotRunning, ask


def listen():
    """A `[health]` section that collides with no other test."""
    return f'\n[health]\nlisten = "127.0.0.1:{free_port()}"\n'


class Daemon:
    """`with Daemon(station) as daemon:` starts it, and ends it and all its processes."""

    def __init__(self, station, **popen_options):
        self.station = station
        self.log_path = station.path.with_name("daemon.log")
        self._options = popen_options
        self._seen = set()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, kind, *_):
        self.children()
        self.process.kill()
        self.process.wait()
        for process in self._seen:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        if kind is not None:
            print(self.log())

    def start(self):
        with self.log_path.open("ab") as log:
            command = [*TOWERD, "run", self.station.path]
            self.process = subprocess.Popen(command, stderr=log, **self._options)

    def stop(self):
        """SIGTERM. Returns the exit status."""
        self.children()
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(200)

    def children(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self._seen.update(psutil.Process(self.process.pid).children(recursive=True))
        return [process for process in self._seen if is_alive(process)]

    def log(self):
        return self.log_path.read_text(errors="replace")

    def ask(self, part, command="status", /, **arguments):
        """The answer of one of its processes, once that is up."""

        def attempt():
            assert self.process.poll() is None, "the daemon has ended"
            with contextlib.suppress(NotRunning):
                return [ask(self.station.layout, part, command, timeout_s=3, **arguments)]

        return wait_for(attempt, 120)[0]

    def pid(self, role):
        return self.ask("supervisor")["processes"][role]["pid"]

    def instrument(self, name):
        return self.ask("synchronizer")["instruments"][name]

    def wait_for_records(self, name, count=1):
        """Until `count` more than now have been decoded."""
        wait_for(lambda: self.instrument(name)["link"])
        wanted = self.instrument(name)["records"] + count
        wait_for(lambda: self.instrument(name)["records"] >= wanted)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
