"""The manual's commands and Python examples, run beside a simulated tower and its daemon."""

import doctest
import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support import PROJECT, free_port, wait_for
from tests.support.manual import PAGES, blocks, commands, name_of
from tests.support.numbered import NOON
from tests.support.running import Daemon
from towerd.cli.demo.session import demo_station
from towerd.core.periods import PERIOD_NS
from towerd.daemon import virtual
from towerd.hil_sim.live import LiveTower
from towerd.hil_sim.tower import Tower
from towerd.hil_sim.virtual import deliveries
from towerd.processing import nrt

# These never end or need root, and have tests of their own.
ONLY_PARSED = ("demo", "run", "sim", "driver", "console", "install")
ENVIRONMENT = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "MPLBACKEND": "agg"}


def steps(page):
    """Where each example stands, and the command that runs it."""
    python = []
    for block in blocks(page, "sh", "python", "pycon"):
        if block.excused:
            continue
        if block.kind == "python":
            python.append(block.code)
        elif block.kind == "pycon":
            examples = doctest.DocTestParser().get_examples(block.code)
            source = shlex.quote("".join(each.source for each in examples))
            yield block.where, ["bash", "-c", f"towerd console station.toml <<< {source}"]
        else:
            for command in commands(block):
                if not command.as_root and command.arguments[0] not in ONLY_PARSED:
                    # `towerd status` tells the tower's health by its exit status.
                    tolerance = "\n(($? < 2))" * (command.arguments[0] == "status")
                    yield block.where, ["bash", "-o", "pipefail", "-c", command.line + tolerance]
    if python:
        yield name_of(page), [sys.executable, "-c", "\n".join(python)]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A data folder with the two half-hours that the examples name."""
    station = demo_station(tmp_path_factory.mktemp("recorded"), f"127.0.0.1:{free_port()}")
    tower, end_ns = Tower(station, NOON), NOON + 2 * PERIOD_NS
    list(
        virtual.record(
            station, {n: deliveries(tower, n, NOON, end_ns) for n in station.instruments}
        )
    )
    nrt.update(station, end_ns + PERIOD_NS)
    return station.layout.root


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if list(steps(page))], ids=name_of)
def test_the_examples_run(page, recorded, shared_data, tmp_path):
    folder = tmp_path / "tower"
    shutil.copytree(recorded, folder / "data")
    shutil.copytree(recorded / "raw/2026/05/01", folder / "raw")
    (folder / "tests").symlink_to(PROJECT / "tests")
    (tmp_path / "shared").symlink_to(shared_data.parent)
    station = demo_station(folder, f"127.0.0.1:{free_port()}")
    # The recorded half-hours are old, and their journals must still be there for a rebuild.
    station.path.write_text(station.text + "\n[data]\nkeep_journal_days = 36500\n")
    failures = []
    with LiveTower(Tower(station, time.time_ns())), Daemon(station) as daemon:
        wait_for(lambda: all(daemon.instrument(name)["records"] for name in station.instruments))
        for where, command in steps(page):
            done = subprocess.run(
                command,
                cwd=folder,
                env=os.environ | ENVIRONMENT,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                check=False,
            )
            if done.returncode:
                failures.append(f"{where}: {command[-1][:200]}\n{done.stderr[-600:]}")
    assert not failures, "\n".join(failures)
