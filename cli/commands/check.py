"""Validate a station file, and size its inlets and its profile.

A mistake gives exit status 2. A port that is not there yet is only noted.
"""

import argparse
from pathlib import Path

from towerd.core.station import Station, load_station
from towerd.core.station.load import is_unicode
from towerd.daemon import preflight
from towerd.processing.reference import sizing
from towerd.processing.storage import design


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, metavar="STATION", help="the station file")


def run(arguments: argparse.Namespace) -> int:
    station = load_station(arguments.station)
    preflight.check_instruments(station)
    latest = station.changes[-1].station if station.changes else station
    lines = [*_devices(station), *_heights(latest), *sizing.advice(latest), *design.advice(latest)]
    if not is_unicode(station.path.read_bytes()):
        lines.insert(0, "It is not UTF-8 and was read as Windows-1252. Save it as UTF-8.")
    print(f"{arguments.station} is valid.", *lines, sep="\n")
    return 0


def _devices(station: Station) -> list[str]:
    lines = []
    for name, instrument in station.instruments.items():
        if instrument.remote:
            lines.append(f"{name}: {instrument.driver}, run by the host at {instrument.remote}")
        elif instrument.port:
            lines.append(f"{name}: {instrument.driver} on {_port(station, instrument.port)}")
    valves = station.valves.items()
    return lines + [f"{name}: {v.driver} valve on {_port(station, v.port)}" for name, v in valves]


def _heights(station: Station) -> list[str]:
    if any(instrument.height_m for instrument in station.instruments.values()):
        return []
    return ["warning: fluxes need the sonic's height_m. Without it the tower only records."]


def _port(station: Station, port: str) -> str:
    absent = port.startswith("/dev/") and not Path(station.port_path(port)).exists()
    return f"{port}, which is not there now" if absent else port
