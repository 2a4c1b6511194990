"""What spectra teach of trace gases: response times, and the site's cospectral model."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from towerd.core.station import Station
from towerd.processing.spectral.response import Fit, fit_cospectra, fit_power_spectra
from towerd.processing.spectral.spectra import weighted_density
from towerd.processing.statistics import Array, Scalar, Statistics
from towerd.processing.trace import cospectral_model
from towerd.processing.trace.cospectral_model import SiteModel

Sums = Mapping[str, Mapping[Any, Array]]
Addition = tuple[str, Hashable, Array]  # a kind of sum, its class, and what to add

_ENSEMBLE_DAYS = 14  # Nemitz et al. 2018
_FEWEST_SPECTRA = 20
_WORST_FIT = 0.1  # the standard error of a response time, as a share of it
_HIGHEST_SHARE = 0.25  # of the analyser's rate; aliasing lifts the spectra above it


class Spectral(msgspec.Struct, frozen=True, kw_only=True):
    """Of one gas of one analyser."""

    power_response_s: float | None = None
    cospectral_response_s: float | None = None
    model: SiteModel | None = None


def ensemble_days(setup: Station) -> float:
    return min(setup.processing.learning_days or _ENSEMBLE_DAYS, _ENSEMBLE_DAYS)


def heat_sums(statistics: Statistics, stability: float) -> Iterator[Addition]:
    """For a period that is suited for spectra."""
    if statistics.temperature and any(gas.trace for gas in statistics.gases):
        hz, heat = statistics.frequencies_hz, statistics.temperature.cospectrum
        shape = weighted_density(heat / heat.sum(), hz, statistics.duration_s)
        n = np.where(hz <= _HIGHEST_SHARE * statistics.rate_hz, hz, np.nan)
        n *= statistics.height_m / np.linalg.norm(statistics.wind.mean)
        key = cospectral_model.stability_class(stability)
        yield "model", key, cospectral_model.sums(n, shape, stability)


def gas_sums(statistics: Statistics, gas: Scalar) -> Iterator[Addition]:
    """For such a period in which the gas's flux is large too."""
    if gas.trace and (heat := statistics.temperature):
        yield "trace spectra", 0, spectra(statistics, gas, heat, gas.trace.rate_hz)


def spectra(statistics: Statistics, gas: Scalar, heat: Scalar, own_rate_hz: float) -> Array:
    """Rows of: 1 in the bins that count, frequency, two power spectra and two cospectra."""
    hz = statistics.frequencies_hz
    used = hz <= _HIGHEST_SHARE * min(own_rate_hz, statistics.rate_hz)
    shapes = [
        weighted_density(binned / binned.sum(), hz, statistics.duration_s)
        for binned in (gas.power, heat.power, gas.cospectrum, heat.cospectrum)
    ]
    return np.where(used, [used, hz, *shapes], 0)


def means(total: Array) -> Array:
    """The rows of added `spectra` but the first, as means."""
    filled = total[0] > total[0].max() / 2
    return np.asarray(total[1:, filled] / total[0, filled])


def conclude(gas: Sums, sonic: Sums) -> Spectral:
    model = cospectral_model.fit_model(sonic["model"])
    total = gas["trace spectra"].get(0)
    if total is None or total[0].max() < _FEWEST_SPECTRA:
        return Spectral(model=model)
    hz, power, heat_power, cospectrum, heat_cospectrum = means(total)
    return Spectral(
        power_response_s=_if_sure(fit_power_spectra(hz, power, heat_power)),
        cospectral_response_s=_if_sure(fit_cospectra(hz, cospectrum, heat_cospectrum)),
        model=model,
    )


def _if_sure(fit: Fit | None) -> float | None:
    return fit.response_s if fit and fit.uncertainty_s <= _WORST_FIT * fit.response_s else None
