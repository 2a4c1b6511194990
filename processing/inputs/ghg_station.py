"""The station that a .ghg archive describes, under whatever a station file says."""

import json
import math
import re
from datetime import UTC, date, datetime, time
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from towerd.core.errors import InputError
from towerd.core.station import Station, parse_station
from towerd.core.station.load import overlaid, parse_toml
from towerd.core.station.mounting import reads_w_low
from towerd.core.variables import gas_of
from towerd.processing.inputs.ghg_metadata import Keys, Metadata
from towerd.processing.inputs.icos import sonic_of
from towerd.processing.inputs.recording import NOWHERE, licor_family

Settings = dict[str, Any]

_NARROWEST_LAG_WINDOW_S = 1.0


class Built(NamedTuple):
    station: Station
    names: dict[str, str]  # of the instruments, by their name in the metadata
    warnings: list[str]


def build_station(metadata: Metadata, zone: str, year: int, given: Station | None) -> Built:
    """Every key that is written in `given` wins."""
    names = _names(metadata, given)
    settings: Settings = {"site": _site(metadata.site), "instruments": {}}
    for model, name in names.items():
        settings["instruments"][name] = _instrument(metadata, model)
    own = parse_toml(given.text, given.path) if given else {}
    warnings = _drop_narrow_lag_windows(settings, own)
    if given is None:
        settings["site"]["utc_offset_h"] = _standard_offset_h(zone, year, warnings)
    else:
        warnings += _elsewhere(settings["site"], given)
    settings = overlaid(settings, own)
    warnings += _mend_heights(settings, names[metadata.sonic], own)
    warnings += _missing_tubes(settings, metadata, names)
    try:
        station = _parse(_toml(settings), given.path if given else NOWHERE)
    except InputError as error:
        problem = str(error).replace(str(NOWHERE), "its metadata")
        raise InputError(f"{metadata.origin}: {problem}\nA station file can override it.") from None
    return Built(station, names, [f"The .ghg metadata {warning}" for warning in warnings])


_parse = lru_cache(maxsize=16)(parse_station)


def _names(metadata: Metadata, given: Station | None) -> dict[str, str]:
    """An instrument takes the name of the station file's one of the same kind."""
    kinds = {
        licor_family(own.model or own.driver): name
        for name, own in (given.instruments if given else {}).items()
    }
    names = {metadata.sonic: sonic_of(given) if given else "sonic"}
    for model in dict.fromkeys(model for model, _ in metadata.columns if model not in names):
        family = licor_family(model)
        usual = "irga" if family in ("li7200", "li7500") else family
        choices = [kinds.get(family) if family else None, usual, family, re.sub(r"\W", "_", model)]
        names[model] = next(name for name in choices if name and name not in names.values())
    return names


def _given(**values: Any) -> Settings:
    return {key: value for key, value in values.items() if value not in (None, {})}


def _site(keys: Keys) -> Settings:
    name = keys.get("site_name") or keys.get("logger_id", "")
    return _given(
        id=re.sub(r"[^A-Za-z0-9_-]", "", name).lstrip("_-")[:32] or "ghg",
        latitude=keys.number("latitude"),
        longitude=keys.number("longitude"),
        altitude_m=keys.number("altitude"),
        canopy_height_m=keys.number("canopy_height"),
        displacement_height_m=keys.number("displacement_height") or None,  # 0 means not given
        roughness_length_m=keys.number("roughness_length") or None,
    )


def _instrument(metadata: Metadata, model: str) -> Settings:
    keys = metadata.instruments[model]

    def metres(key: str) -> float | None:
        centimetres = keys.number(key)
        return centimetres / 100 if centimetres else None

    kind = licor_family(model) or re.sub(r"_\d+$", "", model).replace("_", "-")
    if model == metadata.sonic:
        if keys.get("wformat", "uvw") not in ("uvw", ""):
            raise InputError(f"{metadata.origin}: wind as {keys['wformat']} cannot be read.")
        return _given(
            model=kind,
            height_m=keys.number("height") or None,
            north_offset_deg=keys.number("north_offset"),
            w_boost=reads_w_low(keys.get("sw_version")) or None,
        )
    tube = _given(
        tube_length_m=metres("tube_length"),
        tube_diameter_mm=keys.number("tube_diameter") or None,
        flow_lpm=keys.number("tube_flowrate") or None,
    )
    return _given(
        model=kind,
        separation_north_m=metres("northward_separation"),
        separation_east_m=metres("eastward_separation"),
        separation_up_m=metres("vertical_separation"),
        inlet={} if metadata.is_open_path(model) else tube,
        gases={
            gas: _lags(column)
            for (owner, variable), (_, column) in metadata.columns.items()
            if owner == model and (gas := gas_of(variable))
        },
    )


