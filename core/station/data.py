"""`[data]`: where the recordings are kept, and for how long."""

from pathlib import Path

from towerd.core.station.section import Section


class Data(Section, frozen=True, kw_only=True):
    dir: Path = Path("data")
