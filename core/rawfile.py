"""The raw file: one half-hour in HDF5. `docs/files.md` describes the format."""

import enum
import io
import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError, require_format
from towerd.core.periods import iso
from towerd.core.variables import VARIABLES

FORMAT_VERSION = 1
NO_TIME = np.iinfo(np.int64).min  # numpy's NaT

_TIME_UNITS = "nanoseconds since 1970-01-01 00:00:00"
_TIME_COLUMNS = {
    "time": "when the record was measured, UTC",
    "arrival_time": "when the record's last byte reached the host, UTC",
    "instrument_time": "the instrument's own clock, in whatever zone it keeps",
}


class DataFlag(enum.IntEnum):
    """What an instrument was measuring (Nemitz et al. 2018)."""

    EC = 0
    GRADIENT = 1
    CALIBRATION = 2
    INVALID = 3


@dataclass
class Stream:
    """Every record of one instrument, at its own rate."""

    # `time`, `arrival_time` and `instrument_time` are int64 ns and `flags` is a bit mask.
    # The rest are float64, NaN where a record has no new value.
    columns: dict[str, NDArray[Any]]
    units: dict[str, str] = field(default_factory=dict)  # of columns outside VARIABLES
    flag_names: tuple[str, ...] = ()  # bit 0 first
    # "driver", "clock_fit", and "metadata": what the stream said of itself, such as alignment.
    info: dict[str, Any] = field(default_factory=dict)


@dataclass
class Aligned:
    """The series for fluxes on one even grid. No inlet lag is removed."""

    time: NDArray[np.int64]
    rate_hz: float
    # By instrument, then variable; NaN in gaps and where the instrument's diagnostics reject it.
    series: dict[str, dict[str, NDArray[Any]]] = field(default_factory=dict)
    data_flags: dict[str, NDArray[np.uint8]] = field(default_factory=dict)  # by instrument
    # By valve: 0 closed, 1 open or a rotary valve's position, -1 unknown.
    valves: dict[str, NDArray[np.int8]] = field(default_factory=dict)


@dataclass
class RawPeriod:
    site: str
    start_ns: int
    end_ns: int
    station_text: str  # the station file then in force
    instruments: dict[str, Stream]
    aligned: Aligned
    info: dict[str, Any] = field(default_factory=dict)  # "host_clock", "seal"


def encode_raw(period: RawPeriod) -> bytes:
    """The file's bytes. It is built in memory, as HDF5 does not survive a full disk."""
    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        file.attrs.update(
            format="towerd-raw",
            format_version=FORMAT_VERSION,
            Conventions="CF-1.10",
            source=f"towerd {version('towerd')}",
            site=period.site,
            period_start=iso(period.start_ns),
            period_end=iso(period.end_ns),
            station_file=period.station_text,
        )
        _write_info(file, period.info)
        instruments = file.create_group("instruments", track_order=True)
        for name, stream in period.instruments.items():
            _write_stream(instruments.create_group(name, track_order=True), stream)
        _write_aligned(file.create_group("aligned", track_order=True), period.aligned)
    return image.getvalue()


def _write_info(group: Any, info: dict[str, Any]) -> None:
    for key, value in info.items():
        group.attrs[key] = value if isinstance(value, str) else json.dumps(value)
    group.attrs["info_attributes"] = " ".join(info)


def _write_series(group: Any, name: str, values: NDArray[Any], **attributes: Any) -> None:
    packing = {"compression": "gzip", "compression_opts": 4, "shuffle": True, "fletcher32": True}
    options = {**packing, "chunks": (min(len(values), 1 << 16),)} if len(values) else {}
    dataset = group.create_dataset(name, data=values, **options)
    dataset.attrs.update(attributes)
    if name == "time":
        dataset.make_scale("time")
    else:
        dataset.dims[0].attach_scale(group["time"])


def _described(name: str, unit: str = "") -> dict[str, Any]:
    if name in _TIME_COLUMNS:
        return {"units": _TIME_UNITS, "long_name": _TIME_COLUMNS[name]}
    if name in VARIABLES:
        return {"units": VARIABLES[name].unit, "long_name": VARIABLES[name].description}
    return {"units": unit} if unit else {}


