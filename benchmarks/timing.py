"""Errors of times and fluxes on a 2 m tower with bad clocks, over several simulated half-hours.

Run it from the project's folder, as `python -m benchmarks.timing`. It takes a few minutes.
"""

import tempfile
from collections import defaultdict

import numpy as np

from tests.support import timing

HALF_HOURS = 4


def accuracy(wind_m_s: float) -> None:
    names = list(timing.INSTRUMENTS)
    times, fluxes = defaultdict(list), defaultdict(list)
    for seed in range(HALF_HOURS):
        with tempfile.TemporaryDirectory() as folder:
            text = timing.station_text(names, seed + 10 * round(wind_m_s), wind_m_s)
            run = timing.run_tower(folder, text, timing.troubles(names))
        ways = (
            run.period.aligned.series,
            timing.truly_timed_series(run),
            timing.resampled_series(run),
            timing.plain_series(run),
            timing.plain_series(run, "time"),
            timing.plain_series(run, "time", linear=True),
        )
        for name in names:
            errors = (timing.time_errors_ms(run, name, kind) for kind in ("time", "arrival_time"))
            times[name].append([np.quantile(each, 0.99) for each in errors])
            for variable in timing.SCALARS[name]:
                fluxes[name, variable].append(
                    timing.flux_errors_percent(run, name, variable, *ways)
                )

    print(f"\n{wind_m_s} m/s. 99th percentile of time errors in ms: median, worst; of arrivals")
    for name, rows in times.items():
        fitted, arrived = np.transpose(rows)
        print(f"{name:18}{np.median(fitted):7.2f}{fitted.max():7.2f}{np.median(arrived):7.0f}")
    print("Flux errors in %: mean, worst; worst against the true times;")
    print("worst of other perfect clocks; means of arrival stamps, nearest sample, straight line")
    for (name, variable), rows in fluxes.items():
        aligned, true, perfect, *others = np.transpose(rows)
        figures = [aligned.mean(), *(max(x, key=abs) for x in (aligned, aligned - true, perfect))]
        figures += [each.mean() for each in others]
        print(f"{name:9}{variable:9}" + "".join(f"{figure:+7.2f}" for figure in figures))


if __name__ == "__main__":
    accuracy(3)
    accuracy(6)
