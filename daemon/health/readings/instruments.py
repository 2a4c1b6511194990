"""An instrument's link, diagnostics and slow figures."""

from collections.abc import Mapping
from functools import cache

from towerd.core.station import Station
from towerd.core.station.drivers import follows_files
from towerd.core.station.health import Normal
from towerd.core.status import InstrumentStatus
from towerd.core.variables import VARIABLES
from towerd.daemon.health import metrics as m
from towerd.daemon.health.sheet import Sheet
from towerd.daemon.health.trends import Trend
from towerd.drivers.driver import Flag
from towerd.drivers.registry import find_driver

MOLE_FRACTIONS = {"mmol mol-1": 1e-3, "umol mol-1": 1e-6, "nmol mol-1": 1e-9}
_SILENCE_S = 15.0  # an LI-7200 has held records back for 12 s
_SILENCE_OF_FILES_S = 600.0  # analysers write their files in batches
_LEAST_SIGNAL_PERCENT = {"li7700": 25.0, "li7200": 70.0}
_PICARRO_TOLERANCE_KPA = 0.01333  # 0.1 Torr (Nemitz et al. 2018, Table 5)
_CAVITY_TOLERANCE = 0.05
_LPM = 1e-3 / 60


def read_link(
    sheet: Sheet, station: Station, name: str, status: InstrumentStatus, age_s: float
) -> None:
    link, is_followed = status.link, follows_files(station.instruments[name].port or "")
    faults = status.faults | link.faults if link else {}
    why = faults.pop("port", None) if link else "Its driver does not answer."
    sheet.put(m.CONNECTED, bool(link and link.connected), name, detail=why)
    sheet.put(m.AGE, age_s, name, detail=faults.pop("silent", None))
    usual_s = max(_SILENCE_OF_FILES_S if is_followed else _SILENCE_S, 3 / status.expected_rate_hz)
    sheet.put(m.AGE_LIMIT, _normal(station, name).max_silence_s or usual_s, name)
    sheet.put(m.RECORDS, status.records, name)
    sheet.put(m.ERRORS, sum(status.errors.values()), name)
    sheet.put(m.GAPS, status.gaps, name)
    sheet.put(m.SKIPPED, status.skipped_bytes, name)
    if not is_followed:
        sheet.put(m.RATE, status.rate_hz, name)
    sheet.put(m.EXPECTED_RATE, status.expected_rate_hz, name)
    if link:
        sheet.put(m.RECEIVED, link.received_bytes, name)
        sheet.put(m.DROPPED, link.lost_bytes, name)
        sheet.put(m.UNWRITTEN, link.unwritten_bytes, name)
    for fault, text in faults.items():
        sheet.put(m.INSTRUMENT_FAULT, 1, name, fault, detail=text)


def read_record(sheet: Sheet, name: str, status: InstrumentStatus) -> None:
    rejected: set[str] = set()
    for flag in _flags(status.driver) if status.values or status.flags else ():
        effect = "rejected" if flag.spoils else "none"
        sheet.put(m.DIAGNOSTIC, flag.name in status.flags, name, flag.name, effect)
        rejected.update(flag.spoils if flag.name in status.flags else ())
    for variable, value in status.values.items():
        scale = MOLE_FRACTIONS.get(VARIABLES[variable].unit) if variable in VARIABLES else None
        if scale and variable not in rejected:
            sheet.put(m.MOLE_FRACTION, value, name, variable, scale=scale)


def read_trends(sheet: Sheet, station: Station, name: str, trends: Mapping[str, Trend]) -> None:
    driver = station.instruments[name].driver or ""
    pairs = [
        ("cavity_pressure", m.CAVITY, m.CAVITY_NORMAL, 1e3, ()),
        ("flow" if "flow" in trends else "flow_standard", m.FLOW, m.FLOW_NORMAL, _LPM, ()),
        ("p_inlet", m.INLET, m.INLET_NORMAL, 1e3, ()),
        ("ring_down", m.RING_DOWN, m.RING_DOWN_NORMAL, 1e-6, ("1",)),
        ("ring_down_2", m.RING_DOWN, m.RING_DOWN_NORMAL, 1e-6, ("2",)),
    ]
    for key, metric, normal_metric, scale, labels in pairs:
        if trend := trends.get(key):
            sheet.put(metric, trend.value, name, *labels, scale=scale)
            sheet.put(normal_metric, trend.normal, name, *labels, scale=scale)
    if (cavity := trends.get("cavity_pressure")) and cavity.normal:
        share_kpa = _CAVITY_TOLERANCE * cavity.normal
        tolerance_kpa = _PICARRO_TOLERANCE_KPA if driver == "picarro" else share_kpa
        sheet.put(m.CAVITY_LIMIT, tolerance_kpa, name, scale=1e3)
    if (light := trends.get("light_level")) and light.normal:
        sheet.put(m.LIGHT, light.value / light.normal, name)
    if signal := trends.get("signal_strength"):
        given = _normal(station, name).min_signal_percent
        least = _LEAST_SIGNAL_PERCENT.get(driver) if given is None else given
        sheet.put(m.SIGNAL, signal.value, name, scale=0.01)
        sheet.put(m.SIGNAL_LIMIT, least, name, scale=0.01)
    if enclosure := trends.get("t_enclosure"):
        sheet.put(m.ENCLOSURE, enclosure.value - 273.15, name)
        sheet.put(m.ENCLOSURE_RANGE, enclosure.half_hour_range, name)


def _normal(station: Station, name: str) -> Normal:
    return station.health.instruments.get(name, Normal())


@cache
def _flags(driver: str) -> tuple[Flag, ...]:
    return find_driver(driver).flags
