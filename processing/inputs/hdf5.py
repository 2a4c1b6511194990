"""towerd's own raw files. Only what fluxes need is unpacked, as that is most of the cost."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.rawfile import open_raw
from towerd.core.station import Station, parse_station
from towerd.core.variables import WIND, gas_of
from towerd.drivers.registry import find_driver
from towerd.processing.inputs.grid import wants_own_samples
from towerd.processing.inputs.recording import NOWHERE, Recording, Rejected
from towerd.processing.inputs.unpack import InflateError
from towerd.processing.period import OwnSamples

_PACKING = [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_FLETCHER32]
_TEXT = h5py.string_dtype()
_TEXT_IN_MEMORY = h5py.h5t.py_create(_TEXT)


def read_recording(path: Path, station: Station | None, everything: bool = False) -> Recording:
    """Without a station, the one that was in force when the file was written is used."""
    with open_raw(path) as file:
        station = station or _stored_station(file.attrs["station_file"], path)
        aligned = file["aligned"]
        rate_hz = float(aligned.attrs["rate_hz"])
        time = _values(aligned, "time")
        recording = Recording(str(path), station, time, rate_hz=rate_hz, aligned=True)
        _read_aligned(aligned, recording, everything)
        for name in recording.series:
            if name in file["instruments"]:
                _read_instrument(file["instruments"][name], name, recording)
    return recording


def _values(group: Any, name: str) -> NDArray[Any]:
    """`group[name][()]` in half the time, where it is one chunk, packed as towerd packs it."""
    dataset = h5py.h5d.open(group.id, name.encode())
    layout, kind, shape = dataset.get_create_plist(), dataset.dtype, dataset.shape
    filters = [layout.get_filter(n)[0] for n in range(layout.get_nfilters())]
    if filters == _PACKING and layout.get_chunk() == shape:
        skipped, packed = dataset.read_direct_chunk((0,))
        try:  # the stream has a checksum of its own
            content = isal_zlib.decompress(packed[:-4], bufsize=kind.itemsize * shape[0])
        except InflateError:
            content = b""
        if not skipped and len(content) == kind.itemsize * shape[0]:
            planes = np.frombuffer(content, np.uint8).reshape(kind.itemsize, -1)
            return np.asarray(np.stack(list(planes), axis=1).view(kind)[:, 0])
    return np.asarray(group[name][()])


def _instrument_of(group: Any, name: str) -> str:
    """`group[name].attrs["instrument"]`, without opening the dataset."""
    attribute = h5py.h5a.open(group.id, b"instrument", obj_name=name.encode())
    text = np.empty((), _TEXT)
    attribute.read(text, _TEXT_IN_MEMORY)
    return bytes(text[()]).decode()


def _stored_station(text: str, path: Path) -> Station:
    try:
        return _parse(text)
    except InputError as error:
        problem = str(error).replace(str(NOWHERE), f"The station file stored in {path}")
        raise InputError(f"{problem}\nGive another with --station.") from None


@lru_cache(maxsize=8)
def _parse(text: str) -> Station:
    return parse_station(text, NOWHERE)


def _read_aligned(group: Any, recording: Recording, everything: bool) -> None:
    offered: dict[str, dict[str, str]] = {}  # the datasets' names, by instrument and variable
    for name in group:
        if name.startswith("data_flag_"):
            recording.data_flags[name.removeprefix("data_flag_")] = _values(group, name)
        elif name.startswith("valve_"):
            recording.valves[name.removeprefix("valve_")] = _values(group, name)
        elif name != "time":
            offered.setdefault(_instrument_of(group, name), {})[name.split("__")[0]] = name
    for instrument, datasets in offered.items():
        all_forms = everything or not {"t_cell", "p_cell"} & datasets.keys()  # perhaps an open path
        series = recording.series[instrument] = {}
        for variable in sorted(datasets, key=lambda name: not name.endswith("_dry")):
            dry = series.get(f"{gas_of(variable)}_dry")
            if all_forms or dry is None or np.isnan(dry).mean() > 0.05:
                series[variable] = _values(group, datasets[variable])


def _read_instrument(group: Any, name: str, recording: Recording) -> None:
    variables = recording.series[name]
    if "w" in variables and "metadata" in group.attrs:
        recording.alignment = json.loads(group.attrs["metadata"]).get("alignment")
    if any(map(gas_of, variables)) and (fits := json.loads(group.attrs.get("clock_fit", "[]"))):
        recording.rates_hz[name] = max(fits, key=lambda fit: fit["records"])["rate_hz"]
    spoiled = _spoiled(group, [v for v in variables if gas_of(v) or v in WIND])
    own = wants_own_samples(variables)
    if not (spoiled or own) or len(time := _values(group, "time")) < 2:
        return
    if spoiled:
        each_s = float(np.median(np.diff(time))) / SECOND_NS
        recording.rejected[name] = Rejected(time[np.any(list(spoiled.values()), axis=0)], each_s)
    if own:
        values = {v: _values(group, v) for v in variables if gas_of(v) and v in group}
        for variable in spoiled.keys() & values.keys():
            values[variable][spoiled[variable]] = np.nan
        recording.own_samples[name] = OwnSamples(time, values)


def _spoiled(group: Any, variables: list[str]) -> dict[str, NDArray[np.bool_]]:
    """By variable, the records that the instrument's diagnostics reject, if there are any."""
    if not variables or "flags" not in group or not (flags := _values(group, "flags")).any():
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
