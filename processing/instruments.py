"""What the flux chain needs to know of an instrument, where the station file does not say."""

from functools import cache
from typing import NamedTuple

from towerd.core.station.instrument import Instrument
from towerd.core.station.mounting import Gas, Inlet
from towerd.core.station.valves import transit_s


class Model(NamedTuple):
    path_m: float
    response_s: float
    open_path: bool = False


class LagWindow(NamedTuple):
    low_s: float
    high_s: float
    nominal_s: float | None  # None if nothing is known of the inlet


# The longest fitting name wins.
_MODELS = {
    "hs": Model(0.125, 1 / 50),
    "hs100": Model(0.125, 1 / 100),
    "gillhs": Model(0.125, 1 / 50),
    "r3": Model(0.125, 1 / 50),
    "r3100": Model(0.125, 1 / 100),
    "wm": Model(0.125, 1 / 20),
    "windmaster": Model(0.125, 1 / 20),
    "gillwindmaster": Model(0.125, 1 / 20),
    "csat3": Model(0.115, 1 / 60),
    "li7200": Model(0.127, 0.1),
    "li7500": Model(0.127, 0.1, open_path=True),
    "li7700": Model(0.5, 0.1, open_path=True),
}
_OTHER_SONIC = Model(0.15, 1 / 50)
_OTHER_ANALYSER = Model(0.1, 0.1)
_STANDARD_KPA = 101.325


def family(instrument: Instrument) -> str:
    """Such as "li7200" for an LI-7200RS; empty for a model that is not known here."""
    return _family(instrument.model, instrument.driver)


@cache
def _family(model: str | None, driver: str | None) -> str:
    for name in (model, driver):
        plain = "".join(filter(str.isalnum, (name or "").lower()))
        plain = plain.removeprefix("gill") if name == model else plain
        if fitting := [known for known in _MODELS if plain.startswith(known)]:
            return max(fitting, key=len)
    return ""


def model_of(instrument: Instrument, is_sonic: bool = False) -> Model:
    usual = _MODELS.get(family(instrument), _OTHER_SONIC if is_sonic else _OTHER_ANALYSER)
    response_s = instrument.response_time_s
    if response_s is None:
        # A laser's cell is nearly evacuated, so its volume alone says little.
        cell_s = instrument.inlet.cell_pressure_kpa and turnover_s(instrument.inlet)
        response_s = max(usual.response_s, cell_s or 0.0)
    return Model(instrument.path_length_m or usual.path_m, response_s, usual.open_path)


def turnover_s(inlet: Inlet) -> float | None:
    """The time to renew the cell's air (Nemitz et al. 2018, eq. 2)."""
    if not (inlet.cell_volume_ml and inlet.flow_lpm):
        return None
    thinning = (inlet.cell_pressure_kpa or _STANDARD_KPA) / _STANDARD_KPA
    return inlet.cell_volume_ml / 1000 / (inlet.flow_lpm / 60) * thinning


def rank(instrument: Instrument, gas: str) -> int:
    """Among analysers of one gas the lowest gives the flux its plain name."""
    infrared = family(instrument) in ("li7200", "li7500")
    return 0 if infrared or gas not in ("co2", "h2o") else 1


def gas_settings(instrument: Instrument, gas: str) -> Gas:
    return next((each for name, each in instrument.gases.items() if name == gas), Gas())


def theoretical_lag_s(instrument: Instrument) -> float | None:
    """The time to flush the tube and the cell."""
    inlet = instrument.inlet
    if (tube_s := transit_s(inlet)) is None:
        return 0.0 if model_of(instrument).open_path else None
    return tube_s + (turnover_s(inlet) or 0.0)


def lag_window(instrument: Instrument, gas: str) -> LagWindow:
    """Wide by default, as a window that misses the lag loses flux."""
    given = gas_settings(instrument, gas)
    expected = (
        given.lag_s,
        *(each.lag_s for name, each in instrument.gases.items() if name != "h2o"),
        theoretical_lag_s(instrument),
        0.25
        if family(instrument) == "li7200" and (instrument.inlet.tube_length_m or 0) < 2
        else None,
    )
    nominal = next((lag for lag in expected if lag is not None), None)
    if nominal is None:
        low, high = -2.0, 20.0
    elif model_of(instrument).open_path:
        low, high = nominal - 1.5, nominal + 1.5
    else:
        low = nominal - max(2.0, nominal / 2)
        high = nominal + min(max(2.0, nominal), 20.0) * (2 if gas == "h2o" else 1)
    width = high - low
    if given.lag_min_s is not None:
        low, high = given.lag_min_s, high if high > given.lag_min_s else given.lag_min_s + width
    if given.lag_max_s is not None:
        high = given.lag_max_s
        low = low if low < high or given.lag_min_s is not None else high - width
    if given.lag_s is None and (given.lag_min_s, given.lag_max_s) != (None, None):
        nominal = nominal if nominal is not None and low <= nominal <= high else (low + high) / 2
    return LagWindow(low, high, nominal)
