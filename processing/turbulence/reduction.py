"""Steps 6, 7 and 10.1: from clean series to the statistics that are kept of them."""

from typing import NamedTuple

import numpy as np

from towerd.core.periods import SECOND_NS
from towerd.core.station import Station
from towerd.core.station.mounting import Detrending
from towerd.processing.instruments import LagWindow, gas_settings, lag_window
from towerd.processing.period import Period
from towerd.processing.raw.clean import LEAST_SHARE, Channel, Clean, instrument_of
from towerd.processing.raw.steadiness import wind_change_percent
from towerd.processing.raw.usable import mean_of
from towerd.processing.spectral import spectra
from towerd.processing.statistics import Array, Scalar, TraceRecord, Wind
from towerd.processing.trace.record import is_recorded, make_record
from towerd.processing.turbulence import covariance, random_error
from towerd.processing.turbulence.air import ZERO_CELSIUS_K
from towerd.processing.turbulence.detrending import fluctuations
from towerd.processing.turbulence.lags import maximise
from towerd.processing.turbulence.rotation import direction_deg, double_rotation

_ALL = slice(None)


class DetrendedWind(NamedTuple):
    unrotated: Array
    blocks: covariance.WindBlocks
    along: Array  # after double rotation, as the rest
    w: Array
    transformed: random_error.Transformed


