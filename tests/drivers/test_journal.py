import errno
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from towerd.core.errors import InputError
from towerd.core.frames import Frame, Kind, Stamp
from towerd.drivers import journal
from towerd.drivers.journal_writer import JournalWriter


def frames(count, per_segment=10, size=30):
    return [
        Frame(
            n,
            Kind.DATA if n % per_segment else Kind.CONTEXT,
            Stamp(7, n, 10**18 + n),
            bytes([n % 256]) * size,
        )
        for n in range(count)
    ]


def write(folder, written):
    writer = JournalWriter(folder, 1 << 20)
    for frame in written:
        writer.add(frame)
    writer.close()


def test_frames_come_back_across_segments(tmp_path):
    written = frames(35)
    write(tmp_path, written)
    assert len(journal.segments(tmp_path)) == 4
    assert list(journal.read_after(tmp_path, 17)) == written[18:]
    assert list(journal.read_for_decoder(tmp_path, 17)) == written[10:]
    assert journal.last_frame(tmp_path) == written[-1]


@given(st.data())
def test_damage_costs_only_the_frames_that_it_touches(tmp_path_factory, data):
    written, path = frames(10), tmp_path_factory.getbasetemp() / "damaged.journal"
    entries = b"".join(map(journal.encode_entry, written))
    at = data.draw(st.integers(0, len(entries) - 1))
    junk = data.draw(st.binary(min_size=1, max_size=100))
    path.write_bytes(journal.HEADER + entries[:at] + junk + entries[at + len(junk) :])
    size = len(entries) // 10
    touched = written[at // size : (at + len(junk) - 1) // size + 1]
    found = list(journal.read_segment(path))
    assert all(frame in written for frame in found)
    assert all(frame in found for frame in written if frame not in touched)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "later.journal").write_bytes(b"towerd-journal 2\n")
    with pytest.raises(InputError, match="format version 2"):
        list(journal.read_segment(tmp_path / "later.journal"))


def test_a_long_backlog_is_served_in_order_from_disk_and_memory(tmp_path):
    written, writer = frames(5000, per_segment=700), JournalWriter(tmp_path, 1 << 20)
    for frame in written:
        writer.add(frame)
    served = []
    while batch := writer.after(served[-1].number if served else -1, 50_000):
        served += batch
    writer.close()
    assert served == written


def test_pruning_keeps_the_segment_of_the_frame_named(tmp_path):
    write(tmp_path, frames(35))
    journal.prune(tmp_path, 25)
    assert next(journal.read_after(tmp_path, -1)).number == 20


def test_a_disk_that_fails_to_sync_is_a_fault(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fail)
    writer = JournalWriter(tmp_path, 1 << 20)
    writer.add(*frames(3))
    writer.close()
    assert "did not reach the disk: Input/output error" in writer.fault
