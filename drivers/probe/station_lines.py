"""The section of the station file for an instrument that was found."""

import json
import re
import time
from collections.abc import Iterator
from pathlib import Path

from towerd.drivers.instruments.lgr.dates import readings
from towerd.drivers.probe.candidates import Candidate
from towerd.drivers.probe.search import Hearing

_NAMES = {
    "gill-hs": "sonic",
    "gill-windmaster": "sonic",
    "li7200": "irga",
    "aerodyne": "qcl",
    "tsi-flow": "flow",
}
_IN_AIR_PPB = {"n2o": (310, 420), "ch4": (1700, 5000), "co2": (3.5e5, 7e5), "h2o": (1e6, 5e7)}
_DATE = re.compile(rb"(\d+[-/]\d+[-/]\d+) \d")
_ABOUT_NOW_S = 2 * 86_400
_STABLE_NAMES = Path("/dev/serial/by-id")


def station_lines(port: str, hearing: Hearing, found: Candidate) -> Iterator[str]:
    yield f"[instruments.{_NAMES.get(found.name) or re.sub(r'[^a-z0-9]', '_', found.name.lower())}]"
    yield _line("driver", found.name)
    yield _line("port", port if port.startswith("tcp://") else stable_name(Path(port)))
    if hearing.baud:
        yield _line("baud", hearing.baud)
    if hearing.question:
        yield from _if_asked(found.name)
    elif rate_hz := found.rate_hz():
        yield _line("rate_hz", rate_hz)
    yield from _own_keys(found, bytes(hearing.heard))


def stable_name(device: Path, names: Path = _STABLE_NAMES) -> str:
    """Numbers such as ttyUSB0 change places when adapters are plugged in again."""
    if not device.is_relative_to("/dev/serial"):
        for name in sorted(names.glob("*")):
            if name.resolve() == device.resolve():
                return str(name)
    return str(device.absolute())


def _if_asked(driver: str) -> Iterator[str]:
    if driver == "picarro":
        yield _line("interface", "command")
    elif driver == "li7200":
        yield _line("configure", True, "as it sends nothing unasked")


def _own_keys(found: Candidate, heard: bytes) -> Iterator[str]:
    if found.name.startswith("gill"):
        yield "# Add height_m, and north_offset_deg: the bearing of its north spar."
    if found.name == "gill-windmaster":
        yield _line("alignment", "spar", 'or "axis" if its parameter X is 2 or 4')
    if found.name == "aerodyne" and found.count:
        yield "# Guessed from the values. Check it in TDLWintel, and add _dry where a gas is dry."
        yield _line("species", _guess_species(found.latest_values()))
    if found.name == "lgr" and (order := _date_order(found, heard)):
        yield _line("date_order", order)
    for key, value in found.keys.items():
        yield _line(key, value, "guessed from the values")
    if not found.count:
        yield "# Add columns: the names of its values, in their order."


def _guess_species(values: dict[str, float]) -> list[str]:
    slots = {int(name[-1]): ppb for name, ppb in values.items() if name.startswith("species_")}
    species: list[str] = []
    for slot in range(1, max(slots, default=0) + 1):
        ppb = slots.get(slot, 0)
        gas = next((gas for gas, (low, high) in _IN_AIR_PPB.items() if low < ppb < high), "")
        species.append("" if gas in species else gas)
    return species


def _date_order(found: Candidate, heard: bytes) -> str | None:
    """On a live link, the order in which the date is today's will do."""
    if order := found.decoder.metadata.get("date_order"):
        return order
    days = readings(dates[-1]) if (dates := _DATE.findall(heard)) else {}
    near = [order for order, ns in days.items() if abs(ns / 1e9 - time.time()) < _ABOUT_NOW_S]
    return near[0] if len(near) == 1 else None


def _line(key: str, value: object, comment: str = "") -> str:
    return f"{key} = {json.dumps(value, ensure_ascii=False)}" + f"  # {comment}" * bool(comment)
