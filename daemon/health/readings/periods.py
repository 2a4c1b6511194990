"""The finished half-hours: clock fits, capture and fluxes."""

import statistics

from towerd.core.flux_table import FLUX_UNITS, Row
from towerd.core.periods import DAY_NS, PERIOD_NS, SECOND_NS, period_end
from towerd.core.station import Station
from towerd.core.summaries import Summary
from towerd.daemon.health import metrics as m
from towerd.daemon.health.sheet import Sheet
from towerd.daemon.health.stored import NOISE_COLUMNS, Stored

_CURRENT_NS = PERIOD_NS + 600 * SECOND_NS  # by then the next half-hour's figures are overdue
_SEALED_WITHIN_NS = 300 * SECOND_NS
_FEWEST_PERIODS = 4
_GAS_SCALES = {"FC": 1e-6, "FCH4": 1e-9, "FN2O": 1e-9}
_NOISE_LIMITS = {"ch4": 10.0, "n2o": 1.0}  # nmol/mol at 10 Hz (Nemitz et al. 2018)


def last_summary(stored: Stored, name: str, now_ns: int) -> Summary | None:
    end_ns = max(stored.summaries, default=0)
    return stored.summaries[end_ns].get(name) if now_ns - end_ns <= _CURRENT_NS else None


def day_capture(stored: Stored, name: str, now_ns: int) -> float | None:
    """A half-hour without a file counts as lost, unless the instrument was not yet in service."""
    last_ns = period_end(now_ns - _SEALED_WITHIN_NS) - PERIOD_NS
    first_ns = period_end(stored.in_service_ns.get(name, now_ns)) + PERIOD_NS
    ends_ns = range(max(first_ns, last_ns - DAY_NS + PERIOD_NS), last_ns + 1, PERIOD_NS)
    found = [stored.summaries.get(end_ns, {}).get(name) for end_ns in ends_ns]
    shares = [each.capture if each else 0.0 for each in found]
    known = [share for share in shares if share is not None]
    return statistics.fmean(known) if len(known) >= _FEWEST_PERIODS else None


def read_period(sheet: Sheet, stored: Stored, name: str, now_ns: int) -> None:
    sheet.put(m.DAY_CAPTURE, day_capture(stored, name, now_ns), name)
    if (summary := last_summary(stored, name, now_ns)) is None:
        return
    fit = summary.clock_fit
    sheet.put(m.CAPTURE, summary.capture, name)
    if (lost := fit.get("lost_records")) is not None and fit["records"]:
        sheet.put(m.LOST, lost / (lost + fit["records"]), name)
    sheet.put(m.STALLS, fit.get("stalls"), name)
    sheet.put(m.BREAKS, fit.get("restarts"), name)
    sheet.put(m.DELAY, fit.get("delay_median_ms"), name, scale=1e-3)
    sheet.put(m.DRIFT, fit.get("drift_ppm"), name, scale=1e-6)
    sheet.put(m.OFFSET, fit.get("offset_s"), name)


def last_fluxes(stored: Stored, now_ns: int) -> Row | None:
    rows = (row for row in reversed(stored.fluxes) if row.end_ns <= now_ns)
    return next((row for row in rows if row.values.keys() & FLUX_UNITS), None)


def _backlog(station: Station, stored: Stored) -> int:
    """A half-hour without wind will never have a row."""
    sonics = {
        n for n, each in station.instruments.items() if (each.driver or "").startswith("gill")
    }
    windless = {
        end_ns
        for end_ns, by_instrument in stored.summaries.items()
        if not any(by_instrument[name].capture for name in sonics & by_instrument.keys())
    }
    return len(stored.raw_ends_ns - windless - {row.end_ns for row in stored.fluxes})


def read_fluxes(sheet: Sheet, station: Station, stored: Stored, now_ns: int) -> None:
    sheet.put(m.PERIOD_END, max(stored.raw_ends_ns, default=None), scale=1e-9)
    sheet.put(m.FLUX_BACKLOG, _backlog(station, stored))
    if (row := last_fluxes(stored, now_ns)) is None:
        return
    sheet.put(m.FLUX_END, row.end_ns // SECOND_NS)
    if now_ns - row.end_ns > _CURRENT_NS:
        return
    sheet.put(m.USTAR, row.values.get("USTAR"))
    for flux in ("H", "LE"):
        sheet.put(m.HEAT_FLUX, row.values.get(flux), flux)
    for flux, scale in _GAS_SCALES.items():
        sheet.put(m.GAS_FLUX, row.values.get(flux), flux, scale=scale)
    for flux in row.values.keys() & FLUX_UNITS:
        sheet.put(m.FLUX_FLAG, row.values.get(f"{flux}_QC"), flux)
    for gas, column in NOISE_COLUMNS.items():
        if column in row.values:
            sheet.put(m.NOISE, row.values[column], gas, scale=1e-9)
            sheet.put(m.NOISE_LIMIT, _NOISE_LIMITS[gas], gas, scale=1e-9)
