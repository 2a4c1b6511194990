"""A driver with its own folder, keys and journal, reached over TCP."""

import contextlib
import shutil
import subprocess

import msgspec
import pytest
import zmq

from tests.support import TOWERD, free_port, run_towerd, wait_for, write_station
from tests.support.numbered import NumberedPort, all_stored, analyser, journalled
from tests.support.running import Daemon, listen
from towerd.core.errors import InputError
from towerd.daemon.bus import DriverEnd, Request, SynchronizerEnd
from towerd.daemon.keys import make_keys
from towerd.daemon.sockets import new_socket


def station_in(folder, address, more=""):
    folder.mkdir()
    return write_station(
        folder, more + analyser(port="port", rate_hz=20, more=f'remote = "{address}"')
    )


@contextlib.contextmanager
def remote_driver(station):
    with subprocess.Popen([*TOWERD, "driver", station.path, "qcl"]) as process:
        try:
            yield
        finally:
            process.terminate()
    assert process.returncode == 0


def test_either_side_may_be_away_and_no_record_is_lost(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    tower, hut = (
        station_in(tmp_path / "tower", address, listen()),
        station_in(tmp_path / "hut", address),
    )
    said = run_towerd("keys", tower.path).stdout
    (tmp_path / "hut/keys").mkdir()
    for line in said.splitlines()[1:]:
        shutil.copy(line.strip(), tmp_path / "hut/keys")
    own_journal = hut.layout.journal("qcl.source")

    with NumberedPort(tmp_path / "hut/port") as port:
        port.start()
        with remote_driver(hut):
            wait_for(lambda: len(journalled(own_journal)) > 10)
        with Daemon(tower) as daemon:
            assert daemon.instrument("qcl")["link"] is None
            with remote_driver(hut):
                daemon.wait_for_records("qcl", 10)
                port.pause()
                wait_for(lambda: journalled(tower.layout.journal("qcl"))[-1:] == [port.next - 1])
                assert daemon.instrument("qcl")["link"]["faults"] == {}
            assert daemon.stop() == 0
    assert all_stored(tower) == journalled(own_journal)


def test_without_keys_nothing_listens_beyond_loopback(tmp_path):
    station = station_in(tmp_path / "hut", "127.0.0.1:1")
    with pytest.raises(InputError, match="needs the key"):
        DriverEnd(station, "qcl", listen="0.0.0.0:1")


def test_only_the_daemons_key_is_admitted(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    station, stranger = (station_in(tmp_path / name, address) for name in ("tower", "stranger"))
    make_keys(station)
    make_keys(stranger)
    shutil.copy(tmp_path / "tower/keys/qcl.key", tmp_path / "stranger/keys")
    assert (tmp_path / "tower/keys/qcl.key_secret").stat().st_mode & 0o077 == 0

    heard = []
    with (
        contextlib.closing(DriverEnd(station, "qcl")) as driver,
        contextlib.closing(SynchronizerEnd(stranger, "qcl")) as wrong_key,
        new_socket(zmq.DEALER) as no_key,
        contextlib.closing(SynchronizerEnd(station, "qcl")) as right_key,
    ):
        no_key.connect(f"tcp://{address}")
        no_key.send(msgspec.msgpack.encode(Request(1, 0, False)))

        def exchange():
            for end, after in ((wrong_key, 2), (right_key, 3)):
                end.asked_at = None
                end.ask(Request(after, 0, False))
            while request := driver.request():
                heard.append(request.after)
            return len(heard) >= 20

        wait_for(exchange)
    assert set(heard) == {3}
