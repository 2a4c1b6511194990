"""The little of each period that the choice of lags needs, and each gas's response time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from towerd.core import reference
from towerd.core.station import Station
from towerd.core.station.instrument import Instrument
from towerd.core.station.valves import transit_s
from towerd.processing.instruments import gas_settings, model_of
from towerd.processing.learning.learned import topic
from towerd.processing.raw.clean import instrument_of
from towerd.processing.statistics import Array, Form, Scalar, Statistics
from towerd.processing.trace import noise
from towerd.processing.trace.learning import Spectral
from towerd.processing.trace.open_path import is_open_path_methane
from towerd.processing.turbulence.lags import nearest
from towerd.processing.turbulence.rotation import double_rotation

_CALM_M_S = 0.5  # in less wind, gusts carry the air from the sonic to the inlet


@dataclass(slots=True, kw_only=True)
class Clue:
    """One gas of one analyser in one period."""

    end_ns: int
    time_s: float  # of the period's middle
    instrument: str
    gas: str
    form: Form
    topic: str
    setup: Station
    rate_hz: float
    first_lag: int  # in samples
    window: int  # the number of lags
    scores: Array
    heat_sign: float
    bootstrap: tuple[int, int, int] | None
    separation_s: float
    flow_lpm: float  # NaN unless it was measured
    nominal_s: float
    detected_s: float  # the lag of a largest covariance that is above the noise, or NaN

    @property
    def analyser(self) -> Instrument:
        return instrument_of(self.setup, self.instrument)


class Response(NamedTuple):
    time_s: float
    source: str


def lag_order(setup: Station) -> str:
    settings = setup.processing
    return settings.trace.lag or ("maximisation" if settings.lag == "maximisation" else "ringo")


def clues_of(statistics: Statistics, current: Station | None) -> Iterator[Clue]:
    setup, wind, heat = statistics.station, statistics.wind, statistics.temperature
    for gas in statistics.gases:
        if gas.trace is None:
            continue
        analyser = instrument_of(setup, gas.instrument)
        stated_lpm = analyser.inlet.flow_lpm
        yield Clue(
            end_ns=statistics.end_ns,
            time_s=(statistics.start_ns + statistics.end_ns) / 2e9,
            instrument=gas.instrument,
            gas=gas.name,
            form=gas.form,
            topic=topic(statistics, gas, current),
            setup=setup,
            rate_hz=statistics.rate_hz,
            first_lag=round(gas.lags_s[0] * statistics.rate_hz),
            window=len(gas.lags_s),
            scores=gas.trace.scores.astype(np.float16),
            heat_sign=math.copysign(1, heat.cospectrum.sum()) if heat else 0.0,
            bootstrap=gas.trace.bootstrap,
            separation_s=reference.separation_s(
                analyser.separation_north_m,
                analyser.separation_east_m,
                max(math.hypot(*wind.mean), _CALM_M_S),
                wind.direction_deg,
            ),
            flow_lpm=gas.flow_lpm if gas.flow_lpm not in (None, stated_lpm) else math.nan,
            nominal_s=math.nan if gas.nominal_lag_s is None else gas.nominal_lag_s,
            detected_s=_detected_s(statistics, gas) if lag_order(setup) == "nemitz" else math.nan,
        )


def _detected_s(statistics: Statistics, gas: Scalar) -> float:
    """Steps 1 to 3 of Nemitz's order."""
    if gas.peak_lag_s is None:
        return math.nan
    up = double_rotation(statistics.wind.mean)[2]
    covariance = up @ gas.covariances[gas.detrending][:, nearest(gas.lags_s, gas.peak_lag_s)]
    error = covariance_noise(statistics, gas, up)
    limit = noise.DETECTION_SIGMAS * (gas.errors[gas.detrending] if math.isnan(error) else error)
    return gas.peak_lag_s if abs(covariance) > limit else math.nan


def covariance_noise(statistics: Statistics, gas: Scalar, up: Array) -> float:
    """The error that the analyser's noise gives the covariance. Only its own samples count."""
    assert gas.trace
    w_sd = math.sqrt(max(up @ statistics.wind.covariances["block"] @ up, 0))
    samples = gas.samples * min(gas.trace.rate_hz / statistics.rate_hz, 1)
    return noise.noise_error(gas.trace.noise_sd, w_sd, samples)


def tube_lag_s(clue: Clue) -> float:
    """At the measured flow if there is one. NaN if the station file gives the lag itself."""
    analyser = clue.analyser
    stated = [
        gas_settings(analyser, clue.gas),
        *(x for g, x in analyser.gases.items() if g != "h2o"),
    ]
    if any(each.lag_s is not None for each in stated):
        return math.nan
    if model_of(analyser).open_path:
        return 0.0
    inlet = analyser.inlet
    if math.isfinite(clue.flow_lpm):
        inlet = replace(inlet, flow_lpm=clue.flow_lpm)
    return transit_s(inlet) or math.nan


def response_of(
    clue: Clue, proxies: Sequence[Clue], learned: Mapping[str, Spectral], tested_s: float
) -> Response:
    """From the first source in the station file's order that has one.

    An open path is corrected analytically (Nemitz et al. 2018, appendix): its spectra are largely
    those of the air's density.
    """
    own, settings = learned.get(clue.topic, Spectral()), clue.setup.processing
    others = (learned.get(each.topic, Spectral()).power_response_s for each in proxies)
    offers = {
        "power-spectra": own.power_response_s,
        "cospectra": own.cospectral_response_s,
        "proxy": next(filter(None, others), None),
        "reference-gas": tested_s if math.isfinite(tested_s) else None,
    }
    in_situ = settings.low_pass == "in-situ" and not is_open_path_methane(clue.gas, clue.form)
    for source in settings.trace.response if in_situ else ():
        if time_s := offers[source]:
            return Response(time_s, source)
    return Response(model_of(clue.analyser).response_s, "stated")
