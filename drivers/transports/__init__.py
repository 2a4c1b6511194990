"""The links to instruments: a serial port, a TCP connection, or growing files."""

import glob
from pathlib import Path

from towerd.core.station import Station
from towerd.core.station.drivers import Modbus, follows_files
from towerd.drivers.registry import find_driver
from towerd.drivers.transports.serial_port import SerialPort
from towerd.drivers.transports.tcp import TcpLink
from towerd.drivers.transports.transport import Transport

__all__ = ["Transport", "open_transport"]


def open_transport(station: Station, name: str, resume: bytes = b"") -> Transport:
    """The link to an instrument. `resume` is the last `position()` that is safe in the journal."""
    settings = station.instruments[name]
    assert settings.driver
    assert settings.port
    port = station.port_path(settings.port)
    if port.startswith("tcp://"):
        return TcpLink(port)
    driver = find_driver(settings.driver)
    if follows_files(settings.port):
        from towerd.drivers.transports.growing_files import GrowingFiles  # few processes need it

        # The station's own folder may have brackets in its name.
        pattern = str(Path(glob.escape(str(station.path.parent))) / settings.port)
        state = station.layout.state / "followed" / name
        rate_hz = settings.rate_hz or driver.rate_hz
        return GrowingFiles(pattern, settings.driver, state, resume, rate_hz)
    parity = settings.parity if isinstance(settings, Modbus) else "none"
    return SerialPort(port, settings.baud or driver.baud, parity)
