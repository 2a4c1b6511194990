"""The instruments' end of each kind of `port`."""

from pathlib import Path

from towerd.core.errors import InputError
from towerd.core.station import Station
from towerd.hil_sim.ports.port import Port
from towerd.hil_sim.ports.serial_ports import Pty, SerialDevice, is_ours
from towerd.hil_sim.ports.tcp import TcpServer


def open_port(station: Station, port: str, baud: int | None, strict_baud: bool = False) -> Port:
    """A TCP server, the serial device at that path, or else a pseudo-terminal linked there.

    With `strict_baud`, a host that sets another speed on a pseudo-terminal reads nonsense.
    """
    if port.startswith("tcp://"):
        return TcpServer(port)
    path = Path(station.port_path(port))
    if not is_ours(path):
        if path.is_char_device():
            return SerialDevice(path, baud or 9600)
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists and is no serial device. Choose another port.")
        if path.parent.resolve().is_relative_to("/dev") and not path.is_relative_to("/dev/shm"):
            raise InputError(
                f"{path} is not plugged in, and the simulator creates nothing under /dev. "
                f'To simulate on this PC, give it a port such as "ports/{path.name}".'
            )
    return Pty(path, baud or 9600, strict_baud)