class Reduction:
    """Holds what all scalars of a period need of its wind."""

    def __init__(self, period: Period, station: Station, data: Clean, yearly: bool) -> None:
        self._period, self._station, self._data, self._yearly = period, station, data, yearly
        self._settings = station.processing
        self._mean = np.array([mean_of(component) for component in data.wind])
        self._rotation = double_rotation(self._mean)
        self._reach = min(
            round(self._settings.error_window_s * period.rate_hz), period.samples // 2
        )
        self._most_lags = max((len(self._lags(gas)) for gas in data.gases), default=1)
        self._winds: dict[Detrending, DetrendedWind] = {}
        self._spectra = spectra.Analyser(period.samples, period.rate_hz)
        self._w_waves = self._spectra.waves(self.detrended_wind(self._settings.detrending).w)
        self.frequencies_hz = self._spectra.frequencies_hz

    def detrended_wind(self, method: Detrending) -> DetrendedWind:
        if method not in self._winds:
            wind = np.array([self._detrended(each, _ALL, method) for each in self._data.wind])
            along, _, w = self._rotation.astype(np.float32) @ wind
            blocks = covariance.WindBlocks(wind, self._most_lags)
            transformed = random_error.transform(w, self._reach)
            self._winds[method] = DetrendedWind(wind, blocks, along, w, transformed)
        return self._winds[method]

    def wind(self, height_m: float) -> Wind:
        data, chosen = self._data, self.detrended_wind(self._settings.detrending)
        winds = {
            each: self.detrended_wind(each) for each in self._methods(self._settings.detrending)
        }
        samples = chosen.transformed.samples
        return Wind(
            instrument=data.sonic,
            height_m=height_m,
            samples=samples,
            mean=self._mean,
            direction_deg=float(direction_deg(self._mean[0], self._mean[1], data.bearing_deg)),
            covariances={m: covariance.wind_covariance(w.unrotated) for m, w in winds.items()},
            parts=covariance.wind_parts(winds["block"].unrotated),
            errors={m: self._error(w, w.along, samples) for m, w in winds.items()},
            quality=data.wind_quality,
            power=self._spectra.binned(self._w_waves, self._w_waves),
            cospectrum=self._spectra.binned(self._w_waves, self._spectra.waves(chosen.along)),
            change_percent=wind_change_percent(data.wind[0], data.wind[1]),
        )

    def scalar(self, channel: Channel) -> Scalar | None:
        """None if too few of its samples have a partner in the wind."""
        period, lags = self._period, self._lags(channel)
        instrument = instrument_of(self._station, channel.instrument)
        chosen = gas_settings(instrument, channel.name).detrending or self._settings.detrending
        if (mean := mean_of(channel.values[period.inside])) is None:
            return None
        series = {
            m: self._detrended(channel.values, period.inside, m) for m in self._methods(chosen)
        }
        lagged = {
            m: self.detrended_wind(m).blocks.with_scalar(values, period.margin + lags[0], len(lags))
            for m, values in series.items()
        }
        searched, lags_s = lagged[searched_in(chosen)], lags / period.rate_hz
        nominal_s = self._window(channel).nominal_s
        lag = maximise(lags_s, self._rotation[2] @ searched.whole, nominal_s)
        if (pairs := int(searched.pairs[lag.position])) < LEAST_SHARE / 2 * period.samples:
            return None
        aligned = {m: self.aligned(values, lags[lag.position]) for m, values in series.items()}
        waves = self._spectra.waves(aligned[chosen])
        own = self._data.series[channel.instrument]
        return Scalar(
            instrument=channel.instrument,
            name=channel.name,
            form=channel.form,
            samples=pairs,
            mean=mean,
            variances={m: _variance(values) for m, values in aligned.items()},
            quality=channel.quality,
            detrending=chosen,
            lags_s=lags_s,
            covariances={m: found.whole for m, found in lagged.items()},
            parts=searched.parts,
            nominal_lag_s=nominal_s,
            rate_hz=self._own_rate_hz(channel.instrument),
            flow_lpm=self._flow_lpm(channel.instrument),
            signal_strength=mean_of(own.get("signal_strength")),
            peak_lag_s=float(lags_s[lag.position]) if lag.source == "maximisation" else None,
            errors={m: self._error(self.detrended_wind(m), x, pairs) for m, x in aligned.items()},
            power=self._spectra.binned(waves, waves),
            cospectrum=self._spectra.binned(self._w_waves, waves),
            trace=self._trace(channel, lags, chosen, aligned[chosen], pairs),
        )

    def _trace(
        self, channel: Channel, lags: Array, method: Detrending, aligned: Array, pairs: int
    ) -> TraceRecord | None:
        data, period, wind = self._data, self._period, self.detrended_wind(method)
        if not is_recorded(channel, data.gases, self._station):
            return None
        heat = [data.temperature.values[period.inside]] if data.temperature else []
        transformed = random_error.transform(aligned, self._reach)
        return make_record(
            period,
            self._station,
            channel,
            np.array([wind.w, *heat], float),
            lags,
            random_error.cross_covariance(wind.transformed, transformed, pairs),
        )

    def aligned(self, values: Array, lag: int) -> Array:
        """A series with margins, moved back by a lag in samples, beside the wind."""
        first, samples = self._period.margin + lag, self._period.samples
        if 0 <= first <= len(values) - samples:
            return values[first : first + samples]
        padded = np.pad(values, abs(lag), constant_values=np.nan)
        return padded[first + abs(lag) :][:samples]

    def _detrended(self, values: Array, inside: slice, method: Detrending) -> Array:
        time_constant = self._settings.running_mean_s * self._period.rate_hz
        return fluctuations(values, inside, method, time_constant)

    def _methods(self, chosen: Detrending) -> list[Detrending]:
        methods: list[Detrending] = ["block", chosen, "linear" if self._yearly else chosen]
        return list(dict.fromkeys(methods))

    def _window(self, channel: Channel) -> LagWindow:
        instrument = instrument_of(self._station, channel.instrument)
        if channel.name == "t_sonic":
            return LagWindow(0.0, 0.0, 0.0)
        window = lag_window(instrument, channel.name)
        if window.nominal_s is None and channel.form == "density":
            return LagWindow(-2.0, 2.0, 0.0)  # an open path of unknown model
        return window

    def _lags(self, channel: Channel) -> Array:
        low_s, high_s, _ = self._window(channel)
        rate_hz = self._period.rate_hz
        return np.arange(round(low_s * rate_hz), round(high_s * rate_hz) + 1)

    def _error(self, wind: DetrendedWind, values: Array, pairs: int) -> float:
        transformed = random_error.transform(values, self._reach)
        return random_error.finkelstein_sims(wind.transformed, transformed, pairs)

    def _own_rate_hz(self, name: str) -> float:
        own = self._period.own_samples.get(name)
        if own is not None and len(own.time) > 100:
            return float(100 * SECOND_NS / np.median(np.diff(own.time[::100])))
        return min(instrument_of(self._station, name).rate_hz or np.inf, self._period.rate_hz)

    def _flow_lpm(self, name: str) -> float | None:
        """As measured, at the air's temperature and pressure, or else as stated."""
        inlet, air = instrument_of(self._station, name).inlet, self._data.air
        meter = self._data.series.get(inlet.flow_meter or name, {})
        standard = mean_of(meter.get("flow_standard")) or 0.0
        expansion = air.temperature_k / ZERO_CELSIUS_K * 101.325 / air.pressure_kpa
        measured = mean_of(meter.get("flow")) or standard * expansion
        # An analyser without a flow module reports none.
        return measured if measured > 0.1 else inlet.flow_lpm


def searched_in(detrending: Detrending) -> Detrending:
    """Lags and stationarity are judged before detrending, unless the analyser itself drifts."""
    return "running-mean" if detrending == "running-mean" else "block"


def _variance(values: Array) -> float:
    missing = np.isnan(values)
    return float((values[~missing] if missing.any() else values).var())
