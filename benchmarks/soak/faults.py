"""Faults drawn by a seed. They come one at a time, so that each loss has one cause."""

import itertools
import random
from collections.abc import Iterator

from towerd.core.station import Station
from towerd.daemon.roles import roles
from towerd.hil_sim.faults import Fault

_OF_LINKS = ("unplug", "restart", "stall", "garbage", "cut_records", "diagnostic", "clock_step")
_OF_HOST = {
    "real": ("full_disk", "power_cut", "copy_outage", "ntp_offset", "ntp_silence", "ntp_zeros"),
    "days": ("power_cut", "leap_second", "host_clock_step"),
}
_EVERY_S = {"real": 75, "days": 7200}
_LONGEST_S = {"real": 15, "days": 600}
_LONGEST_STALL_S = 12
_QUIET_S = 45  # at the start and the end, and between two faults


def draw_faults(station: Station, soak: str, duration_s: float, seed: int) -> list[Fault]:
    chance = random.Random(seed)
    faults = [Fault(kind="batching", for_s=86_400), Fault(kind="lost_records")]
    for name in station.instruments:
        faults.append(Fault(kind="drift", target=name, value=chance.uniform(-200, 200)))
    every_s, longest_s = _EVERY_S[soak], _LONGEST_S[soak]
    slots_s = range(_QUIET_S, round(duration_s) - every_s, every_s)
    for slot_s, (kind, target) in zip(slots_s, _dealt(station, soak, chance), strict=False):
        at_s = slot_s + chance.uniform(0, every_s - longest_s - _QUIET_S)
        for_s, value = 2 * (longest_s / 2) ** chance.random(), None
        if kind == "stall":
            for_s = chance.uniform(1, _LONGEST_STALL_S)
        elif kind == "kill":
            for_s = 1  # only for so long, and 2 s more, may a driver's records be missing
        elif kind == "host_clock_step":
            value = chance.uniform(-5, 5)
        elif kind in ("leap_second", "clock_step"):
            for_s = duration_s
        elif kind.startswith("ntp_") or kind == "copy_outage":
            for_s = 300 if kind == "copy_outage" else 90  # each is looked at once a minute
        faults.append(Fault(kind=kind, target=target, at_s=at_s, for_s=for_s, value=value))
    return faults


def _dealt(station: Station, soak: str, chance: random.Random) -> Iterator[tuple[str, str | None]]:
    """From shuffled packs, so that every kind comes up."""
    while True:
        pack: list[tuple[str, str | None]] = [(kind, None) for kind in _OF_HOST[soak]]
        for kind in itertools.chain(_OF_LINKS, _OF_LINKS):
            pack.append((kind, chance.choice(list(station.instruments))))
        pack.append(("unplug", chance.choice(list(station.valves))))
        if soak == "real":
            pack += [("kill", role) for role in ("supervisor", "worker", *roles(station))]
        chance.shuffle(pack)
        yield from pack
