"""Stable names for a station's USB serial ports, as udev rules: /dev/towerd/NAME."""

import re
from pathlib import Path
from typing import NamedTuple

from towerd.core.station import Station

_RULE = re.compile(r'SYMLINK=="(?P<link>[^"]+)", SYMLINK\+="towerd/(?P<name>[^"]+)"')


class Port(NamedTuple):
    name: str
    link: str  # udev's own name for it, within /dev
    written: str | None = None  # as the station file has it

    @property
    def path(self) -> str:
        return f"/dev/towerd/{self.name}"


def name_ports(station: Station, root: Path, earlier_rules: Path) -> list[Port]:
    """The adapters that the station uses. A name once given stays with its adapter."""
    text = earlier_rules.read_text() if earlier_rules.exists() else ""
    ports = {found["name"]: Port(found["name"], found["link"]) for found in _RULE.finditer(text)}
    devices = [(name, instrument.port) for name, instrument in station.instruments.items()]
    devices += [(f"valve-{name}", valve.port) for name, valve in station.valves.items()]
    named = set()  # valves may share a board
    for name, written in devices:
        if not written or written in named or written.startswith("/dev/towerd/"):
            continue
        if written.startswith("/dev/") and (link := _udev_link(root / "dev", written[5:])):
            ports[name] = Port(name, link, written)
            named.add(written)
    return list(ports.values())


def port_rules(ports: list[Port]) -> str:
    lines = ["# Written by `towerd install`, which replaces it."]
    lines += [
        f'SUBSYSTEM=="tty", SYMLINK=="{port.link}", SYMLINK+="towerd/{port.name}", '
        'ENV{ID_MM_DEVICE_IGNORE}="1"'
        for port in ports
    ]
    return "\n".join(lines) + "\n"


def _udev_link(dev: Path, port: str) -> str | None:
    """FTDI chips have serial numbers of their own. Others often share one: name their socket."""
    device = (dev / port).resolve()
    for pattern in ("serial/by-id/usb-FTDI_*", "serial/by-path/*"):
        for link in sorted(dev.glob(pattern)):
            # These characters would be wildcards or end the text in a rule.
            if link.resolve() == device and not re.search(r'[*?\[|"\\]', link.name):
                return str(link.relative_to(dev))
    return None
