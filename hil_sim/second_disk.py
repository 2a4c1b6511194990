"""The folder of second copies, which an outage takes away as if it were unmounted."""

import filecmp
from pathlib import Path

from towerd.core.errors import InputError
from towerd.core.layout import Layout


class SecondDisk:
    def __init__(self, layout: Layout, folder: Path) -> None:
        self._layout, self._folder = layout, folder
        self._away = folder.with_name(f"{folder.name}.unmounted")
        if self._away.exists() or (folder.is_dir() and any(folder.iterdir())):
            raise InputError(
                f"{folder} is in use, and simulated data must not mix with others. "
                "Set data.copy_to to a new folder."
            )
        folder.mkdir(parents=True, exist_ok=True)

    def mount(self, mounted: bool) -> None:
        if mounted and self._away.exists():
            self._away.rename(self._folder)
        elif not (mounted or self._away.exists()):
            self._folder.rename(self._away)

    def copies(self) -> dict[str, bool]:
        """By raw file, whether the folder holds the same bytes."""
        found = {}
        for path in self._layout.raw_files():
            copy = self._folder / path.relative_to(self._layout.raw)
            found[path.name] = copy.exists() and filecmp.cmp(path, copy, shallow=False)
        return found
