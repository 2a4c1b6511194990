"""Where everything lies in a station's data folder."""

import re
from dataclasses import dataclass
from pathlib import Path

from towerd.core.periods import compact, from_compact, to_datetime

_RAW_NAME = re.compile(r".+_(\d{12})(?:_part(\d+))?\.h5")


def raw_file_end(path: Path) -> int | None:
    """The end of the period that a raw file is named by, or None for any other name."""
    match = _RAW_NAME.fullmatch(path.name)
    return from_compact(match[1]) if match else None


@dataclass(frozen=True)
class Layout:
    root: Path
    site: str

    @property
    def raw(self) -> Path:
        return self.root / "raw"

    @property
    def state(self) -> Path:
        """What the daemon remembers between runs."""
        return self.root / "state"

    @property
    def run(self) -> Path:
        """Sockets, locks, and the station file as the daemon last had it."""
        return self.root / "run"

    @property
    def news(self) -> Path:
        """Touched whenever a raw file is written."""
        return self.run / "sealed"

    @property
    def fluxes(self) -> Path:
        return self.root / "fluxes.csv"

    @property
    def journals(self) -> Path:
        return self.root / "journal"

    def journal(self, instrument: str) -> Path:
        return self.journals / instrument

    def raw_file(self, end_ns: int, part: int = 1) -> Path:
        """A period has further parts only if the host clock passed through it more than once."""
        suffix = f"_part{part}" if part > 1 else ""
        day = f"{to_datetime(end_ns):%Y/%m/%d}"
        return self.raw / day / f"{self.site}_{compact(end_ns)}{suffix}.h5"

    def raw_files(self) -> list[Path]:
        """Every raw file, oldest first."""
        return sorted(
            path for path in self.raw.glob("*/*/*/*.h5") if raw_file_end(path) is not None
        )
