"""The first half of the chain: all that needs the raw data, and nothing that is learned."""

import hashlib
import math
from importlib.metadata import version
from typing import Any

import msgspec
import numpy as np

from towerd.core.errors import InputError
from towerd.core.periods import PERIOD_NS
from towerd.core.station import Station
from towerd.core.station.mounting import Mounting
from towerd.core.variables import GASES
from towerd.processing import storage
from towerd.processing.instruments import lag_window
from towerd.processing.period import Period
from towerd.processing.raw.clean import Channel, Clean, clean, instrument_of
from towerd.processing.raw.gases import mole_fraction
from towerd.processing.raw.usable import maintenance
from towerd.processing.statistics import Array, Statistics
from towerd.processing.trace import open_path
from towerd.processing.turbulence.reduction import Reduction

RELEASE = version("towerd")


def measure(period: Period, station: Station, yearly: bool = False) -> Statistics:
    """Raises `InputError` for a period that can give no flux at all."""
    setup, notes = station.at(period.start_ns), list[str]()
    data = clean(period, setup, yearly, notes)
    height_m = _height_m(setup, data.sonic, notes)
    reduction = Reduction(period, setup, data, yearly)
    temperature = reduction.scalar(data.temperature) if data.temperature else None
    gases = [scalar for channel in data.gases if (scalar := reduction.scalar(channel))]
    for gas in gases:
        if open_path.is_open_path_methane(gas.name, gas.form):
            analyser = instrument_of(setup, gas.instrument)
            notes += open_path.warnings(gas.instrument, analyser, data.air)
        if gas.form == "wet":
            notes.append(
                f"{gas.instrument} gives {gas.name} in wet air but no h2o. Its dilution is "
                "corrected with another analyser's water flux if there is one, and it is flagged."
            )
    kept = {(gas.instrument, gas.name) for gas in gases}
    preferred = {g.name: _dry(g, data, period) for g in data.gases[::-1] if g[:2] in kept}
    return Statistics(
        start_ns=period.start_ns,
        end_ns=period.end_ns,
        rate_hz=period.rate_hz,
        inputs=period.inputs,
        station_text=station.text,
        station_path=str(station.path),
        yearly=yearly,
        notes=notes,
        air=data.air,
        frequencies_hz=reduction.frequencies_hz,
        wind=reduction.wind(height_m),
        temperature=temperature,
        gases=gases,
        edges=storage.edges(setup, period, height_m, data.air.dry_mol_m3, preferred),
    )


def _height_m(station: Station, sonic: str, notes: list[str]) -> float:
    height_m = instrument_of(station, sonic).height_m
    if height_m is None:
        raise InputError(f"fluxes need instruments.{sonic}.height_m. Add it to the station file.")
    if height_m <= station.site.displacement_m:
        notes.append(
            f"{sonic} at {height_m:g} m is below the displacement height, which is taken as 0. "
            "Stability and spectral corrections assume a sensor above the canopy."
        )
    return height_m


def _dry(gas: Channel, data: Clean, period: Period) -> Array:
    """For storage, where the mean humidity is close enough."""
    values, air = gas.values[period.inside], data.air
    if gas.form != "density":
        return values if gas.form == "dry" else values / (1 - air.water)
    dry_mol_m3: Any = air.dry_mol_m3
    if data.temperature:  # the air thins as it warms in the course of the period
        t_sonic = data.temperature.values[period.inside]
        dry_mol_m3 = dry_mol_m3 * np.nanmean(t_sonic) / t_sonic
    return np.asarray(mole_fraction(gas.name, values, dry_mol_m3))


def margin_s(station: Station) -> float:
    """How much of its neighbours a period needs for its lags."""
    if not station.processing.across_edges:
        return 0.0
    windows = [lag_window(each, gas) for each in station.instruments.values() for gas in GASES]
    return float(math.ceil(max((max(-w.low_s, w.high_s) for w in windows), default=20.0)))


def settings_name(station: Station) -> str:
    """A short name for those settings of one set-up that fluxes depend on."""
    mountings = {
        name: [each.driver, each.rate_hz, *(getattr(each, k) for k in Mounting.__struct_fields__)]
        for name, each in station.instruments.items()
    }
    return digest(
        station.site, mountings, station.processing, station.profile, station.post.footprint
    )


def settings_digest(station: Station, end_ns: int, yearly: bool = False) -> str:
    """It changes if a period must be measured again though its files are the same."""
    before_ns, after_ns = end_ns - 4 * PERIOD_NS, end_ns + PERIOD_NS  # for the longest period
    setups = dict.fromkeys(
        settings_name(station.at(t)) for t in range(before_ns, end_ns, PERIOD_NS)
    )
    changes = [(c.start_ns, c.keys) for c in station.changes if c.start_ns < end_ns]
    return digest(RELEASE, list(setups), changes, yearly, maintenance(station, before_ns, after_ns))


def digest(*parts: object) -> str:
    text = msgspec.json.encode(parts, enc_hook=str)
    return hashlib.blake2b(text, digest_size=6).hexdigest()
