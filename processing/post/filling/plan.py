"""The drivers and methods for a flux: those of the station file, or else what suits the gas."""

from typing import NamedTuple

import numpy as np

from towerd.core.errors import InputError, TowerdError, suggestion
from towerd.core.station.post import Post
from towerd.processing.post import management
from towerd.processing.post.filling import learned
from towerd.processing.post.filling.context import METEO_LIMITS, Context
from towerd.processing.post.filling.methods import METHODS, needs_learning
from towerd.processing.post.fluxes import KINDS, Kind
from towerd.processing.post.record import Remarks
from towerd.processing.post.weather import Weather

_USUAL_DRIVERS = (
    *("SW_IN", "TA", "VPD", "TS", "SWC", "WTD", "P"),
    *("DAYS_SINCE_RAIN", "DAYS_SINCE_FERT", "DAYS_SINCE_DISTURBANCE"),
)
_MOST_DEPTHS = 6
_QUICK = ("mds", "lookup", "diurnal", "linear")


class Plan(NamedTuple):
    method: str  # or "auto"
    candidates: tuple[str, ...]  # the preferred first
    context: Context


def plan(
    kind: Kind,
    weather: Weather,
    depths: list[str],
    events: list[management.Event],
    post: Post,
    remarks: Remarks,
) -> Plan:
    settings, grid = kind.settings(post), weather.grid
    for key in ("drivers", "similar"):
        for name in getattr(settings, key) or ():
            _check_driver(name, f"post.fluxes.{kind.name}.{key}", kind, weather)
    similar = settings.similar or _usual_limits(kind, weather)
    if "SW_IN_POT" in similar and not settings.similar:
        remarks.warnings.append(
            f"There is no SW_IN, so MDS cannot tell cloud from sun for {kind.name}. "
            "Join the radiation with --meteo."
        )
    drivers = settings.drivers
    if drivers is None:
        usual = [*_USUAL_DRIVERS, *depths[:_MOST_DEPTHS], *("USTAR", "PA") * kind.episodic]
        drivers = (*(name for name in usual if _mostly_known(name, weather)),)
        drivers += ("SW_IN_POT",) * ("SW_IN" not in drivers)
    context = Context(
        kind.name,
        grid,
        {name: weather.complete(name) for name in drivers},
        {name: (weather.measured[name], limit) for name, limit in similar.items()},
        management.event_rows(events, grid),
        management.event_rows(events, grid, "disturbance"),
        post.event_days,
        settings.window_days,
        post.seed,
    )
    return Plan(*_methods(kind, post, remarks), context)


def _check_driver(name: str, key: str, kind: Kind, weather: Weather) -> None:
    if name.upper().startswith((kind.name + "_", kind.turbulent + "_")) or name.upper() in (
        kind.name,
        kind.turbulent,
    ):
        raise InputError(f"{key} names {name}, which holds the flux itself. Remove it.")
    if name not in weather.measured:
        known = set(weather.measured) - {each.name for each in KINDS}
        raise InputError(f"{key} names {name}, which no table has. {suggestion(name, known)}")


def _mostly_known(name: str, weather: Weather) -> bool:
    return name in weather.measured and np.isfinite(weather.measured[name]).mean() >= 0.5


def _usual_limits(kind: Kind, weather: Weather) -> dict[str, float]:
    """For N2O and CH4, the drivers that did best in RINGO D3.5, sections 8.2 and 8.3."""

    def known(limits: dict[str, float]) -> dict[str, float]:
        return {name: limit for name, limit in limits.items() if _mostly_known(name, weather)}

    if kind.name == "FN2O" and len(soil := known({"SWC": 1.6, "TS": 1.4})) == 2:
        return soil | (known({"DAYS_SINCE_FERT": 2.4}) or known({"VPD": 2.11}))
    if kind.name == "FCH4" and _mostly_known("TS", weather):
        table = weather.measured.get("WTD", np.zeros(1))
        twentieth = float(np.nanmax(table) - np.nanmin(table)) / 20 or 1.0
        return known({"TS": 1.4, "WTD": twentieth, "USTAR": 0.1})
    meteo = {name: limit for name, limit in METEO_LIMITS.items() if name in weather.measured}
    return meteo if "SW_IN" in meteo else {"SW_IN_POT": METEO_LIMITS["SW_IN"], **meteo}


def _methods(kind: Kind, post: Post, remarks: Remarks) -> tuple[str, tuple[str, ...]]:
    settings = kind.settings(post)
    choosing = kind.episodic or bool(settings.candidates)
    method: str = settings.method or ("auto" if choosing else "mds")
    usual = tuple(METHODS) if method == "auto" else _QUICK
    candidates = usual if settings.candidates is None else settings.candidates
    candidates = tuple(dict.fromkeys(candidates if method == "auto" else (method, *candidates)))
    if not candidates:
        raise InputError(
            f"post.fluxes.{kind.name}.candidates is empty. Set a method, or list some."
        )
    learning = [name for name in candidates if needs_learning(name, kind.name)]
    if learning and not learned.available():
        problem = f"Filling {kind.name} by {', '.join(learning)} needs scikit-learn"
        if method != "auto" or settings.candidates:
            raise TowerdError(f"{problem}. {learned.INSTALL}")
        remarks.warnings.append(f"{problem}, so a simpler method is chosen. {learned.INSTALL}")
        candidates = tuple(name for name in candidates if name not in learning)
    return method, candidates
