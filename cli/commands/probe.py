"""Find out what is connected to a port, show its values and print its lines for the station file.

It only listens, unless --ask is given. Those lines go to standard output, all else to standard
error. The exit status is 1 if no instrument is recognised.

    towerd probe /dev/ttyUSB0
    towerd probe /dev/ttyUSB1 --seconds 60 --save capture.bin
    towerd probe tcp://picarro.example:51020 --ask
"""

import argparse
import contextlib
import sys
import time
from pathlib import Path
from typing import IO

from towerd.core.errors import InputError, TowerdError
from towerd.core.station.drivers import follows_files
from towerd.core.station.section import Mistake, split_address
from towerd.core.text import printable
from towerd.core.variables import VARIABLES
from towerd.drivers.files.table import flag_names
from towerd.drivers.probe.candidates import Candidate
from towerd.drivers.probe.search import Hearing, search
from towerd.drivers.probe.station_lines import station_lines

_WIDTH = 11
_SHOWN_BYTES = 400


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("port", metavar="PORT", help="a serial device, or tcp://host:port")
    parser.add_argument("--baud", type=int, help="try only this rate")
    parser.add_argument("--seconds", type=float, default=5, help="how long to show values (5)")
    parser.add_argument(
        "--wait", type=float, default=10, metavar="SECONDS", help="for a slow instrument (10)"
    )
    parser.add_argument("--save", type=Path, metavar="FILE", help="keep the bytes in a new file")
    parser.add_argument(
        "--ask", action="store_true", help="if nothing is recognised, send requests for a reading"
    )


def run(arguments: argparse.Namespace) -> int:
    port = arguments.port
    _check(arguments)
    hearing = search(port, arguments.baud, arguments.wait, arguments.ask, _tell)
    with contextlib.ExitStack() as stack:
        stack.callback(hearing.close)
        saving = arguments.save and hearing.heard
        copy = stack.enter_context(arguments.save.open("xb")) if saving else None
        if copy:
            copy.write(hearing.heard)
        if (found := hearing.best) is None:
            raise TowerdError(_why_not(port, hearing, arguments.ask))
        _tell(f"Found {found.name}" + f" at {hearing.baud} baud" * bool(hearing.baud))
        try:
            _show(hearing, arguments.seconds, copy)
        except KeyboardInterrupt:
            pass
        except OSError as error:
            _tell(str(error))
    found = hearing.best or found
    _describe(found, hearing)
    print("", *station_lines(port, hearing, found), sep="\n")
    return 0


def _check(arguments: argparse.Namespace) -> None:
    port = arguments.port
    if port.startswith("tcp://"):
        try:
            split_address("PORT", port)
        except Mistake as mistake:
            raise InputError(str(mistake)) from None
    elif follows_files(port) or Path(port).is_file():
        raise InputError(f"{port} names a file, not a port. Read it with `towerd decode`.")
    if arguments.baud is not None and not 300 <= arguments.baud <= 4_000_000:
        raise InputError(f"--baud is {arguments.baud}, but must lie from 300 to 4000000.")
    if not (arguments.seconds >= 0 and arguments.wait > 0):
        raise InputError("--seconds must be 0 or more, and --wait more than 0.")
    if (save := arguments.save) and (save.exists() or not save.parent.is_dir()):
        raise InputError(f"--save needs a new file in a folder that exists, and {save} is not one.")


def _tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def _show(hearing: Hearing, seconds: float, copy: IO[bytes] | None) -> None:
    """A row of the latest values each second."""
    names: list[str] = []
    row_at = time.monotonic()
    deadline = row_at + seconds
    while True:
        if time.monotonic() >= row_at and (found := hearing.best) and found.count:
            names, row_at = _row(found, names), time.monotonic() + 1
        if time.monotonic() >= deadline:
            return
        data = hearing.read()
        if copy:
            copy.write(data)


def _row(found: Candidate, headed: list[str]) -> list[str]:
    values = found.latest_values()
    main = [name for name in VARIABLES if name in values and not name.endswith("_density")]
    names = [*(name for name in values if name.startswith("species_")), *main] or [*values]
    widths = [max(len(name), _WIDTH) for name in names]
    if names != headed:
        units = [VARIABLES[n].unit if n in main else found.decoder.units.get(n, "") for n in names]
        for texts in (names, units):
            _tell(" ".join(map(str.rjust, texts, widths)))
    cells = [f"{values[name]:{width}.6g}" for name, width in zip(names, widths, strict=True)]
    _tell(" ".join([*cells, *flag_names(found.driver, found.records[-1])]))
    return names


def _describe(found: Candidate, hearing: Hearing) -> None:
    decoder = found.decoder
    facts = "".join(f"; {key} {value}" for key, value in decoder.metadata.items())
    _tell(f"{found.count} records; {decoder.skipped_bytes} bytes skipped{facts}.")
    if not found.count:
        print(_sample(hearing), file=sys.stderr)
    for name, advice in decoder.faults.items():
        if name != "species":  # the station's lines deal with that
            _tell(f"Fault {name}: {advice}")


def _sample(hearing: Hearing) -> str:
    lines = hearing.heard[-_SHOWN_BYTES:].decode("ascii", "backslashreplace").splitlines()
    return "\n".join(f"    {printable(line)}" for line in lines if line)


def _why_not(port: str, hearing: Hearing, asked: bool) -> str:
    if hearing.is_text:
        where = f" at {hearing.baud} baud" * bool(hearing.baud)
        return f"{port} sends text{where} that no driver knows:\n{_sample(hearing)}"
    if hearing.heard:
        return (
            f"{port} sends bytes that no driver knows. Check the wiring (RS-232 or RS-422, and "
            "its polarity) and that it sends 8N1, or give its rate with --baud."
        )
    others = "" if asked else " A TSI meter or Picarro's command interface answers only to --ask."
    return (
        f"{port} is silent. Check the power, that the output is switched on, and whether the cable "
        f"must be crossed; or give a slow instrument a longer --wait.{others} A Modbus device "
        "cannot be found this way."
    )
