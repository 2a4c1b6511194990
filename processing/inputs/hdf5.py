"""towerd's own raw files. Only what fluxes need is unpacked, as that is most of the cost."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.rawfile import open_raw
from towerd.core.station import Station, parse_station
from towerd.core.variables import WIND, gas_of
from towerd.drivers.registry import find_driver
from towerd.processing.inputs.grid import wants_own_samples
from towerd.processing.inputs.recording import Recording, Rejected
from towerd.processing.period import OwnSamples


def read_recording(path: Path, station: Station | None, everything: bool = False) -> Recording:
    """Without a station, the one that was in force when the file was written is used."""
    with open_raw(path) as file:
        station = station or _stored_station(file.attrs["station_file"], path)
        aligned = file["aligned"]
        rate_hz = float(aligned.attrs["rate_hz"])
        recording = Recording(str(path), station, aligned["time"][()], rate_hz=rate_hz)
        _read_aligned(aligned, recording, everything)
        for name in recording.series:
            if name in file["instruments"]:
                _read_instrument(file["instruments"][name], name, recording)
    return recording


def _stored_station(text: str, path: Path) -> Station:
    try:
        return _parse(text)
    except InputError as error:
        raise InputError(f"{path}: {error}\nGive another with --station.") from None


@lru_cache(maxsize=8)
def _parse(text: str) -> Station:
    return parse_station(text, Path("/the stored station file"))


def _read_aligned(group: Any, recording: Recording, everything: bool) -> None:
    offered: dict[str, dict[str, Any]] = {}
    for name in group:
        if name.startswith("data_flag_"):
            recording.data_flags[name.removeprefix("data_flag_")] = group[name][()]
        elif name.startswith("valve_"):
            recording.valves[name.removeprefix("valve_")] = group[name][()]
        elif name != "time":
            dataset = group[name]
            offered.setdefault(dataset.attrs["instrument"], {})[name.split("__")[0]] = dataset
    for instrument, datasets in offered.items():
        settings = recording.station.at(int(recording.time[0])).instruments.get(instrument)
        all_forms = everything or bool(getattr(settings, "drift", None))
        series = recording.series[instrument] = {}
        for variable in sorted(datasets, key=lambda name: not name.endswith("_dry")):
            dry = series.get(f"{gas_of(variable)}_dry")
            if all_forms or dry is None or np.isnan(dry).mean() > 0.05:
                series[variable] = datasets[variable][()]


def _read_instrument(group: Any, name: str, recording: Recording) -> None:
    variables = recording.series[name]
    if "w" in variables and "metadata" in group.attrs:
        recording.alignment = json.loads(group.attrs["metadata"]).get("alignment")
    spoiled = _spoiled(group, [v for v in variables if gas_of(v) or v in WIND])
    own = wants_own_samples(variables)
    if not (spoiled or own) or len(time := group["time"][()]) < 2:
        return
    if spoiled:
        each_s = float(np.median(np.diff(time))) / SECOND_NS
        recording.rejected[name] = Rejected(time[np.any(list(spoiled.values()), axis=0)], each_s)
    if own:
        values = {v: group[v][()] for v in variables if gas_of(v) and v in group}
        for variable in spoiled.keys() & values.keys():
            values[variable][spoiled[variable]] = np.nan
        recording.own_samples[name] = OwnSamples(time, values)


def _spoiled(group: Any, variables: list[str]) -> dict[str, NDArray[np.bool_]]:
    """By variable, the records that the instrument's diagnostics reject, if there are any."""
    if not variables or "flags" not in group or not (flags := group["flags"][()]).any():
        return {}
    try:
        spoils = {flag.name: flag.spoils for flag in find_driver(group.attrs["driver"]).flags}
    except InputError:  # another package's driver; the aligned series are clean all the same
        return {}
    names = group["flags"].attrs.get("flag_meanings", "").split()
    spoiled = {}
    for variable in variables:
        mask = sum(1 << bit for bit, name in enumerate(names) if variable in spoils.get(name, ()))
        if (bad := flags & mask != 0).any():
            spoiled[variable] = bad
    return spoiled
