"""The last ten days for the status page: columns of rounded numbers, as the link may be slow."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from towerd.core import logbook
from towerd.core.flux_table import FLUX_UNITS, SHOWN_DAYS
from towerd.core.periods import SECOND_NS
from towerd.core.reference import Result
from towerd.daemon.health.stored import Stored

_MOST_TESTS = 240  # of each analyser: a month of pulses
_MOST_ENTRIES = 8
_LONGEST_NOTE = 500


def history(stored: Stored, utc_offset_h: float) -> dict[str, Any]:
    by_analyser = defaultdict(list)
    for result in stored.results:
        by_analyser[result.analyser].append(result)
    entries = logbook.listing(stored.book, utc_offset_h)[-_MOST_ENTRIES:]
    return {
        "days": SHOWN_DAYS,
        "fluxes": _fluxes(stored),
        "tests": {name: _tests(results[-_MOST_TESTS:]) for name, results in by_analyser.items()},
        "drift": _drift(stored),
        "logbook": [
            (line.written_ns // SECOND_NS, line.author, line.what, line.text[:_LONGEST_NOTE])
            for line in reversed(entries)
        ],
    }


def _fluxes(stored: Stored) -> dict[str, Any]:
    found = {}
    for flux, unit in FLUX_UNITS.items():
        if rows := [row for row in stored.fluxes if flux in row.values]:
            found[flux] = {
                "unit": unit,
                "time": [row.end_ns // SECOND_NS for row in rows],
                "value": _rounded(row.values[flux] for row in rows),
                "error": _rounded((row.values.get(f"{flux}_RANDUNC") for row in rows), 2),
                "flag": [row.values.get(f"{flux}_QC") for row in rows],
            }
    return found


def _tests(results: list[Result]) -> dict[str, Any]:
    gases = sorted({g for r in results for g, each in r.gases.items() if each.noise_sd is not None})
    return {
        "time": [result.time_ns // SECOND_NS for result in results],
        "verdict": [result.verdict for result in results],
        "lag": _rounded(result.lag_s() for result in results),
        "response": _rounded(result.response_s() for result in results),
        "noise": {
            gas: _rounded(r.gases[gas].noise_sd if gas in r.gases else None for r in results)
            for gas in gases
        },
    }


def _drift(stored: Stored) -> dict[str, Any]:
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: {"time": [], "value": []})
    for end_ns, by_instrument in stored.summaries.items():
        for name, summary in by_instrument.items():
            if (drift_ppm := summary.clock_fit.get("drift_ppm")) is not None:
                found[name]["time"].append(end_ns // SECOND_NS)
                found[name]["value"].append(round(drift_ppm, 1))
    return found


def _rounded(values: Iterable[float | None], digits: int = 4) -> list[float | None]:
    return [None if value is None else float(f"{value:.{digits}g}") for value in values]
