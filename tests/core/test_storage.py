import pytest

from towerd.core.errors import InputError
from towerd.core.storage import append_entry, load_state, read_entries, replacing, save_state


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")

    def fail_halfway():
        with replacing(path) as partial:
            partial.write_text("ne")
            raise OSError

    with pytest.raises(OSError, match=r"^$"):
        fail_halfway()
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("file", "old")]


def test_state_from_a_later_release_is_refused(tmp_path):
    save_state(tmp_path / "state.json", {"a": 1}, version=2)
    assert load_state(tmp_path / "state.json", dict, version=2) == {"a": 1}
    with pytest.raises(InputError, match=r"format version 2.*Upgrade towerd"):
        load_state(tmp_path / "state.json", dict)


def test_a_log_goes_on_after_a_torn_line(tmp_path):
    path = tmp_path / "log.jsonl"
    append_entry(path, 1)
    append_entry(path, 2)
    path.write_bytes(path.read_bytes()[:-4])
    append_entry(path, 3)
    assert read_entries(path, int) == [1, 3]


def test_a_line_torn_anywhere_is_passed_over_but_a_mistyped_one_is_an_error(tmp_path):
    path = tmp_path / "log.jsonl"
    append_entry(path, {"note": "µ}", "span": [-1.25e-7, None, {}]})
    line = path.read_bytes().strip()
    torn = [line[:length] + end for length in range(len(line)) for end in (b"", b"\0", b"\0}")]
    path.write_bytes(b"\n".join(torn))
    assert read_entries(path, dict) == []
    path.write_bytes(line.replace(b"1.25", b"1;25"))
    with pytest.raises(InputError, match="line 1"):
        read_entries(path, dict)
