"""A scenario: a file that lists faults on a timeline."""

from pathlib import Path

from towerd.core.errors import InputError, require_format, suggestion
from towerd.core.station.convert import Mistakes, read_section
from towerd.core.station.load import parse_toml, read_text
from towerd.core.station.section import Positive, Section
from towerd.hil_sim.faults import KINDS, Fault
from towerd.hil_sim.instruments import emulated
from towerd.hil_sim.time_server import simulated_servers
from towerd.hil_sim.tower import Tower

FORMAT_VERSION = 1
_SHIPPED = Path(__file__).with_name("scenarios")


class Scenario(Section, frozen=True, kw_only=True):
    format_version: int = FORMAT_VERSION
    description: str = ""
    duration_s: Positive
    faults: tuple[Fault, ...] = ()


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def load_scenario(name: str) -> Scenario:
    """By the name of a shipped one, or the path of a file."""
    path = shipped().get(name, Path(name))
    if not path.is_file():
        raise InputError(f"{name} is no file and no scenario. {suggestion(name, shipped())}")
    table = parse_toml(read_text(path), path)
    try:
        if isinstance(version := table.get("format_version"), int):
            require_format(path, version, FORMAT_VERSION)
        scenario = read_section(Scenario, table, path.parent)
    except Mistakes as found:
        raise InputError("\n".join(f"{path}: {mistake}" for mistake in found.mistakes)) from None
    for place, fault in enumerate(scenario.faults, 1):
        if fault.at_s >= scenario.duration_s:
            raise InputError(f"{path}: faults[{place}].at_s is after the end. Raise duration_s.")
    return scenario


def check_faults(faults: tuple[Fault, ...], tower: Tower, mode: str, roles: list[str]) -> None:
    """Refuse a fault that would strike nothing. `mode` is "ports", "daemon" or "virtual"."""
    instruments = emulated(tower)
    targets = {
        "link": [*instruments, *tower.station.valves],
        "instrument": instruments,
        "analyser": list(tower.inlets),
        "daemon": roles,
    }
    for place, fault in enumerate(faults, 1):
        kind, where = KINDS[fault.kind], f"faults[{place}] ({fault.kind})"
        if mode not in kind.modes:
            ways = {"ports": "real time", "daemon": "--daemon", "virtual": "--virtual"}
            raise InputError(f"{where} needs {' or '.join(ways[each] for each in kind.modes)}.")
        if fault.kind == "copy_outage" and not tower.station.data.copy_to:
            raise InputError(f"{where} needs a folder to take away. Set data.copy_to.")
        if fault.kind.startswith("ntp_") and not simulated_servers(tower.station):
            fix = 'Add one such as "127.0.0.1:12300" to time.ntp_servers.'
            raise InputError(f"{where} needs a simulated time server. {fix}")
        if kind.strikes not in targets:
            if fault.target:
                raise InputError(f"{where} strikes the whole host. Remove its target.")
        elif not (choices := targets[kind.strikes]):
            raise InputError(f"{where} strikes an {kind.strikes}, and the station has none.")
        elif fault.target and fault.target not in choices:
            fix = suggestion(fault.target, choices)
            raise InputError(f'{where} cannot strike "{fault.target}". {fix}')
