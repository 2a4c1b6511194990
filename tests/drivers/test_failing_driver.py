"""A mistake in an instrument's own code must not stop its bytes from being journalled."""

import contextlib

import pytest

from tests.support import wait_for, write_station
from tests.support.numbered import NumberedPort, analyser, journalled
from towerd.drivers import recorder
from towerd.drivers.driver import Decoder, Dialogue, Driver
from towerd.drivers.runner import Runner


@pytest.mark.parametrize("broken", ["feed", "context", "step"])
def test_every_byte_is_journalled_all_the_same(tmp_path, monkeypatch, broken):
    class Faulty(Decoder, Dialogue):
        def feed(self, data):
            return []

    setattr(Faulty, broken, lambda *_: 1 / 0)
    driver = Driver(decoder=lambda _: Faulty(), dialogue=lambda *_: Faulty())
    monkeypatch.setattr(recorder, "find_driver", lambda _: driver)
    station = write_station(tmp_path, analyser(port="port"))
    with (
        NumberedPort(tmp_path / "port", 200) as port,
        contextlib.closing(Runner(station, "qcl")) as runner,
    ):
        runner.step(0)
        port.start()
        wait_for(lambda: runner.step(0.01) or port.next > 5)
        port.pause()
        folder = station.layout.journal("qcl")
        wait_for(lambda: runner.step(0.01) or journalled(folder) == list(range(port.next)))
        assert ("dialogue" in runner.status().link.faults) == (broken == "step")
