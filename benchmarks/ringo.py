"""The experiments of RINGO D3.5 on despiking, lag and response time, with towerd's methods.

Run it from the project's folder, as `python -m benchmarks.ringo`. It takes about a minute, and
its exit status is 1 if a result misses RINGO's.
"""

import sys

import numpy as np
from scipy import signal

from towerd.processing.raw.despiking import find_spikes
from towerd.processing.spectral.response import fit_power_spectra
from towerd.processing.trace.bootstrap import bootstrap_lag
from towerd.processing.trace.evidence import WIDEST_INTERVAL_S, find_peak, whitened_scores

SAMPLES, RATE_HZ = 18_000, 10.0
LAG, WINDOW = 20, np.arange(-100, 101)
RESPONSES_S, SIGNAL_TO_NOISE = (0.1, 0.2, 0.3, 0.4, 0.5), (5.0, 3.3, 2.5)


def spiked_series(runs, random):
    """AR(1)-GARCH(1,1) of eq. 6. 90 single samples, 30 pairs and 10 triples are multiplied by 7."""
    shocks = random.normal(size=(SAMPLES + 500, runs))
    variance = np.full(runs, 1e-6 / (1 - 0.1 - 0.89))
    for shock in shocks:
        shock *= np.sqrt(variance)
        variance = 1e-6 + 0.89 * variance + 0.1 * shock**2
    for series in signal.lfilter([1], [1, -0.975], shocks, axis=0)[500:].T:
        spikes = np.zeros(SAMPLES, bool)
        starts = 4 * random.choice(SAMPLES // 4, 130, replace=False)  # so that none touch
        for start, length in zip(starts, [1] * 90 + [2] * 30 + [3] * 10, strict=True):
            spikes[start : start + length] = True
        yield np.where(spikes, 7 * series, series), spikes


def despiking(runs=99):
    """Mean precision, recall and F1."""
    scores = []
    for series, spikes in spiked_series(runs, np.random.default_rng(4)):
        found = find_spikes(series)
        hits = np.sum(found & spikes)
        scores.append([hits / found.sum(), hits / 180, 2 * hits / (found.sum() + 180)])
    return np.mean(scores, axis=0)


def lagged_pair(correlation, random):
    """Two AR(1) series with φ = 0.99, of which the first is 20 samples late."""
    one, other = random.normal(size=(2, SAMPLES + 1000 + LAG))
    other = correlation * one + np.sqrt(1 - correlation**2) * other
    early, late = signal.lfilter([1], [1, -0.99], [one, other])[:, 1000:]
    return late[:-LAG], early[LAG:]


def prewhitened_lag(gas, w):
    scores = whitened_scores(gas, w, WINDOW, RATE_HZ, RATE_HZ)
    peak = find_peak(scores[0] ** 2, 1)
    return WINDOW[peak.place] if peak.is_confident(RATE_HZ) else None


def bootstrapped_lag(gas, w):
    found = bootstrap_lag(gas, w, w, (WINDOW[0], WINDOW[-1]), RATE_HZ)
    return found.lag if found.high - found.low < WIDEST_INTERVAL_S * RATE_HZ else None


def maximised_lag(gas, w):
    covariances = signal.correlate(gas - gas.mean(), w - w.mean())[SAMPLES - 1 + WINDOW]
    return WINDOW[np.abs(covariances).argmax()]


def lags(correlation, runs=1000, method=prewhitened_lag):
    """The shares of runs that find the true lag, and that find any."""
    random = np.random.default_rng(5)
    found = [method(*lagged_pair(correlation, random)) for _ in range(runs)]
    # The bootstrap's mean over five lags makes a plateau of a peak that is one sample wide.
    slack = 2 * (method is bootstrapped_lag)
    right = sum(lag is not None and abs(lag - LAG) <= slack for lag in found)
    return right / runs, 1 - found.count(None) / runs


def temperatures(count, random, height_m=3.0, wind_m_s=2.1):
    """Half-hours with Kaimal's neutral spectrum of temperature, at RINGO's height and wind."""
    n = np.fft.rfftfreq(SAMPLES, 1 / RATE_HZ) * height_m / wind_m_s
    waves = random.normal(size=(count, len(n), 2)) @ [1, 1j]
    return np.fft.irfft(waves * (1 + 24 * n) ** (-5 / 6))


def response_errors(series, repeats=3):
    """The relative error of the fitted response time that is worst over the repeats.

    Each half-hour is damped, given white noise, and its spectrum added to an ensemble.
    """
    random = np.random.default_rng(6)
    series = signal.detrend(series)
    series /= series.std(axis=1, keepdims=True)
    hz = np.fft.rfftfreq(series.shape[1], 1 / RATE_HZ)
    edges = np.unique(np.geomspace(1, len(hz) - 1, 60).astype(int))
    taper = np.hamming(series.shape[1])

    def binned(values):
        return np.add.reduceat(values, edges)[:-1] / np.diff(edges)

    def ensemble(rows):
        power = np.abs(np.fft.rfft(rows * taper)) ** 2 / rows.var(axis=1, keepdims=True)
        return binned(hz) * binned(power.mean(axis=0))

    reference, errors = ensemble(series), {}
    for response_s in RESPONSES_S:
        damped = np.fft.irfft(np.fft.rfft(series) / (1 + 2j * np.pi * hz * response_s))
        for ratio in SIGNAL_TO_NOISE:
            noisy = (damped + random.normal(size=series.shape) / ratio for _ in range(repeats))
            fits = [fit_power_spectra(binned(hz), ensemble(each), reference) for each in noisy]
            errors[response_s, ratio] = max((f.response_s / response_s - 1 for f in fits), key=abs)
    return errors


def main():
    precision, recall, f1 = despiking()
    print("Despiking, 99 series (RINGO: precision 0.99, recall 0.81, F1 0.89)")
    print(f"  precision {precision:.3f}, recall {recall:.3f}, F1 {f1:.3f}")

    print("\nLag of 20 samples, searched within ±100: % of runs that find it, and that find any")
    print("  (the bootstrap smooths over five samples, and counts as right within two)")
    shares = {}
    for method, runs in ((prewhitened_lag, 1000), (bootstrapped_lag, 200), (maximised_lag, 200)):
        print(f"  {method.__name__.removesuffix('_lag'):13}{runs:5} runs", end="")
        for correlation in (0.1, 0.05, 0.0):
            right, any_lag = shares[method, correlation] = lags(correlation, runs, method)
            print(f"   r = {correlation:g}: {100 * right:5.1f} {100 * any_lag:5.1f}", end="")
        print()

    print("\nResponse time from 70 half-hours: worst error of 3 draws of noise, in %")
    errors = response_errors(temperatures(70, np.random.default_rng(7)))
    print("  signal/noise" + "".join(f"{each:7.1f} s" for each in RESPONSES_S))
    for ratio in SIGNAL_TO_NOISE:
        print(f"{ratio:14}" + "".join(f"{100 * errors[each, ratio]:+9.1f}" for each in RESPONSES_S))

    reproduced = (
        f1 >= 0.89
        and shares[prewhitened_lag, 0.05][0] >= 0.99
        and shares[prewhitened_lag, 0.0][1] <= 0.02
        and max(map(abs, errors.values())) <= 0.05
    )
    print("\nRINGO's results are" + ("" if reproduced else " NOT"), "reproduced.")
    return 0 if reproduced else 1


if __name__ == "__main__":
    sys.exit(main())
