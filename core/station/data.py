"""`[data]`: where the recordings are kept, and for how long."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from towerd.core.station.section import Mistake, NonNegative, Positive, Section


class Data(Section, frozen=True, kw_only=True):
    dir: Path = Path("data")
    keep_journal_days: Positive = 10.0
    keep_raw_days: Annotated[float, Meta(ge=11)] | None = None  # the 10-day window needs them
    low_disk_gb: NonNegative = 2.0
    low_disk_days: NonNegative = 14.0
    buffer_mb: Annotated[float, Meta(gt=0, le=4096)] = 32.0  # per instrument, for a full disk
    copy_to: Path | None = None
    copy_command: tuple[str, ...] = ()
    copy_check_command: tuple[str, ...] = ()
    keys_dir: Path = Path("keys")

    def __post_init__(self) -> None:
        if self.copy_to and self.copy_command:
            raise Mistake("copy_to", "is set beside copy_command", "Keep one of the two.")
        if self.copy_to and self.copy_to.resolve().is_relative_to((self.dir / "raw").resolve()):
            raise Mistake("copy_to", "lies within the raw files", "Choose another disk.")
        if self.copy_check_command and not self.copy_command:
            raise Mistake("copy_check_command", "has no copy_command to check", "Add one.")
        for key in ("copy_command", "copy_check_command"):
            words = getattr(self, key)
            if words and not any("{file}" in word for word in words):
                fix = 'Write it as ["rsync", "-R", "{file}", "host:folder"].'
                raise Mistake(key, "does not name the {file} to copy", fix)
