"""Print a capture or a vendor's file as CSV, in towerd's names and units.

The file may be zipped, or - for standard input. What was skipped or flagged goes to standard error.

    towerd decode gill-hs sonic.bin
    towerd decode aerodyne capture.txt --species ch4_dry,n2o_dry,h2o
    towerd decode lgr gga_f0000.txt.zip --date-order dmy
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import msgspec

from towerd.core.errors import InputError, suggestion
from towerd.core.station import load_station
from towerd.core.station.drivers import SETTINGS, settings_for
from towerd.core.station.instrument import Instrument
from towerd.core.station.section import Mistake
from towerd.core.text import printable
from towerd.drivers.files.table import write_csv
from towerd.drivers.registry import find_driver


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("driver", metavar="DRIVER", help=", ".join(SETTINGS))
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--species", type=_names, help="an Aerodyne's gases, in slot order")
    parser.add_argument("--columns", type=_names, help="the names of columns that have no header")
    parser.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="of an LGR's dates")
    parser.add_argument("--station", type=Path, help="take the settings from this station file")
    parser.add_argument("--instrument", metavar="NAME", help="which, if it has several such")


def run(arguments: argparse.Namespace) -> int:
    find_driver(arguments.driver)
    settings, path = _settings(arguments), Path(arguments.file)
    if arguments.file != "-" and not path.is_fifo():
        notes = write_csv(path, settings, sys.stdout, arguments.file)
    else:
        with tempfile.NamedTemporaryFile() as copy:
            with sys.stdin.buffer if arguments.file == "-" else path.open("rb") as pipe:
                shutil.copyfileobj(pipe, copy)
            copy.flush()
            notes = write_csv(Path(copy.name), settings, sys.stdout, "The input")
    sys.stdout.flush()
    for note in notes:
        print(printable(note), file=sys.stderr)
    return 0


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def _settings(arguments: argparse.Namespace) -> Instrument:
    driver = arguments.driver
    settings = (
        _from_station(arguments) if arguments.station else settings_for(driver)(driver=driver)
    )
    if driver == "modbus" and not arguments.station:
        raise InputError("Modbus replies mean nothing without their registers. Give --station.")
    options = {key: getattr(arguments, key) for key in ("species", "columns", "date_order")}
    given = {key: value for key, value in options.items() if value}
    if driver == "aerodyne" and "columns" in given:
        given["species"] = given.pop("columns")
    for key in given:
        if not hasattr(settings, key):
            raise InputError(f"--{key.replace('_', '-')} does not apply to {driver}.")
    try:
        return type(settings)(**msgspec.structs.asdict(settings) | given)
    except Mistake as mistake:
        raise InputError(f"--{mistake}") from None


def _from_station(arguments: argparse.Namespace) -> Instrument:
    instruments = load_station(arguments.station).instruments
    fitting = {name: one for name, one in instruments.items() if one.driver == arguments.driver}
    name = arguments.instrument or (next(iter(fitting)) if len(fitting) == 1 else "")
    if name not in fitting:
        raise InputError(
            f"Name one of the {arguments.driver} instruments of {arguments.station} with "
            f"--instrument. {suggestion(name, fitting)}"
        )
    return fitting[name]
