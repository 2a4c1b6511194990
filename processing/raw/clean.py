"""Steps 1 and 4: from a period as it was read to the series that fluxes are made from."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.rawfile import DataFlag
from towerd.core.station import Station
from towerd.core.station.instrument import Instrument
from towerd.core.station.mounting import Limits
from towerd.core.variables import gas_of
from towerd.processing.instruments import family, gas_settings, rank
from towerd.processing.period import Period
from towerd.processing.raw import gases
from towerd.processing.raw.ambient import air_state
from towerd.processing.raw.screening import Mask, Rules, in_sectors, is_spoilt, screen, worst
from towerd.processing.raw.usable import mean_of, usable_series
from towerd.processing.statistics import Form, Quality
from towerd.processing.storage import profile_only
from towerd.processing.trace import open_path
from towerd.processing.turbulence.air import Air
from towerd.processing.turbulence.rotation import bearing_of_u, direction_deg

Series = NDArray[Any]

LEAST_SHARE = 1 / 3  # of a period's samples; fewer give no flux
_SLOWEST_HZ = 0.5  # a slower analyser gives no flux
_FAST_ENOUGH_HZ = 5
_LIMITS: dict[str, Limits] = {  # step 1.2, and table 4 of Nemitz et al. 2018
    "co2": (320, 900),
    "h2o": (0, 140),
    "ch4": (1600, 10_000),
    "n2o": (290, 5000),
}
_W_BOOST = (1.166, 1.289)  # upward and downward
_NO_LIMITS = (-np.inf, np.inf)


class Channel(NamedTuple):
    """Sonic temperature, or one gas of one analyser, with the period's margins."""

    instrument: str
    name: str
    form: Form
    values: Series
    quality: Quality


@dataclass
class Clean:
    sonic: str
    bearing_deg: float  # of the sonic's u axis
    wind: Series  # u, v and w without the margins; where one is NaN, all are
    wind_quality: Quality
    temperature: Channel | None
    gases: list[Channel]  # the preferred analyser of each gas first
    air: Air
    series: dict[str, dict[str, Series]]  # everything else, unscreened


def instrument_of(station: Station, name: str) -> Instrument:
    return station.instruments.get(name) or Instrument()


def clean(period: Period, station: Station, yearly: bool, notes: list[str]) -> Clean:
    series = usable_series(period, station)
    sonic = next((name for name, own in series.items() if {"u", "v", "w"} <= own.keys()), None)
    if sonic is None:
        raise InputError("no instrument gives u, v and w.")
    if instrument_of(station, sonic).w_boost:
        w = series[sonic]["w"]
        series[sonic]["w"] = w * np.where(w > 0, *_W_BOOST)
    bearing_deg = bearing_of_u(instrument_of(station, sonic), period.alignment)
    wind, wind_quality = _wind(period, station, sonic, series[sonic], bearing_deg)
    temperature = _temperature(period, station, sonic, series[sonic])
    readings = _readings(period, station, series, yearly, notes)
    air = air_state(
        series,
        period.inside,
        mean_of(temperature.values[period.inside]) if temperature else None,
        next(((name, reading) for name, gas, reading in readings if gas == "h2o"), None),
        station.site.altitude_m,
        notes,
    )
    channels = [_gas(period, station, air, *each) for each in readings]
    spoilt = {
        each.instrument for each in channels if each.name == "h2o" and is_spoilt(each.quality)
    }
    for number, (name, gas, reading) in enumerate(readings):
        if reading.dried and name in spoilt and gas != "h2o":
            quality = _flagged(channels[number].quality, "density")
            channels[number] = channels[number]._replace(quality=quality)
    channels = [_paced(channel, period, station, notes) for channel in channels]
    return Clean(sonic, bearing_deg, wind, wind_quality, temperature, channels, air, series)


def _enough(values: Series, period: Period) -> bool:
    return bool(np.count_nonzero(~np.isnan(values[period.inside])) >= LEAST_SHARE * period.samples)


def _diagnosed(quality: Quality, period: Period, instrument: str) -> Quality:
    """Step 1.7."""
    return _flagged(quality, "diagnostics") if period.faults.get(instrument) else quality


def _paced(gas: Channel, period: Period, station: Station, notes: list[str]) -> Channel:
    """No way of filling the time between a slow analyser's samples brings back the eddies there."""
    stated_hz = instrument_of(station, gas.instrument).rate_hz
    rate_hz = period.gas_rates_hz.get(gas.instrument) or stated_hz or period.rate_hz
    if rate_hz >= 0.9 * min(period.rate_hz, _FAST_ENOUGH_HZ):
        return gas
    note = (
        f"{gas.instrument} gives new values at only about {rate_hz:.1g} Hz. The flux that this "
        "loses is not in the analytic correction, and its fluxes are flagged."
    )
    notes += [] if note in notes else [note]
    return gas._replace(quality=_flagged(gas.quality, "rate", 1))


def _flagged(quality: Quality, test: str, flag: int = 2) -> Quality:
    return msgspec.structs.replace(quality, flags=quality.flags | {test: flag})


