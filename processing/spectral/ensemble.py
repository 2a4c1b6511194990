"""Mean spectra and cospectra of many periods, for plots."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from towerd.processing.learning.evidence import has_large_flux, suited_for_spectra
from towerd.processing.spectral.spectra import weighted_density
from towerd.processing.statistics import Array, Scalar, Statistics, Wind


class Ensemble(NamedTuple):
    frequencies_hz: Array
    spectrum: Array  # f S(f) over the variance
    cospectrum: Array  # f Co(f) over the covariance with w; for "w" itself, that with u
    periods: int


def mean_spectra(periods: Iterable[Statistics]) -> dict[tuple[str, str], Ensemble]:
    """By instrument and variable, from the periods with large fluxes (Sabbatini's table 3)."""
    sums: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(1))
    for statistics in periods:
        if (conditions := suited_for_spectra(statistics)) is None or not statistics.temperature:
            continue
        chosen: list[Wind | Scalar] = [statistics.wind, statistics.temperature]
        chosen += [gas for gas in statistics.gases if has_large_flux(statistics, gas, conditions)]
        hz = statistics.frequencies_hz
        filled = ~np.isnan(hz)
        for each in chosen:
            # Cospectra are weighted by their flux, so that a small and ragged one cannot dominate.
            flux = each.cospectrum.sum()
            shapes = [
                weighted_density(binned, hz, statistics.duration_s)
                for binned in (each.power / each.power.sum(), each.cospectrum * np.sign(flux))
            ]
            key = (each.instrument, each.name if isinstance(each, Scalar) else "w")
            sums[key] = sums[key] + np.nan_to_num([filled, hz, *shapes, filled * abs(flux)])
    found = {}
    for key, total in sums.items():
        count, hz, spectrum, cospectrum, flux = total[:, total[0] > 0]
        found[key] = Ensemble(hz / count, spectrum / count, cospectrum / flux, int(count.max()))
    return found
