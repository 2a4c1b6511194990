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
        for each in chosen:
            shapes = [
                weighted_density(binned / binned.sum(), hz, statistics.duration_s)
                for binned in (each.power, each.cospectrum)
            ]
            key = (each.instrument, each.name if isinstance(each, Scalar) else "w")
            sums[key] = sums[key] + np.nan_to_num([~np.isnan(hz), hz, *shapes])
    found = {}
    for key, total in sums.items():
        hz, spectrum, cospectrum = total[1:, total[0] > 0] / total[0, total[0] > 0]
        found[key] = Ensemble(hz, spectrum, cospectrum, int(total[0].max()))
    return found
