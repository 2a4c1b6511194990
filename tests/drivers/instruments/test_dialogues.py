"""Set-up and polling, against the emulators in virtual time."""

from itertools import pairwise

import pytest

from tests.support.decoding import Bench
from tests.support.simulator import START_S, one

STEP_S = 0.1


class Wired:
    """An emulator at the other end of a bench's link."""

    def __init__(self, driver, *faults, port="ports/x", keys="", sim=""):
        self.emulator = one(driver, *faults, port=port, keys=keys, sim=sim)
        self.bench = Bench.of(self.emulator.declared)
        self.deaf = False
        self.sent = 0
        self._said, self._made_s = [], START_S

    def run(self, seconds):
        """The records of that time."""
        before = len(self.bench.records)
        self.bench.converse(self._device, seconds, STEP_S)
        return self.bench.records[before:]

    @property
    def faults(self):
        return self.bench.dialogue.faults | self.bench.decoder.faults

    def _device(self, command):
        now_s = START_S + self.bench.now_s
        if command and not self.deaf:
            self._said += self.emulator.hear(command, now_s)
        if now_s >= self._made_s + 2 * STEP_S:
            self._said += self.emulator.messages(self._made_s, now_s)
            self._made_s = now_s
        due = [message for message in self._said if message.ready_s <= now_s]
        self._said = [message for message in self._said if message.ready_s > now_s]
        self.sent += sum(len(message.records) for message in due)
        return b"".join(message.data for message in due)


@pytest.mark.parametrize("driver", ["gill-hs", "li7200", "picarro"])
def test_nothing_is_sent_unless_the_station_file_says_so(driver):
    link = Wired(driver, sim="rate_hz = 5")
    assert link.run(3)
    assert link.bench.commands == []


def test_gill_is_set_up_and_verified_from_its_frames():
    link = Wired("gill-hs", keys="configure = true", sim='format = "ascii"\nrate_hz = 10')
    link.run(9)
    assert len(link.run(10)) == pytest.approx(200, abs=6)
    assert link.bench.decoder.metadata["format"] == "binary"
    assert link.bench.commands.count(b"IM\r\n") == 1
    assert not link.faults


def test_gill_that_is_right_already_is_not_interrupted_even_by_a_stall():
    link = Wired(
        "gill-hs",
        {"kind": "lost_records", "value": 1, "at_s": 6, "for_s": 1.5},
        keys="configure = true",
    )
    link.run(17)
    assert link.bench.commands == []


def test_gill_that_does_not_obey_is_a_fault_and_recorded_all_the_same():
    link = Wired("gill-hs", keys="configure = true", sim='format = "ascii"')
    link.deaf = True
    assert len(link.run(14)) == link.sent
    assert "format is ascii" in link.faults["set_up"]


def test_gill_that_was_left_in_interactive_mode_is_woken():
    link = Wired("gill-hs", keys="configure = true")
    link.emulator.hear(b"IM\r", START_S)
    link.run(5)
    assert link.run(1)
    assert not link.faults


@pytest.mark.parametrize(
    ("port", "node"), [("ports/x", b"RS232"), ("tcp://127.0.0.1:7200", b"ENet")]
)
def test_li7200_is_set_up_and_read_back(port, node):
    link = Wired("li7200", port=port, keys="configure = true\nrate_hz = 10", sim="rate_hz = 5")
    link.run(1)
    records = link.run(4)
    assert len(records) == pytest.approx(40, abs=4)
    assert "flow_standard" in records[-1].values
    setting, question = link.bench.commands
    assert setting.startswith(b"(Outputs(%s(Freq 10)(Labels TRUE)" % node)
    assert question == b"(Outputs ?)\n"
    assert not link.faults


def test_li7200_refusal_and_silence_are_faults():
    link = Wired(
        "li7200",
        port="tcp://127.0.0.1:7200",
        keys="configure = true\nrate_hz = 40",
        sim="rate_hz = 5",
    )
    assert link.run(1)
    assert "refused" in link.faults["set_up"]
    link = Wired("li7200", keys="configure = true", sim="rate_hz = 1")
    link.deaf = True
    link.run(4)
    assert "does not answer" in link.faults["set_up"]
    link.deaf = False
    link.run(3)
    assert not link.faults


