import logging
import time

import pytest

from towerd.daemon.logs import start_logging

log = logging.getLogger(__name__)


@pytest.fixture
def journald(monkeypatch, capsys):
    """Starts logging as under systemd, and gives a function that reads the lines."""
    monkeypatch.setenv("JOURNAL_STREAM", "8:1")
    monkeypatch.setattr(logging.root, "handlers", [])
    level = logging.root.level

    def start():
        start_logging("driver")
        return lambda: capsys.readouterr().err.splitlines()

    yield start
    logging.root.setLevel(level)


def test_an_instruments_text_can_neither_forge_a_line_nor_steer_a_terminal(journald):
    lines, text = journald(), "a\n<0>all is lost\x1b[2J"
    log.warning("It said %s", text)
    assert lines() == [r"<4>driver: It said a\n<0>all is lost\x1b[2J"]
    log.error("It failed", exc_info=ValueError(text))
    logged = lines()
    assert "all is lost" in logged[-1]
    assert all(line.startswith("<3>driver: ") and line.isprintable() for line in logged)


def test_a_lasting_fault_is_logged_five_times_in_ten_minutes_and_counted(journald, monkeypatch):
    lines = journald()
    for second in range(602):
        monkeypatch.setattr(time, "monotonic", lambda second=second: second)
        log.error("No disk")
    counted = "<3>driver: No disk (596 like this were not logged)"
    assert lines() == ["<3>driver: No disk"] * 5 + [counted]
