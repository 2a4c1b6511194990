"""Step 10.5: one factor for each flux, by the best method that is at hand."""

import math
from typing import NamedTuple

import numpy as np

from towerd.core.station.mounting import Detrending
from towerd.processing.instruments import model_of
from towerd.processing.learning.learned import Response
from towerd.processing.raw.clean import instrument_of
from towerd.processing.spectral import analytic, in_situ
from towerd.processing.spectral.analytic import FREQUENCIES_HZ, correction_factor
from towerd.processing.spectral.separation import crosswind_m, separation_factor
from towerd.processing.statistics import Array, Scalar, Statistics

_CALM_M_S = 0.05  # the models divide by the wind speed
_PLAUSIBLE = (0.98, 10.0)  # of a factor from one period's heat cospectrum


class Factor(NamedTuple):
    value: float
    method: str
    cutoff_hz: float = math.nan


class Corrector:
    def __init__(self, statistics: Statistics, wind_m_s: float) -> None:
        self._statistics, self._station = statistics, statistics.station
        self._settings = self._station.processing
        self._wind_m_s = max(wind_m_s, _CALM_M_S)
        self._cycles_per_m = FREQUENCIES_HZ / self._wind_m_s
        self.n = self._cycles_per_m * statistics.height_m
        sonic = model_of(instrument_of(self._station, statistics.wind.instrument), is_sonic=True)
        self._w = self._heat = np.ones(len(FREQUENCIES_HZ))
        self._momentum = self._w
        if self._settings.low_pass != "none":
            path = np.sqrt(analytic.wind_path(self._cycles_per_m * sonic.path_m))
            self._w = analytic.response(FREQUENCIES_HZ, sonic.response_s) * path
            self._momentum = self._w * path
            self._heat = self._w * np.sqrt(analytic.scalar_path(self._cycles_per_m * sonic.path_m))

    def momentum(self, stability: float, detrending: Detrending) -> float:
        cospectrum = analytic.momentum_cospectrum(self.n, stability)
        return correction_factor(cospectrum, self._high_pass(detrending) * self._momentum)

    def heat(self, stability: float, detrending: Detrending) -> float:
        """Eq. 37."""
        return correction_factor(self.model(stability), self._high_pass(detrending) * self._heat)

    def model(self, stability: float) -> Array:
        return analytic.scalar_cospectrum(self.n, stability)

    def gas(
        self,
        gas: Scalar,
        stability: float,
        detrending: Detrending,
        learned: Response | None,
        large_fluxes: bool,
    ) -> Factor:
        if self._settings.low_pass == "none":
            return Factor(self.heat(stability, detrending), "none")
        if learned is None or self._settings.low_pass == "analytic":
            kept = self.analytic_transfer(gas, detrending)
            return Factor(correction_factor(self.model(stability), kept), "analytic")
        low_pass = self._in_situ(learned, stability, large_fluxes)
        return low_pass._replace(
            value=low_pass.value * self.beyond_response(gas, stability, detrending)
        )

    def beyond_response(self, gas: Scalar, stability: float, detrending: Detrending) -> float:
        """Detrending, the sonic's damping of w, and the distance between the two."""
        analyser = instrument_of(self._station, gas.instrument)
        across_m = crosswind_m(
            analyser.separation_north_m,
            analyser.separation_east_m,
            self._statistics.wind.direction_deg,
        )
        height_m = self._statistics.height_m
        apart = separation_factor(across_m, analyser.separation_up_m, height_m, stability)
        kept = self.before_analyser(detrending, only_w=True)
        return correction_factor(self.model(stability), kept) * apart

    def _in_situ(self, learned: Response, stability: float, large_fluxes: bool) -> Factor:
        statistics = self._statistics
        cutoff_hz = learned.cutoff_hz(statistics.air.rh_percent)
        if large_fluxes and statistics.temperature:
            heat = statistics.temperature.cospectrum
            factor = in_situ.low_pass_factor(statistics.frequencies_hz, heat, cutoff_hz)
            if _PLAUSIBLE[0] <= factor <= _PLAUSIBLE[1]:
                return Factor(factor, "fratini", cutoff_hz)
        if fitted := learned.ibrom_stable if stability > 0 else learned.ibrom_unstable:
            return Factor(
                in_situ.ibrom_factor(*fitted, self._wind_m_s, cutoff_hz), "ibrom", cutoff_hz
            )
        factor = in_situ.low_pass_factor(FREQUENCIES_HZ, self.model(stability), cutoff_hz)
        return Factor(factor, "cutoff-model", cutoff_hz)

    def _high_pass(self, detrending: Detrending) -> Array:
        if not self._settings.high_pass:
            return np.ones(len(FREQUENCIES_HZ))
        duration_s, running_s = self._statistics.duration_s, self._settings.running_mean_s
        return analytic.high_pass(FREQUENCIES_HZ, detrending, duration_s, running_s)

    def analytic_transfer(self, gas: Scalar, detrending: Detrending) -> Array:
        return np.asarray(self._high_pass(detrending) * self._w * self._analyser(gas))

    def before_analyser(self, detrending: Detrending, only_w: bool) -> Array:
        """What detrending and the sonic keep, of w alone or also of the temperature."""
        return np.asarray(self._high_pass(detrending) * (self._w if only_w else self._heat))

    def _analyser(self, gas: Scalar) -> Array:
        analyser, cycles = instrument_of(self._station, gas.instrument), self._cycles_per_m
        apart_m = math.hypot(analyser.separation_north_m, analyser.separation_east_m)
        kept = analytic.response(FREQUENCIES_HZ, model_of(analyser).response_s)
        kept *= analytic.separation(cycles * apart_m)
        kept *= analytic.separation(cycles * abs(analyser.separation_up_m))
        return np.asarray(kept * self.path_and_tube(gas))

    def path_and_tube(self, gas: Scalar) -> Array:
        analyser = instrument_of(self._station, gas.instrument)
        inlet, path_m = analyser.inlet, model_of(analyser).path_m
        kept: Array = np.sqrt(analytic.scalar_path(self._cycles_per_m * path_m))
        if inlet.tube_length_m and inlet.tube_diameter_mm and gas.flow_lpm:
            kept *= analytic.tube(
                FREQUENCIES_HZ,
                gas.name,
                inlet.tube_length_m,
                inlet.tube_diameter_mm,
                gas.flow_lpm,
                self._statistics.air.temperature_k,
            )
        return kept
