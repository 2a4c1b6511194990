"""Record or list an analyser's span and offset: true = span × measured + offset.

Amounts are dry mole fractions in towerd's units: µmol/mol for CO2, mmol/mol for H2O and nmol/mol
for the others. Processing applies the records, and raw data never change.
"""

import argparse
import contextlib
import math

from towerd.cli.actions import station_actions
from towerd.cli.logbook import Logbook, storable
from towerd.cli.terminal import columns
from towerd.core import calibration
from towerd.core.calibration import Calibration, Withdrawal
from towerd.core.errors import InputError, TowerdError, suggestion
from towerd.core.logbook import site_time
from towerd.core.station import Station
from towerd.core.variables import GASES, VARIABLES, gas_of
from towerd.daemon.control import ask
from towerd.daemon.in_force import load_in_force

_GASES_OF = {"gill-hs": (), "gill-windmaster": (), "tsi-flow": ()} | {
    "li7200": ("co2", "h2o"),
    "li7700": ("ch4",),
}


def configure(parser: argparse.ArgumentParser) -> None:
    action = station_actions(parser)
    add = action("add", "record a calibration, by two or more standards or as span and offset")
    add.add_argument("instrument", metavar="INSTRUMENT")
    add.add_argument("gas", type=str.lower, choices=GASES, metavar="GAS", help=", ".join(GASES))
    for flag, what in (("--standards", "certified values"), ("--measured", "readings of them")):
        add.add_argument(flag, type=_number, nargs="+", default=[], metavar="X", help=what)
    add.add_argument("--span", type=_number, metavar="X", help="in place of those two")
    add.add_argument("--offset", type=_number, metavar="X", help="with --span (0)")
    add.add_argument("--at", metavar="TIME", help="when, on the site's clock, if not now")
    add.add_argument("--note", default="", metavar="TEXT", help="such as the cylinders' numbers")
    action("list", "list the records")
    withdraw = action("withdraw", "take back a record that was a mistake")
    withdraw.add_argument("number", type=int, help="as `towerd calibration list` shows it")


def run(arguments: argparse.Namespace) -> int:
    station = load_in_force(arguments.station)
    match arguments.action:
        case "add":
            record = _record(station, arguments)
            _store(station, record)
            print(
                f"{record.gas.upper()} of {record.instrument} from "
                f"{site_time(record.time_ns, station.site.utc_offset_h)}: "
                f"span {record.span:.5f}, offset {record.offset:.5g}."
            )
        case "withdraw":
            withdrawn = calibration.numbered(station.layout).get(arguments.number)
            if withdrawn is None:
                raise InputError(f"`towerd calibration list` has no no. {arguments.number}.")
            _store(station, Withdrawal(withdrawn.written_ns))
            print(f"No. {arguments.number} is withdrawn.")
        case _:
            print(_table(station))
    return 0


def _number(typed: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(typed)):
            return number
    raise argparse.ArgumentTypeError(f"{typed!r} is not a number such as 331.2")


def _record(station: Station, typed: argparse.Namespace) -> Calibration:
    _require_measured(station, typed.instrument, typed.gas)
    by_standards = typed.span is None and typed.offset is None
    if by_standards and typed.standards and len(typed.standards) == len(typed.measured):
        _require_unit(typed.gas, typed.standards)
        span, offset = calibration.span_and_offset(typed.standards, typed.measured)
    elif typed.span is not None and not (typed.standards or typed.measured):
        span, offset = typed.span, typed.offset or 0.0
        calibration.require_plausible(span)
    else:
        raise InputError(
            "Give --standards and as many --measured, in the same order, or else --span."
        )
    return Calibration(
        time_ns=Logbook(station).past(typed.at),
        instrument=typed.instrument,
        gas=typed.gas,
        span=span,
        offset=offset,
        standards=tuple(typed.standards),
        measured=tuple(typed.measured),
        note=storable(typed.note),
    )


def _require_measured(station: Station, name: str, gas: str) -> None:
    """A record for a gas that the instrument lacks would silently do nothing."""
    setups = [station, *(change.station for change in station.changes)]
    found = [setup.instruments[name] for setup in setups if name in setup.instruments]
    if not found:
        raise InputError(
            f"No instrument is called {name!r}. {suggestion(name, station.instruments)}"
        )
    for instrument in found:
        species = [gas_of(each) for each in getattr(instrument, "species", ())]
        if gas in (species or _GASES_OF.get(instrument.driver or "", GASES)):
            return
    raise InputError(f"{name} does not measure {gas.upper()}. Check the instrument and the gas.")


def _require_unit(gas: str, standards: list[float]) -> None:
    """In another unit the span would be right, and the offset a thousand times off."""
    variable = VARIABLES[f"{gas}_dry"]
    if min(standards) < 0 or not variable.low <= max(standards) <= variable.high:
        raise InputError(
            f"Those standards are not like air. Give {gas.upper()} in {variable.unit}."
        )


def _store(station: Station, entry: Calibration | Withdrawal) -> None:
    try:
        calibration.add(station.layout, entry)
    except PermissionError:
        raise TowerdError(
            f"You may not write {calibration.path(station.layout)}. Join its group, or use sudo."
        ) from None
    with contextlib.suppress(TowerdError):  # it also looks whenever it starts
        ask(station.layout, "supervisor", "wake_worker", timeout_s=1)


def _table(station: Station) -> str:
    records = sorted(calibration.numbered(station.layout).items(), key=lambda n: n[1].time_ns)
    rows = [
        (
            *(str(number), site_time(r.time_ns, station.site.utc_offset_h), r.instrument),
            *(r.gas.upper(), f"{r.span:.5f}", f"{r.offset:.5g}"),
            *("valves" if r.automatic else "hand", r.note),
        )
        for number, r in records
    ]
    header = ("No.", "Time", "Instrument", "Gas", "Span", "Offset", "By", "Note")
    return columns(header, rows) if rows else "There is no calibration record."
