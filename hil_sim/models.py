"""What each kind of instrument is like where the station file does not say."""

import re
from typing import Literal, NamedTuple

from towerd.core.station.instrument import Instrument
from towerd.core.station.sim import SimInstrument


class Model(NamedTuple):
    role: Literal["sonic", "closed path", "open path", "slow"]
    rate_hz: float
    gases: tuple[str, ...] = ()
    path_m: float = 0.0
    lag_s: float = 0.0
    response_s: float = 0.0
    cell_kpa: float | None = None  # None: a little below the air's
    cell_k: float | None = None  # None: a little above the air's


_SONIC = Model("sonic", 20, path_m=0.15)
_ANALYSER = Model("closed path", 10, lag_s=1.0, response_s=0.1)
_MODELS = {
    "gill-hs": _SONIC,
    "gill-windmaster": _SONIC,
    "li7200": Model("closed path", 20, ("co2", "h2o"), lag_s=0.25, response_s=0.06),
    "li7700": Model("open path", 20, ("ch4",), path_m=0.5),
    "aerodyne": _ANALYSER._replace(gases=("n2o", "ch4", "h2o"), cell_kpa=4.0, cell_k=296.0),
    "lgr": _ANALYSER._replace(gases=("ch4", "co2", "h2o"), cell_kpa=18.665, cell_k=298.0),
    "picarro": _ANALYSER._replace(gases=("co2", "ch4", "h2o"), cell_kpa=18.665, cell_k=318.15),
    "toa5": Model("slow", 1 / 60),
}


def model_of(name: str, instrument: Instrument, true: SimInstrument) -> Model:
    """An instrument without a driver is known by its gases, its `model`, its name or its height."""
    kind = instrument.driver or (instrument.model or "").lower().replace("-", "")[:6]
    if kind in _MODELS:
        model = _MODELS[kind]
    elif instrument.gases:
        model = Model("open path", 20, path_m=0.125) if kind == "li7500" else _ANALYSER
    elif not instrument.driver and (name == "sonic" or instrument.height_m):
        model = _SONIC
    else:
        model = Model("slow", 1)
    listed = (*getattr(instrument, "species", ()), *getattr(instrument, "columns", ()))
    gases = [gas for column in listed if (gas := gas_in(column))] or model.gases
    if kind == "lgr" and not listed and ("n2o" in instrument.gases or "n2o" in (true.format or "")):
        gases = ("ch4", "n2o", "h2o")
    return model._replace(
        rate_hz=true.rate_hz or instrument.rate_hz or model.rate_hz,
        gases=tuple(dict.fromkeys([*gases, *instrument.gases])),
    )


def gas_in(column: str) -> str | None:
    """The gas of a column such as "n2o_dry", "CO2_dry_sync" or "[CH4]d_ppm"."""
    found = re.match(r"\[?(co2|h2o|ch4|n2o|nh3|co)(?![a-z0-9])", column.lower())
    return found[1] if found else None
