"""What has been learned, and to which periods it applies."""

import math

import msgspec

from towerd.core.station import Station
from towerd.core.station.processing import Plane
from towerd.processing.instruments import LagWindow
from towerd.processing.measure import digest
from towerd.processing.raw.clean import instrument_of
from towerd.processing.statistics import Scalar, Statistics
from towerd.processing.trace.learning import Spectral

ALL_HUMIDITIES = -1

_LONGEST_LAG_S = 1000.0


class Response(msgspec.Struct, frozen=True, kw_only=True):
    curve: tuple[float, float, float]  # Sabbatini's eq. 39; only H2O has more than a constant
    rh_percent: tuple[float, float]  # the curve is not followed beyond what was seen
    ibrom_unstable: tuple[float, float] | None  # A1 and A2 of eq. 40
    ibrom_stable: tuple[float, float] | None
    spectra: int

    def cutoff_hz(self, rh_percent: float) -> float:
        rh = min(max(rh_percent, self.rh_percent[0]), self.rh_percent[1]) / 100
        return math.exp(self.curve[0] * rh**2 + self.curve[1] * rh + self.curve[2])


class Learned(msgspec.Struct, frozen=True, kw_only=True):
    """Each is by `topic`."""

    planes: dict[str, tuple[Plane, ...]] = {}
    lag_windows: dict[str, dict[int, LagWindow]] = {}  # and then by class of humidity
    responses: dict[str, Response] = {}
    trace: dict[str, Spectral] = {}

    def lag_window(self, topic: str, gas: str, rh_percent: float) -> LagWindow | None:
        if not (windows := self.lag_windows.get(topic)):
            return None
        wanted = humidity_class(gas, rh_percent)
        classes = sorted(windows.keys() - {ALL_HUMIDITIES})
        if wanted in windows or not classes:
            return windows.get(wanted) or windows[ALL_HUMIDITIES]
        # Lags grow with humidity, so the classes on either side bound one that was seldom seen.
        drier = [windows[each] for each in classes if each < wanted]
        moister = [windows[each] for each in classes if each > wanted]
        nominal_s = windows[min(classes, key=lambda each: abs(each - wanted))].nominal_s
        low_s = drier[-1].low_s if drier else -_LONGEST_LAG_S
        high_s = moister[0].high_s if moister else _LONGEST_LAG_S
        return LagWindow(min(low_s, nominal_s or 0), max(high_s, nominal_s or 0), nominal_s)


def humidity_class(gas: str, rh_percent: float) -> int:
    """The middle of one of nine classes, from 10 to 90 %."""
    return min(max(10 * round(rh_percent / 10), 10), 90) if gas == "h2o" else ALL_HUMIDITIES


def topic(statistics: Statistics, gas: Scalar | None, current: Station | None) -> str:
    """Names the sonic, or a gas of an analyser, together with the set-up in which it stood.

    A change of the site or the sonic makes all topics new; one of an analyser, only its own.
    """
    setup, sonic = statistics.station, statistics.wind.instrument
    names = (sonic, gas.instrument) if gas else (sonic,)
    concerns = ("site.", *(f"instruments.{name}." for name in names))
    changes = [
        change.start_ns
        for change in (current or statistics.whole_station).changes
        if change.start_ns <= statistics.start_ns
        and (not change.keys or any(key.startswith(concerns) for key in change.keys))
    ]
    geometry = [setup.site.canopy_height_m, setup.site.displacement_m, statistics.rate_hz]
    mountings = [_mounting(setup, name) for name in names]
    subject = f"{gas.instrument}.{gas.name}" if gas else sonic
    return f"{subject} {digest(changes, geometry, mountings)}"


def _mounting(setup: Station, name: str) -> list[object]:
    each = instrument_of(setup, name)
    apart = (each.separation_north_m, each.separation_east_m, each.separation_up_m)
    tube = (each.inlet.tube_length_m, each.inlet.tube_diameter_mm, each.inlet.flow_lpm)
    return [each.height_m, each.north_offset_deg, apart, tube]
