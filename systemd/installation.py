"""What `towerd install` writes and runs to make a station a service."""

import os
import re
import shlex
import stat
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from towerd.core.errors import InputError, TowerdError
from towerd.core.station import Station
from towerd.core.storage import write_atomically
from towerd.systemd.ports import Port, name_ports, port_rules

UNIT = "etc/systemd/system/towerd.service"
DROP_IN = f"{UNIT}.d/station.conf"
PORT_RULES = "etc/udev/rules.d/99-towerd-ports.rules"
SHARED = "usr/local/share/towerd"
_COMMAND = "usr/local/bin/towerd"
_INSTALLED = Path(sys.executable).with_name("towerd")
_COPIES = {
    UNIT: "towerd.service",
    "etc/sysusers.d/towerd.conf": "sysusers.conf",
    "etc/udev/rules.d/99-towerd.rules": "towerd.rules",
}
_RECORDED = ("raw", "journal", "state", "run", "fluxes*", "uncertainty*.csv", "*.jsonl", "*.html")
_HOMES = ("/home", "/root", "/run/user")
_PRIVATE = ("/tmp", "/var/tmp")
_UNSAFE_IN_UNITS = re.compile(r"""[\x00-\x1f"'\\]""")


@dataclass(frozen=True)
class Installation:
    station: Station
    root: Path = Path("/")
    command: Path = _INSTALLED

    def obstacles(self) -> list[str]:
        """Why the service could not run from where its files lie."""
        found = []
        data = self._data
        if len(data.parts) < 2 or str(data.parent) == "/home" or data in self._path.parents:
            found.append(f"data.dir is {data}, which holds more than data. Give it its own folder.")
        for path in (self._path, data, self.command):
            if any(path.is_relative_to(folder) for folder in _PRIVATE):
                found.append(f"{path} is in a temporary folder, which a service cannot see.")
        for path in (self._path, data.parent, self.command, Path(sys.executable).resolve()):
            if closed := _first_closed(path):
                found.append(
                    f"The service's user cannot reach {path}, as {closed} is closed to others. "
                    "Move it, or open that with `chmod o+rX`."
                )
        return found

    def write(self) -> tuple[list[Path], list[Port]]:
        """Put the files in place. Returns them, and the USB ports that now have a name."""
        ports = name_ports(self.station, self.root, self.root / PORT_RULES)
        shipped = files("towerd.systemd")
        contents = {path: (shipped / name).read_text() for path, name in _COPIES.items()}
        contents[DROP_IN] = "\n".join(self._drop_in()) + "\n"
        contents[PORT_RULES] = port_rules(ports)
        if self._uses_gpio:
            contents["etc/sysusers.d/towerd.conf"] += "g gpio -\n"
            contents[PORT_RULES] += (
                'SUBSYSTEM=="gpio", KERNEL=="gpiochip*", GROUP="gpio", MODE="0660"\n'
            )
        for folder in ("chrony", "monitoring"):
            for file in (shipped / folder).iterdir():
                if file.is_file():
                    contents[f"{SHARED}/{folder}/{file.name}"] = file.read_text()
        umask = os.umask(0o022)
        try:
            for path, text in contents.items():
                write_atomically(self.root / path, text.encode())
            return [*(self.root / path for path in contents), *self._link_command()], ports
        finally:
            os.umask(umask)

    def steps(self) -> list[list[str]]:
        """The commands that put the written files to work."""
        data = str(self._data)
        return [
            ["systemd-sysusers", "towerd.conf"],
            ["install", "-d", "-m", "2770", "-o", "towerd", "-g", "towerd", data],
            # Whatever a trial run under another user has recorded is the service's from now on.
            *(["chown", "-hR", "towerd:towerd", str(path)] for path in self._recorded()),
            *(["chmod", "-R", "g+rwX", str(path)] for path in self._recorded()),
            ["udevadm", "control", "--reload"],
            [
                *("udevadm", "trigger", "--action=add", "--settle"),
                *(f"--subsystem-match={name}" for name in ("tty", "usb-serial", "gpio")),
            ],
            ["systemctl", "daemon-reload"],
            ["systemctl", "enable", "towerd.service"],
            ["systemctl", "restart", "towerd.service"],
        ]

    def activate(self) -> None:
        for step in self.steps():
            try:
                subprocess.run(step, check=True)
            except (OSError, subprocess.CalledProcessError) as error:
                why = f": {error.strerror}" if isinstance(error, OSError) else ""
                raise TowerdError(
                    f"`{shlex.join(step)}` failed{why}. `journalctl -u towerd` may say more. "
                    "Mend that and run `towerd install` again."
                ) from error

    @property
    def _path(self) -> Path:
        return Path(os.path.normpath(self.station.path))

    @property
    def _data(self) -> Path:
        return self.station.layout.root.resolve()

    @property
    def _uses_gpio(self) -> bool:
        return any(valve.driver == "gpio" for valve in self.station.valves.values())

    def _recorded(self) -> list[Path]:
        """Not all that the data folder holds: it may be a disk with other things on it."""
        return sorted(path for pattern in _RECORDED for path in self._data.glob(pattern))

    def _drop_in(self) -> Iterator[str]:
        writable = [self._data, *filter(None, [self.station.data.copy_to])]
        search_path = f"{self.command.parent}:/usr/local/bin:/usr/bin:/bin"
        yield "# Written by `towerd install`, which replaces it."
        yield "[Unit]"
        yield f"RequiresMountsFor={_quoted(self._data)}"
        yield ""
        yield "[Service]"
        yield f"Environment={_quoted(f'PATH={search_path}')} {_quoted(f'STATION={self._path}')}"
        yield "ReadWritePaths="
        yield f"ReadWritePaths={' '.join(_quoted(f'-{path}') for path in writable)}"
        used = [*writable, self._path, self.command, Path(sys.executable).resolve()]
        used += [
            Path(self.station.port_path(i.port or "")) for i in self.station.instruments.values()
        ]
        if any(path.is_relative_to(home) for path in used for home in _HOMES):
            yield "ProtectHome=read-only"
        # A port on a card or board of its own may belong to a driver that the unit does not list.
        ports = [instrument.port for instrument in self.station.instruments.values()]
        for port in [*ports, *(valve.port for valve in self.station.valves.values())]:
            if re.fullmatch(r"/dev/tty(?!USB|ACM|AMA|S\d)\w+", port or ""):
                yield f"DeviceAllow={port} rw"
        if self._uses_gpio:
            yield "DeviceAllow=char-gpiochip rw"
            yield "SupplementaryGroups=gpio"

    def _link_command(self) -> list[Path]:
        link = self.root / _COMMAND
        if link == self.command or (link.exists() and not link.is_symlink()):
            return []
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(self.command)
        return [link]


def _quoted(word: object) -> str:
    if _UNSAFE_IN_UNITS.search(str(word)):
        raise InputError(f"{str(word)!r} has a quote, backslash or line end in it. Rename it.")
    return '"' + str(word).replace("%", "%%") + '"'


def _first_closed(path: Path) -> Path | None:
    """The first folder on the way to `path`, or the file itself, that the service may not use."""
    for part in [*reversed(path.parents), path]:
        if part.exists():
            needed = stat.S_IXOTH if part.is_dir() else stat.S_IROTH
            mode = part.stat().st_mode
            if not (mode & needed or (mode & needed << 3 and _is_of_the_service(part))):
                return part
    return None


def _is_of_the_service(path: Path) -> bool:
    try:
        return path.group() == "towerd"
    except KeyError:
        return False
