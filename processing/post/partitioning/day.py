"""Daytime partitioning by light-response curves (Lasslop et al. 2010)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from towerd.processing.post.partitioning.respiration import Partition, fit, warmth
from towerd.processing.post.record import Mask, Rows, Series

_DARK_W_M2, _DRY_HPA = 4.0, 10.0
_FEWEST = 10
_USUAL_ALPHA, _HIGHEST_ALPHA = 0.1, 0.22  # µmol of CO2 for a joule of dim light
_E0_K = (50.0, 400.0)
_E0_MEMORY_DAYS = 30.0
_PRIOR_SD = np.array([10.0, 600.0, 50.0, 80.0])  # of α, β0, k and the reference respiration


class Drivers(NamedTuple):
    radiation: Series
    temperature_c: Series
    vpd_hpa: Series
    sun_up: Mask


class Curve(NamedTuple):
    row: float  # the middle of the records behind it
    parameters: Series
    e0_k: float


def partition_by_day(
    measured: Series, flux_sd: Series, drivers: Drivers, per_day: int
) -> Partition | None:
    """None if no window gives a curve. GPP and respiration are both modelled."""
    warm, light = warmth(drivers.temperature_c), np.maximum(drivers.radiation, 0)
    dryness = np.maximum(drivers.vpd_hpa - _DRY_HPA, 0)
    known = np.isfinite(measured + warm + light + dryness)
    nights = np.flatnonzero(known & (light <= _DARK_W_M2) & ~drivers.sun_up)
    days = np.flatnonzero(known & (light > _DARK_W_M2) & drivers.sun_up)
    middles = np.arange(2 * per_day, max(len(measured), 2 * per_day + 1), 2 * per_day)
    sensitivities = _sensitivities(measured, warm, nights, middles, per_day)
    if sensitivities is None:
        return None
    flux_sd = np.where(flux_sd > 0, flux_sd, np.nanmedian(flux_sd) or 1.0)

    curves: list[Curve] = []
    for middle, e0_k in zip(middles.tolist(), sensitivities, strict=True):
        rows, dark = _within(days, middle, 2 * per_day), _within(nights, middle, 6 * per_day)
        if len(rows) < _FEWEST:
            continue
        shape = np.exp(e0_k * warm[dark])
        at_night = max(measured[dark] @ shape / (shape @ shape), 0) if len(dark) else 1.0
        # A few records with a small spread by chance must not decide the fit.
        sd = np.maximum(flux_sd[rows], np.quantile(flux_sd[rows], 0.3))
        within = light[rows], dryness[rows], np.exp(e0_k * warm[rows])
        last_alpha = curves[-1].parameters[0] if curves else _USUAL_ALPHA
        parameters = _fit_curve(measured[rows], sd, within, at_night, last_alpha)
        if parameters is not None:
            curves.append(Curve(float(rows.mean()), parameters, e0_k))
    if not curves:
        return None
    gpp, respiration = _blended(curves, light, dryness, warm)
    return Partition(gpp, respiration, float(np.mean(sensitivities)))


def _within(rows: Rows, middle: int, reach: int) -> Rows:
    return rows[slice(*np.searchsorted(rows, [middle - reach, middle + reach]))]


def _sensitivities(
    measured: Series, warm: Series, nights: Rows, middles: Rows, per_day: int
) -> Series | None:
    """E0 from the nights around each window, smoothed in time with weights from its errors."""
    found = []
    for middle in middles:
        for days in (6, 12, 24):
            rows = _within(nights, middle, days * per_day)
            if len(rows) >= _FEWEST:
                result = fit(measured[rows], warm[rows])
                if _E0_K[0] <= result.e0_k <= _E0_K[1]:
                    found.append((middle, result.e0_k, result.e0_error_k))
                    break
    if not found:
        return None
    at, e0_k, error_k = np.array(found).T
    distance = ((middles[:, None] - at) / (_E0_MEMORY_DAYS * per_day)) ** 2 / 2
    weights = np.exp(distance.min(axis=1, keepdims=True) - distance) / (error_k**2 + 1)
    return np.asarray(weights @ e0_k / weights.sum(axis=1))


def _gpp(parameters: Series, light: Series, dryness: Series) -> Series:
    alpha, beta_0, k, _ = parameters
    beta = beta_0 * np.exp(np.clip(-k * dryness, -50, 50))
    return np.asarray(alpha * beta * light / np.maximum(alpha * light + beta, 1e-9))


def _fit_curve(
    flux: Series,
    sd: Series,
    drivers: tuple[Series, Series, Series],
    at_night: float,
    last_alpha: float,
) -> Series | None:
    """If dry air seems to help, or dim light to do too much, that parameter is held."""
    light, dryness, warmed = drivers
    prior = np.array([_USUAL_ALPHA, np.ptp(np.quantile(flux, [0.03, 0.97])), 0.05, at_night])

    def solved(start: Series, free: list[int]) -> tuple[Series, Series]:
        def whole(some: Series) -> Series:
            parameters = start.copy()
            parameters[free] = some
            return parameters

        def misfit(some: Series) -> Series:
            parameters = whole(some)
            nee = parameters[3] * warmed - _gpp(parameters, light, dryness)
            return np.concatenate([(nee - flux) / sd, ((parameters - prior) / _PRIOR_SD)[free]])

        result = least_squares(misfit, start[free], method="lm", ftol=1e-5, x_scale="jac")
        errors = np.zeros(4)
        errors[free] = np.sqrt(np.abs(np.diag(np.linalg.pinv(result.jac.T @ result.jac))))
        return whole(result.x), errors

    start, free = prior.copy(), [0, 1, 2, 3]
    if (dryness > 0).sum() >= 3:
        parameters, errors = solved(start, free)
    if (dryness > 0).sum() < 3 or parameters[2] < 0:
        start[2], free = 0.0, [0, 1, 3]
        parameters, errors = solved(start, free)
    if parameters[0] > _HIGHEST_ALPHA:
        start[0] = last_alpha
        parameters, errors = solved(start, free[1:])
    beta_0 = parameters[1]
    if (parameters < 0).any() or beta_0 > 250 or (beta_0 > 100 and errors[1] >= beta_0):
        return None
    return parameters


def _blended(
    curves: list[Curve], light: Series, dryness: Series, warm: Series
) -> tuple[Series, Series]:
    """Each row from the curves before and after it, the nearer counting for more."""
    position = np.interp(np.arange(len(light)), [c.row for c in curves], np.arange(len(curves)))
    parameters = np.array([curve.parameters for curve in curves])
    e0_k = np.array([curve.e0_k for curve in curves])
    gpp, respiration = np.zeros((2, len(light)))
    for nearby, weight in (
        (np.floor(position), 1 - position % 1),
        (np.ceil(position), position % 1),
    ):
        number = nearby.astype(int)
        gpp += weight * _gpp(parameters[number].T, light, dryness)
        respiration += weight * parameters[number, 3] * np.exp(e0_k[number] * warm)
    return gpp, respiration
