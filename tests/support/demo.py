"""A real `towerd demo`, for tests."""

import contextlib
import os
import re
import signal
import subprocess
import urllib.request

import psutil

from tests.support import TOWERD, free_port, wait_for
from tests.support.running import is_alive

FLUXES = ("H", "LE", "USTAR", "FC", "FCH4", "FN2O")


class Demo:
    def __init__(self, folder, command=TOWERD):
        self.folder, self.address = folder / "demo", f"127.0.0.1:{free_port()}"
        self._command = [*command, "demo", "--dir", self.folder, "--listen", self.address]
        self._output = folder / "demo-output.txt"
        self._seen = set()

    def __enter__(self):
        with self._output.open("wb") as output:
            self.process = subprocess.Popen(
                self._command,
                cwd=self._output.parent,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        return self

    def __exit__(self, kind, *_):
        for process in self.children():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.kill()
        self.process.wait()
        if kind is not None:
            print(self.output(), *(log.read_text() for log in self.folder.glob("*.log")))

    def output(self):
        return self._output.read_text(errors="replace")

    def wait_to_show(self, pattern, timeout_s=280):
        def shown():
            assert self.process.poll() is None, "the demo has ended"
            return re.search(pattern, self.output(), re.MULTILINE)

        return wait_for(shown, timeout_s)

    def wait_for_fluxes(self):
        """The first half-hour shown: by name, towerd's flux and the true one."""
        found = self.wait_to_show(r"\d\d:\d\d +towerd (.+)\n +true (.+)\n")
        columns = zip(FLUXES, found[1].split(), found[2].split(), strict=True)
        return {name: (float(ours), float(true)) for name, ours, true in columns}

    def get(self, route):
        def attempt():
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with contextlib.suppress(OSError), opener.open(f"http://{self.address}{route}") as page:
                return page.read().decode()

        return wait_for(attempt)

    def children(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self._seen.update(psutil.Process(self.process.pid).children(recursive=True))
        return [process for process in self._seen if is_alive(process)]

    def press_ctrl_c(self):
        """Returns the exit status."""
        self.children()
        os.killpg(self.process.pid, signal.SIGINT)
        return self.process.wait(200)
