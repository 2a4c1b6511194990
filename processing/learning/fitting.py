"""From evidence to planes, lag windows and cut-offs (Sabbatini steps 3, 5 and 10.3.2)."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from towerd.core.station import Station
from towerd.core.station.processing import Plane
from towerd.processing.instruments import LagWindow
from towerd.processing.learning.evidence import Evidence
from towerd.processing.learning.learned import ALL_HUMIDITIES, Learned, Response
from towerd.processing.spectral import in_situ
from towerd.processing.spectral.response import fit_power_spectra
from towerd.processing.statistics import Array, Statistics
from towerd.processing.trace import learning as trace
from towerd.processing.turbulence.lags import plausible_window

Sums = Mapping[str, Mapping[Any, Array]]

_FEWEST_WINDS = 30  # periods in a sector
_WORST_SLOPE_ERROR = 0.01  # about 0.6°
_FEWEST_LAGS = 10
_FEWEST_SPECTRA = 10


def learn(periods: Iterable[Statistics], current: Station | None = None) -> Learned:
    evidence = Evidence()
    for statistics in periods:
        evidence.add(statistics, current)
    return conclude(evidence)


def conclude(evidence: Evidence) -> Learned:
    learned = Learned()
    for name, setup in evidence.setups.items():
        sums = evidence.sums[name]
        sonic = evidence.sums[evidence.sonics[name]] if name in evidence.sonics else None
        if sonic and sonic["model"] and _long_enough(sums["days"], trace.ensemble_days(setup)):
            learned.trace[name] = trace.conclude(sums, sonic)
        if not _long_enough(sums["days"], learning_days(setup)):
            continue
        if name not in evidence.sonics:
            if planes := fit_planes(sums["wind"], setup.processing.planar_fit_sectors):
                learned.planes[name] = planes
            continue
        if windows := _lag_windows(sums["lag"]):
            learned.lag_windows[name] = windows
        if response := _response(sums, evidence.sums[evidence.sonics[name]]):
            learned.responses[name] = response
    return learned


def learning_days(setup: Station) -> float:
    return setup.processing.learning_days or (14 if setup.site.ecosystem == "cropland" else 60)


def _long_enough(days: Mapping[int, Array], needed: float) -> bool:
    """That many days of data, or of days with data and at least half of them filled."""
    filled = float(sum(days.values()))
    return filled >= needed - 1e-6 or (len(days) > needed and filled >= needed / 2)


def fit_planes(moments: Mapping[int, Array], sectors: int) -> tuple[Plane, ...]:
    """Eq. 3, from the sums of products of 1, u, v and w by whole degree of direction.

    A sector without a well defined plane takes that of the nearest one that has.
    """
    totals = np.zeros((sectors, 4, 4))
    for degree, products in sorted(moments.items()):
        totals[degree * sectors // 360] += products
    fits = {n: fit for n, total in enumerate(totals) if (fit := _plane(total)) is not None}
    if not fits:
        return ()

    def plane(sector: int) -> Plane:
        nearest = min(fits, key=lambda n: min((n - sector) % sectors, (sector - n) % sectors))
        b0, b1, b2 = fits[nearest].tolist()
        start, end = 360 * sector / sectors, 360 * (sector + 1) / sectors
        return Plane(from_deg=start, to_deg=end, b0=b0, b1=b1, b2=b2)

    return tuple(map(plane, range(sectors)))


def _plane(products: Array) -> Array | None:
    count, normal, with_w = products[0, 0], products[:3, :3], products[:3, 3]
    if count < _FEWEST_WINDS or np.linalg.cond(normal) > 1e10:
        return None
    inverse = np.linalg.inv(normal)
    fit = inverse @ with_w
    scatter = max(products[3, 3] - fit @ with_w, 0) / (count - 3)
    defined = scatter * inverse.diagonal()[1:].max() <= _WORST_SLOPE_ERROR**2
    return np.asarray(fit) if defined and np.abs(fit[1:]).max() < 1 else None


def _lag_windows(counts: Mapping[tuple[int, float], Array]) -> dict[int, LagWindow]:
    table = np.array([(*key, count) for key, count in sorted(counts.items())]).reshape(-1, 3)
    classes = {int(each): table[table[:, 0] == each] for each in np.unique(table[:, 0])}
    return {
        humidity: plausible_window(rows[:, 1], rows[:, 2])
        for humidity, rows in (classes | {ALL_HUMIDITIES: table}).items()
        if rows[:, 2].sum() >= _FEWEST_LAGS
    }


def _response(sums: Sums, sonic: Sums) -> Response | None:
    classes = [(sums["spectra"][key], sums["humidity"][key]) for key in sorted(sums["spectra"])]
    fits = [fit for each in classes if (fit := _cutoff(*each))]
    if len(fits) < 2 and classes:
        spectra, humidity = (np.sum(each, axis=0) for each in zip(*classes, strict=True))
        fits = [fit] if (fit := _cutoff(spectra, humidity)) else []
    if not fits:
        return None
    rh_percent, cutoffs_hz, counts = np.array(fits).T
    return Response(
        curve=in_situ.fit_humidity_curve(rh_percent / 100, cutoffs_hz, counts),
        rh_percent=(float(rh_percent.min()) - 5, float(rh_percent.max()) + 5),
        ibrom_unstable=_ibrom(sonic, False, cutoffs_hz),
        ibrom_stable=_ibrom(sonic, True, cutoffs_hz),
        spectra=int(counts.sum()),
    )


def _cutoff(spectra: Array, humidity: Array) -> tuple[float, float, float] | None:
    """Eq. 38, with the noise fitted in the same step. Mean humidity, cut-off and count."""
    count, rh_sum = humidity
    if count < _FEWEST_SPECTRA:
        return None
    filled = spectra[0] > 0
    fit = fit_power_spectra(*(spectra[1:, filled] / spectra[0, filled]))
    if fit is None or fit.uncertainty_s > 0.2 * fit.response_s:
        return None
    return rh_sum / count, in_situ.response_s(fit.response_s), count


def _ibrom(sonic: Sums, stable: bool, cutoffs_hz: Array) -> tuple[float, float] | None:
    """Heat cospectra by class of wind speed, degraded by cut-offs around the gas's own."""
    trials_hz = np.geomspace(cutoffs_hz.min() / 1.5, cutoffs_hz.max() * 1.5, 5)
    rows = []
    for key in (key for key in sorted(sonic["heat"]) if key[0] == stable):
        (filled, hz, cospectrum), (count, speed) = sonic["heat"][key], sonic["speed"][key]
        hz = hz / np.where(filled, filled, np.nan)
        factors = [in_situ.low_pass_factor(hz, cospectrum, each) for each in trials_hz]
        if all(1 <= factor < 20 for factor in factors):
            rows += [(speed / count, *pair, count) for pair in zip(trials_hz, factors, strict=True)]
    if sum(row[3] for row in rows) < _FEWEST_SPECTRA * len(trials_hz):
        return None
    return in_situ.fit_ibrom(*np.array(rows).T)
