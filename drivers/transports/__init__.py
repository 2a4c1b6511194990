"""The links to instruments: a serial port, a TCP connection, or growing files."""

from towerd.core.station import Station
from towerd.core.station.drivers import Modbus
from towerd.drivers.registry import find_driver
from towerd.drivers.transports.serial_port import SerialPort
from towerd.drivers.transports.tcp import TcpLink
from towerd.drivers.transports.transport import Transport

__all__ = ["Transport", "open_transport"]


def open_transport(station: Station, name: str, resume: bytes = b"") -> Transport:
    """The link to an instrument. `resume` is the last `position()` that is safe in the journal."""
    settings = station.instruments[name]
    assert settings.driver and settings.port
    port = station.port_path(settings.port)
    if port.startswith("tcp://"):
        return TcpLink(port)
    parity = settings.parity if isinstance(settings, Modbus) else "none"
    return SerialPort(port, settings.baud or find_driver(settings.driver).baud, parity)