def test_li7200_is_not_set_to_more_than_its_line_carries():
    link = Wired("li7200", keys="configure = true\nbaud = 38400", sim="rate_hz = 5")
    link.run(0.5)
    assert link.bench.commands == []
    assert "need 62000 baud" in link.faults["set_up"]


def test_li7200_read_back_of_a_real_configuration(shared_data):
    """Its Ethernet port is at 1 Hz without dry values, and its logging at 20 Hz with them."""
    tree = (shared_data / "captures/gill-licor/li7500ds_config_tree.conf").read_bytes().strip()
    replies = {b"(Outputs(": b"(Ack (Received TRUE))\n", b"(Outputs ": tree[7:-1] + b"\n"}
    bench = Bench("li7200", port="tcp://127.0.0.1:7200", configure=True)
    bench.converse(lambda command: replies.get(command[:9], b""), 1)
    assert "Freq is 1.00 and CO2MFd is FALSE" in bench.dialogue.faults["set_up"]


def polled_picarro(*faults, sim=""):
    return Wired("picarro", *faults, port="tcp://127.0.0.1:51020", sim=sim)


@pytest.mark.parametrize("dialect", ["guide", "host"])
def test_picarro_buffer_gives_each_record_once_with_the_status(dialect):
    link = polled_picarro({"kind": "diagnostic", "at_s": 4}, sim=f'format = "{dialect}"')
    records = link.run(7)
    assert len(records) == link.sent > 60
    assert {round((b.clock_ns - a.clock_ns) / 1e6) for a, b in pairwise(records)} == {100}
    assert [link.bench.flags(records[n]) for n in (0, -1)] == [[], ["pressure_unlocked"]]
    assert set(link.bench.commands) == {b"_Instr_GetStatus\r\n", b"_Meas_GetBuffer\r\n"}
    assert (link.faults, link.bench.decoder.errors) == ({}, {})


def test_picarro_buffer_bridges_a_silence():
    link = polled_picarro()
    link.run(2)
    link.deaf = True
    link.run(10)
    assert "does not answer" in link.faults["silent"]
    link.deaf = False
    link.run(4)
    assert max(b.clock_ns - a.clock_ns for a, b in pairwise(link.bench.records)) < 1.1e8
    assert len(link.bench.records) > 150
    assert not link.faults


def test_picarro_buffer_that_overflowed_is_counted():
    link = polled_picarro()
    link.run(1)
    link.bench.now_s += 60
    assert len(link.run(1)) >= 512
    assert link.bench.decoder.errors == {"buffer_overflow": 1}


def test_picarro_interleaved_gases_keep_their_own_times():
    link = polled_picarro(sim="interleaved = true\nrate_hz = 30")
    records = link.run(10)[30:]
    for gas in ("co2", "ch4", "h2o"):
        assert sum(gas in record.values for record in records) == pytest.approx(
            len(records) / 3, rel=0.05
        )


def test_tsi_is_identified_and_asked_once_a_second():
    link = Wired("tsi-flow")
    link.run(3)
    assert len(link.run(10)) == 10
    assert link.bench.commands[0] == b"SUS\r"
    assert link.bench.decoder.metadata == {"model": "4040", "serial_number": "40400000001"}


def test_tsi_is_set_up_again_after_a_restart():
    link = Wired("tsi-flow", {"kind": "restart", "at_s": 3, "for_s": 5})
    link.run(8)
    assert "silent" in link.faults
    assert link.run(4)
    assert link.bench.commands.count(b"SSR0500\r") == 2
    assert not link.faults


def test_tsi_error_is_a_fault():
    link = Wired("tsi-flow", {"kind": "diagnostic"})
    assert link.run(3) == []
    assert "ERR8" in link.faults["refused"]