def _lags(column: Keys) -> Settings:
    nominal, low, high = (column.number(f"{key}_timelag") or 0.0 for key in ("nom", "min", "max"))
    if low == high == 0:  # left to the software
        return _given(lag_s=nominal or None)
    return {"lag_s": nominal, "lag_min_s": low, "lag_max_s": high}


def _drop_narrow_lag_windows(settings: Settings, own: Settings) -> list[str]:
    """The logger makes them from the tube alone, and the true lag is often outside."""
    warnings = []
    for name, instrument in settings["instruments"].items():
        for gas, lags in instrument.get("gases", {}).items():
            written = own.get("instruments", {}).get(name, {}).get("gases", {}).get(gas, {})
            low, high = lags.get("lag_min_s"), lags.get("lag_max_s")
            if any(key.startswith("lag_") for key in written):
                lags.clear()  # half of one window and half of another may not fit together
            elif high is not None and not (
                high - low >= _NARROWEST_LAG_WINDOW_S and low <= lags["lag_s"] <= high
            ):
                lags.clear()
                warnings.append(
                    f"gives {gas} a lag window of {low:.2g} to {high:.2g} s, which is likely to "
                    f"miss the lag. The default is used; see instruments.{name}.gases.{gas}."
                )
    return warnings


def _elsewhere(site: Settings, given: Station) -> list[str]:
    latitude, longitude = site.get("latitude"), site.get("longitude")
    if not latitude or not longitude:
        return []
    if math.dist((latitude, longitude), (given.site.latitude, given.site.longitude)) < 1:
        return []
    return [
        f"puts the site at {latitude:.0f}° N, {longitude:.0f}° E, far from {given.site.id}. "
        f"Check that {given.path.name} is the station file of these data."
    ]


def _mend_heights(settings: Settings, sonic: str, own: Settings) -> list[str]:
    site, written = settings["site"], own.get("site", {})
    canopy, height = site.get("canopy_height_m", 0), settings["instruments"][sonic].get("height_m")
    warnings = []
    for key in ("displacement_height_m", "roughness_length_m"):
        if key in site and key not in written and site[key] >= canopy > 0:
            warnings.append(
                f"gives site.{key} = {site.pop(key):g} with a canopy of {canopy:g} m. "
                "The usual share of the canopy's height is used."
            )
    written_height = own.get("instruments", {}).get(sonic, {}).get("height_m")
    if height and not written_height and (height <= canopy or height < 0.5):
        warning = (
            f"puts the sonic at {height:g} m with a canopy of {canopy:g} m. Stability, spectral "
            "corrections and footprints are wrong unless that is so. Set site.canopy_height_m "
            f"and instruments.{sonic}.height_m in a station file."
        )
        if height <= canopy and "displacement_height_m" not in written:
            site["displacement_height_m"] = 0.0
            site.setdefault("roughness_length_m", height / 100)
            warning += " The displacement height is taken as 0."
        warnings.append(warning)
    if site.get("latitude") == site.get("longitude") == 0:
        warnings.append("puts the site at 0° N, 0° E. Give its position in a station file.")
    return warnings


def _missing_tubes(settings: Settings, metadata: Metadata, names: dict[str, str]) -> list[str]:
    return [
        f"does not describe the tube of {name}. Set instruments.{name}.inlet in a station file."
        for model, name in names.items()
        if licor_family(model) == "li7200"
        and not {"tube_length_m", "tube_diameter_mm"}
        <= set(settings["instruments"][name].get("inlet", {}))
    ]


def _standard_offset_h(zone: str, year: int, warnings: list[str]) -> float:
    try:
        rules = ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        warnings.append(f'has the unknown time zone "{zone}". Times are given in UTC.')
        return 0.0
    offsets = [
        datetime(year, month, 15, tzinfo=UTC).astimezone(rules).utcoffset() for month in (1, 7)
    ]
    return min(offset.total_seconds() / 3600 for offset in offsets if offset is not None)


def _toml(settings: Settings) -> str:
    return "".join(f"{key} = {_toml_value(value)}\n" for key, value in settings.items())


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{_toml_value(key)} = {_toml_value(item)}" for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    return (
        value.isoformat()
        if isinstance(value, date | time)
        else json.dumps(value, ensure_ascii=False)
    )
