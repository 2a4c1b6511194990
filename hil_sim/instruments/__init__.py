"""An emulator for each driver, written from the instruments' documents and real output."""

from towerd.core.errors import InputError
from towerd.hil_sim.instruments.aerodyne import Aerodyne
from towerd.hil_sim.instruments.emulator import Emulator
from towerd.hil_sim.instruments.gill_hs import GillHs
from towerd.hil_sim.instruments.lgr import Lgr
from towerd.hil_sim.instruments.li7200 import Li7200
from towerd.hil_sim.instruments.li7700 import Li7700
from towerd.hil_sim.instruments.modbus import Modbus
from towerd.hil_sim.instruments.picarro import Picarro
from towerd.hil_sim.instruments.toa5 import Toa5
from towerd.hil_sim.instruments.tsi import Tsi
from towerd.hil_sim.instruments.windmaster import WindMaster
from towerd.hil_sim.tower import Tower

EMULATORS: dict[str, type[Emulator]] = {
    "gill-hs": GillHs,
    "gill-windmaster": WindMaster,
    "li7200": Li7200,
    "li7700": Li7700,
    "aerodyne": Aerodyne,
    "lgr": Lgr,
    "picarro": Picarro,
    "tsi-flow": Tsi,
    "toa5": Toa5,
    "modbus": Modbus,
}


def emulated(tower: Tower) -> list[str]:
    """The names of the instruments that have an emulator."""
    return [name for name, each in tower.station.instruments.items() if each.driver in EMULATORS]


def emulator_for(tower: Tower, name: str) -> Emulator:
    if name not in emulated(tower):
        raise InputError(f"{tower.station.path}: the simulator cannot emulate instruments.{name}.")
    emulator = EMULATORS[tower.station.instruments[name].driver or ""](tower, name)
    emulator.check_baud()
    return emulator