def _write_stream(group: Any, stream: Stream) -> None:
    _write_info(group, stream.info)
    for name in sorted(stream.columns, key=lambda name: name != "time"):
        attributes = _described(name, stream.units.get(name, ""))
        if name == "flags" and stream.flag_names:
            attributes["flag_masks"] = 1 << np.arange(len(stream.flag_names), dtype=np.uint32)
            attributes["flag_meanings"] = " ".join(stream.flag_names)
        _write_series(group, name, stream.columns[name], **attributes)


def _write_aligned(group: Any, aligned: Aligned) -> None:
    group.attrs["rate_hz"] = aligned.rate_hz
    _write_series(group, "time", aligned.time, **_described("time"))
    for instrument, variables in aligned.series.items():
        for variable, values in variables.items():
            name = f"{variable}__{instrument}" if variable in group else variable
            attributes = {"instrument": instrument, "variable": variable, **_described(variable)}
            _write_series(group, name, values.astype(np.float32), **attributes)
    for instrument, flags in aligned.data_flags.items():
        _write_series(
            group,
            f"data_flag_{instrument}",
            flags,
            flag_values=np.array(list(DataFlag), np.uint8),
            flag_meanings=" ".join(flag.name.lower() for flag in DataFlag),
        )
    for valve, states in aligned.valves.items():
        meaning = "0 closed, 1 open or the position of a rotary valve, -1 unknown"
        _write_series(group, f"valve_{valve}", states, long_name=meaning)


@contextmanager
def open_raw(path: Path) -> Iterator[Any]:
    """The `h5py.File`, once its format is checked. Damage raises `InputError`."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != "towerd-raw":
                raise InputError(f"{path} is HDF5, but not a towerd raw file.")
            require_format(path, int(file.attrs["format_version"]), FORMAT_VERSION)
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged: {error}. `towerd rebuild` can remake it.") from error


def read_raw(path: Path, columns: Collection[str] | None = None) -> RawPeriod:
    """Read a raw file. `columns` limits which of the instruments' own columns are read."""
    with open_raw(path) as file:
        start_ns, end_ns = (
            int(np.datetime64(file.attrs[key].removesuffix("Z"), "ns").astype(np.int64))
            for key in ("period_start", "period_end")
        )
        return RawPeriod(
            site=file.attrs["site"],
            start_ns=start_ns,
            end_ns=end_ns,
            station_text=file.attrs["station_file"],
            instruments={
                name: _read_stream(group, columns) for name, group in file["instruments"].items()
            },
            aligned=_read_aligned(file["aligned"]),
            info=read_info(file),
        )


def read_info(group: Any) -> dict[str, Any]:
    """The `info` of an open file or of one of its instruments."""
    texts = {key: group.attrs[key] for key in group.attrs["info_attributes"].split()}
    return {key: text if key == "driver" else json.loads(text) for key, text in texts.items()}


def _read_stream(group: Any, columns: Collection[str] | None) -> Stream:
    stream = Stream({}, info=read_info(group))
    for name in group:
        if columns is not None and name not in columns:
            continue
        dataset = group[name]
        stream.columns[name] = dataset[()]
        if name == "flags":
            stream.flag_names = tuple(dataset.attrs.get("flag_meanings", "").split())
        elif not _described(name) and "units" in dataset.attrs:
            stream.units[name] = dataset.attrs["units"]
    return stream


def _read_aligned(group: Any) -> Aligned:
    aligned = Aligned(group["time"][()], float(group.attrs["rate_hz"]))
    for name, dataset in group.items():
        if name.startswith("data_flag_"):
            aligned.data_flags[name.removeprefix("data_flag_")] = dataset[()]
        elif name.startswith("valve_"):
            aligned.valves[name.removeprefix("valve_")] = dataset[()]
        elif name != "time":
            variables = aligned.series.setdefault(dataset.attrs["instrument"], {})
            variables[dataset.attrs["variable"]] = dataset[()]
    return aligned
