"""Ten made-up days in a data folder, whose every figure a test knows."""

import math

from towerd.core import reference, summaries
from towerd.core.periods import DAY_NS, PERIOD_NS, compact
from towerd.core.reference import GasResult, Result

MARKUP = '<img src=x onerror="document.title=1"><script>document.title=1</script>\x1b[2J'
FLUXES = {"H": 150.0, "LE": 90.0, "USTAR": 0.4, "FC": -12.0, "FCH4": 20.0, "FN2O": 0.8}


def write_fluxes(station, last_ns, periods=480, **last_row):
    """Every tenth is poor. The wind is from the east at 2.5 m/s. The last row is FLUXES."""
    rows = []
    for n in range(1 - periods, 1):
        row = {"TIMESTAMP_END": compact(last_ns + n * PERIOD_NS, station.site.utc_offset_h)}
        for name, peak in FLUXES.items():
            row[name] = peak * (0.6 + 0.4 * math.cos(n * math.tau / 48.3))
            row[f"{name}_QC"] = 2 if n % 10 == 5 else 0
            row[f"{name}_RANDUNC"] = abs(row[name]) / 10
        rows.append(row | {"WS": 2.5, "WD": 90, "N2O_NOISE": 0.2})
    rows[-1] |= last_row
    lines = [",".join(map(str, cells)) for cells in [rows[0], *(row.values() for row in rows)]]
    station.layout.root.mkdir(exist_ok=True)
    station.layout.fluxes.write_text("\n".join(lines) + "\n")


def write_summaries(station, last_ns, periods=48, capture=1.0):
    fit = {"records": 18_000, "drift_ppm": 12.5, "offset_s": -44.0}
    for n in range(periods):
        each = {name: summaries.Summary(fit, capture) for name in station.instruments}
        summaries.keep(station.layout, last_ns - n * PERIOD_NS, each)


def write_result(station, time_ns, kind="pulse", noise_sd=0.2, **problems):
    gases = {"n2o": GasResult(ambient=335, lag_s=1.25, response_s=0.3, noise_sd=noise_sd)}
    result = Result(
        run=time_ns,
        time_ns=time_ns,
        valve="reference",
        analyser="qcl",
        kind=kind,
        problems=problems,
        gases=gases,
        leading_gas="n2o",
    )
    reference.add(station.layout, result)


def write_history(station, last_ns):
    write_fluxes(station, last_ns)
    write_summaries(station, last_ns)
    for time_ns in range(last_ns - 9 * DAY_NS, last_ns, DAY_NS // 4):
        write_result(station, time_ns)
