"""An analyser's own samples around one opening of a valve."""

import numpy as np
from numpy.typing import NDArray

from towerd.core.rawfile import RawPeriod, Stream
from towerd.core.station import Station
from towerd.core.variables import GASES
from towerd.drivers.registry import find_driver
from towerd.processing.reference.step import Trace


def gas_traces(period: RawPeriod, analyser: str, opened_ns: int) -> dict[str, Trace]:
    """Dry mole fractions, as a dry cylinder would otherwise make a step by itself."""
    stream = period.instruments.get(analyser)
    if stream is None:
        return {}
    water = _trace(stream, "h2o", opened_ns)
    traces = {}
    for gas in GASES:
        if dry := _trace(stream, f"{gas}_dry", opened_ns):
            traces[gas] = dry
        elif (wet := _trace(stream, gas, opened_ns)) and water:
            dry_share = 1 - np.interp(wet.time_s, *water) / 1000
            traces[gas] = Trace(wet.time_s, wet.values / dry_share)
        elif wet:
            traces[gas] = wet
    return traces


def pressure_traces(
    period: RawPeriod, station: Station, analyser: str, opened_ns: int
) -> dict[str, Trace]:
    meter = station.instruments[analyser].inlet.flow_meter
    traces = {}
    for name, variable in ((analyser, "p_cell"), (analyser, "p_inlet"), (meter, "p_inlet")):
        stream = period.instruments.get(name or "")
        if stream and (trace := _trace(stream, variable, opened_ns, screened=False)):
            traces[f"{variable} of {name}"] = trace
    return traces


def _trace(stream: Stream, variable: str, opened_ns: int, *, screened: bool = True) -> Trace | None:
    if variable not in stream.columns:
        return None
    values = np.asarray(stream.columns[variable], np.float64)
    good = np.isfinite(values)
    if screened:
        good &= ~_rejected(stream, variable)
    if not good.any():
        return None
    return Trace((stream.columns["time"][good] - opened_ns) / 1e9, values[good])


def _rejected(stream: Stream, variable: str) -> NDArray[np.bool_]:
    """By the analyser's diagnostics. A cylinder need not be plausible as air."""
    if "flags" not in stream.columns or not stream.info.get("driver"):
        return np.zeros(len(stream.columns["time"]), bool)
    flags = find_driver(stream.info["driver"]).flags
    spoiling = {
        f.name for f in flags if variable in f.spoils and not f.name.startswith("implausible")
    }
    mask = sum(1 << bit for bit, name in enumerate(stream.flag_names) if name in spoiling)
    return np.asarray(stream.columns["flags"] & mask != 0)
