"""What spectra teach of trace gases: response times, and the site's cospectral model."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from towerd.core.station import Station
from towerd.processing.spectral.reference import undamped
from towerd.processing.spectral.response import Fit, fit_cospectra, fit_power_spectra
from towerd.processing.spectral.spectra import weighted_density
from towerd.processing.statistics import Array, Scalar, Statistics
from towerd.processing.trace import cospectral_model
from towerd.processing.trace.cospectral_model import SiteModel
from towerd.processing.trace.noise import noise_error

Sums = Mapping[str, Mapping[Any, Array]]
Addition = tuple[str, Hashable, Array]  # a kind of sum, its class, and what to add

_ENSEMBLE_DAYS = 14  # Nemitz et al. 2018
_FEWEST_SPECTRA = 20
_WORST_FIT = 0.1  # the standard error of a response time, as a share of it
_HARMLESS_S = 0.01  # such an error is accepted of any response time
_CLEAR_OF_NOISE = 30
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
        shape = _shape(heat, statistics)
        n = np.where(hz <= _HIGHEST_SHARE * statistics.rate_hz, hz, np.nan)
        n *= statistics.height_m / np.linalg.norm(statistics.wind.mean)
        key = cospectral_model.stability_class(stability)
        yield "model", key, cospectral_model.sums(n, shape, stability)


def gas_sums(statistics: Statistics, gas: Scalar) -> Iterator[Addition]:
    """For such a period in which the gas's flux is large too."""
    if gas.trace and (heat := statistics.temperature):
        rows = spectra(statistics, gas, heat, gas.trace.rate_hz)
        yield "trace spectra", "power", rows
        # They were taken at the largest covariance, where noise passes for small eddies.
        noise = noise_error(gas.trace.noise_sd, statistics.wind.power.sum() ** 0.5, gas.samples)
        if not _CLEAR_OF_NOISE * noise > abs(gas.cospectrum.sum()):
            yield "trace spectra", "cospectra", rows


def spectra(statistics: Statistics, gas: Scalar, heat: Scalar, own_rate_hz: float) -> Array:
    """Rows of: 1 in the bins that count, frequency, two power spectra and two cospectra."""
    hz = statistics.frequencies_hz
    used = hz <= _HIGHEST_SHARE * min(own_rate_hz, statistics.rate_hz)
    binned = (gas.power, undamped(heat.power, statistics), gas.cospectrum, heat.cospectrum)
    return np.where(used, [used, hz, *(_shape(each, statistics) for each in binned)], 0)


def _shape(binned: Array, statistics: Statistics) -> Array:
    """Not over the plain sum, which is near zero where large eddies of either sign cancel."""
    whole = np.copysign(np.abs(binned).sum(), binned[statistics.frequencies_hz > 0.01].sum())
    return weighted_density(binned / whole, statistics.frequencies_hz, statistics.duration_s)


def means(total: Array) -> Array:
    """The rows of added `spectra` but the first, as means."""
    filled = total[0] > total[0].max() / 2
    return np.asarray(total[1:, filled] / total[0, filled])


def conclude(gas: Sums, sonic: Sums) -> Spectral:
    found = {}
    for kind, total in gas["trace spectra"].items():
        hz, power, heat_power, cospectrum, heat_cospectrum = means(total)
        if kind == "power":
            fit = fit_power_spectra(hz, power, heat_power)
        else:
            fit = fit_cospectra(hz, cospectrum, heat_cospectrum)
        if fit and total[0].max() >= _FEWEST_SPECTRA and _is_sure(fit):
            found[kind] = fit.response_s
    return Spectral(
        power_response_s=found.get("power"),
        cospectral_response_s=found.get("cospectra"),
        model=cospectral_model.fit_model(sonic["model"]),
    )


def _is_sure(fit: Fit) -> bool:
    return fit.uncertainty_s <= max(_WORST_FIT * fit.response_s, _HARMLESS_S)