def _wind(
    period: Period, station: Station, sonic: str, series: dict[str, Series], bearing_deg: float
) -> tuple[Series, Quality]:
    if not all(_enough(series[axis], period) for axis in "uvw"):
        raise InputError(f"{sonic} has usable wind for less than a third of the period.")
    settings = station.processing
    distorted = _distorted(station, sonic, series, bearing_deg)
    limits = {"u": settings.wind_limit_m_s, "v": settings.wind_limit_m_s, "w": settings.w_limit_m_s}
    screened = [
        screen(
            series[axis],
            period.inside,
            Rules((-limit, limit), settings.despiking, settings.screening == "remove"),
            distorted,
        )
        for axis, limit in limits.items()
    ]
    wind = np.array([values[period.inside] for values, _ in screened], float)
    wind[:, np.isnan(wind.sum(axis=0))] = np.nan
    if np.isnan(wind[0]).mean() > 1 - LEAST_SHARE / 2:
        raise InputError(f"the raw-data tests leave too little of the wind of {sonic}.")
    qualities = [quality for _, quality in screened]
    spikes = sum(quality.spikes for quality in qualities)
    step = float(np.fmax.reduce([quality.discontinuity for quality in qualities]))
    quality = msgspec.structs.replace(
        qualities[2], flags=worst(qualities), spikes=spikes, discontinuity=step
    )
    return wind, _diagnosed(quality, period, sonic)


def _distorted(
    station: Station, sonic: str, series: dict[str, Series], bearing_deg: float
) -> Mask | None:
    """Step 1.4. By default it is the wind along the arm of a Gill HS."""
    instrument, sectors = instrument_of(station, sonic), station.processing.distorted_sectors_deg
    if sectors is None and family(instrument) in ("hs", "hs100"):
        sectors = ((instrument.north_offset_deg + 170, instrument.north_offset_deg + 190),)
    if not sectors:
        return None
    return in_sectors(direction_deg(series["u"], series["v"], bearing_deg), sectors)


def _temperature(
    period: Period, station: Station, sonic: str, series: dict[str, Series]
) -> Channel | None:
    if "t_sonic" not in series or not _enough(series["t_sonic"], period):
        return None
    settings = station.processing
    rules = Rules(settings.t_sonic_limits_k, settings.despiking, settings.screening == "remove")
    values, quality = screen(series["t_sonic"], period.inside, rules)
    return Channel(sonic, "t_sonic", "dry", values, _diagnosed(quality, period, sonic))


def _readings(
    period: Period,
    station: Station,
    series: dict[str, dict[str, Series]],
    yearly: bool,
    notes: list[str],
) -> list[tuple[str, str, gases.Reading]]:
    found = []
    for name in (name for name in series if name not in profile_only(station)):
        instrument, own = instrument_of(station, name), series[name]
        if (instrument.rate_hz or _SLOWEST_HZ) < _SLOWEST_HZ:
            continue
        readings = open_path.without_weak_signal(gases.readings(instrument, own), own)
        if unread := {gas for variable in own if (gas := gas_of(variable))} - readings.keys():
            notes.append(
                f"{name} gives no flux of {', '.join(sorted(unread))}: an open path needs "
                "densities, and a closed cell mole fractions, or densities with t_cell and p_cell."
            )
        if yearly and instrument.drift:
            middle_ns = (period.start_ns + period.end_ns) // 2
            mended = gases.without_drift(
                readings, instrument, own, middle_ns, station.site.utc_offset_h
            )
            if mended is None:
                notes.append(
                    f"The drift of {name} is not corrected without t_cell, p_cell and h2o."
                )
            readings = mended or readings
        for gas, reading in readings.items():
            if _enough(reading.values, period):
                found.append((name, gas, reading))
            elif mean_of(reading.values) is not None:
                notes.append(
                    f"{name} gives no flux of {gas} where it has under a third of a period."
                )
    return sorted(found, key=lambda each: rank(instrument_of(station, each[0]), each[1]))


def _gas(
    period: Period, station: Station, air: Air, name: str, gas: str, reading: gases.Reading
) -> Channel:
    settings, given = station.processing, gas_settings(instrument_of(station, name), gas)
    low, high = given.limits or _LIMITS.get(gas, _NO_LIMITS)
    if reading.form == "density":
        per_density = gases.mole_fraction(gas, 1.0, air.dry_mol_m3)
        low, high = low / per_density, high / per_density
    # The spikes of other gases may be real emissions (Nemitz et al. 2018).
    despiking = given.despiking or (settings.despiking if gas in ("co2", "h2o") else "none")
    rules = Rules((low, high), despiking, settings.screening == "remove")
    flags = period.data_flags.get(name)
    tested = None if flags is None else flags[period.inside] == DataFlag.CALIBRATION
    values, quality = screen(reading.values, period.inside, rules, tested=tested)
    return Channel(name, gas, reading.form, values, _diagnosed(quality, period, name))
