"""What many tests need."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from towerd.core.station import load_station

PROJECT = Path(__file__).parents[2]
SHARED_DATA = PROJECT.parent / "shared" / "data"
TOWERD = [sys.executable, "-m", "towerd.cli"]

SITE = """
[site]
id = "XX-Tst"
latitude = 55.87
longitude = -3.21
altitude_m = 190
canopy_height_m = 0.3
"""


def skip_or_fail(reason):
    if os.environ.get("CI"):
        pytest.fail(f"CI must not skip, but {reason}")
    pytest.skip(reason)


def require_tool(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        skip_or_fail(f"{name} is not installed")
    return path


def write_station(folder, text="", site=SITE):
    """Save and load a station file made of a standard site and `text`."""
    path = Path(folder) / "station.toml"
    path.write_text(site + text)
    return load_station(path)


def run_towerd(*arguments, **options):
    command = [*TOWERD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout_s=60):
    """Poll until `condition()` is true and return it. The limit is generous, for busy machines."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s: {condition}"
        time.sleep(0.02)
    return result
