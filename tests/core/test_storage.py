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
