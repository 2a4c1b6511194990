"""What is kept of a period once its raw data have been read.

Covariances are kept with the unrotated wind and at every lag of the window. So a row of fluxes
can be made again with another plane, lag or cut-off, and the raw data are read only once.
"""

import math
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError, require_format
from towerd.core.periods import SECOND_NS
from towerd.core.station import Station, parse_station
from towerd.core.station.mounting import Detrending
from towerd.processing.storage import Edges
from towerd.processing.turbulence.air import Air

FORMAT_VERSION = 1

Array = NDArray[Any]
Form = Literal["dry", "wet", "density"]  # of a gas: two mole fractions, or mmol/m³


class Quality(msgspec.Struct, frozen=True, kw_only=True):
    """The raw-data tests of one variable."""

    flags: dict[str, int]  # by test; those that gave 0 are left out
    spikes: int
    skewness: float
    kurtosis: float
    discontinuity: float = math.nan


class Wind(msgspec.Struct, frozen=True, kw_only=True):
    """u, v and w in the sonic's own frame."""

    instrument: str
    height_m: float
    samples: int
    mean: Array
    direction_deg: float
    covariances: dict[Detrending, Array]  # 3 × 3
    parts: Array  # 3 × 3: the mean covariance of the six sub-periods
    errors: dict[Detrending, float]  # of the covariance of w with the wind along the mean
    quality: Quality
    power: Array  # of w, by frequency bin
    cospectrum: Array  # of w with the wind along the mean
    change_percent: float = math.nan  # of the horizontal wind, from start to end


class TraceRecord(msgspec.Struct, frozen=True, kw_only=True):
    """What is kept besides of a trace gas, and of a gas that can be its proxy."""

    scores: Array  # pre-whitened, with w and with temperature; by lag, to beyond the window
    bootstrap: tuple[int, int, int] | None  # a lag and its interval, in samples
    noise_sd: float  # of one of the analyser's own samples; NaN if it does not show
    rate_hz: float  # of those samples
    far_error: float  # of the covariance, after Wienhold and Langford


class Scalar(msgspec.Struct, frozen=True, kw_only=True):
    """Sonic temperature, or one gas of one analyser."""

    instrument: str
    name: str
    form: Form
    samples: int  # that have a partner in the wind
    mean: float
    variances: dict[Detrending, float]
    quality: Quality
    detrending: Detrending
    lags_s: Array
    covariances: dict[Detrending, Array]  # with u, v and w, by lag
    parts: Array  # likewise: the mean of the six sub-periods
    nominal_lag_s: float | None
    rate_hz: float  # the analyser's own
    flow_lpm: float | None
    signal_strength: float | None
    # The rest is at the lag of the largest covariance after double rotation.
    peak_lag_s: float | None  # None if that lay on the window's edge
    errors: dict[Detrending, float]
    power: Array
    cospectrum: Array
    trace: TraceRecord | None = None


class Statistics(msgspec.Struct, frozen=True, kw_only=True):
    format_version: int = FORMAT_VERSION
    start_ns: int
    end_ns: int
    rate_hz: float
    inputs: tuple[str, ...]
    station_text: str
    station_path: str
    yearly: bool
    notes: list[str]  # for the user; they do not name the period
    air: Air
    frequencies_hz: Array  # the mean of each bin; NaN for an empty one
    wind: Wind
    temperature: Scalar | None
    gases: list[Scalar]
    edges: Edges

    @property
    def duration_s(self) -> float:
        return (self.end_ns - self.start_ns) / SECOND_NS

    @property
    def height_m(self) -> float:
        """Above the displacement height, or above the ground for a sonic within the canopy."""
        above_m = self.wind.height_m - self.station.site.displacement_m
        return above_m if above_m > 0 else self.wind.height_m

    @property
    def whole_station(self) -> Station:
        return _parse(self.station_text, self.station_path)

    @property
    def station(self) -> Station:
        """The set-up with which the period was measured."""
        return self.whole_station.at(self.start_ns)


class _Head(msgspec.Struct):
    format_version: int


@lru_cache(maxsize=16)
def _parse(text: str, path: str) -> Station:
    return parse_station(text, Path(path))


def encode(statistics: Statistics) -> bytes:
    return msgspec.msgpack.encode(statistics, enc_hook=_pack)


def decode(stored: bytes, origin: object = "A period's statistics") -> Statistics:
    try:
        found = msgspec.msgpack.decode(stored, type=_Head).format_version
        require_format(origin, found, FORMAT_VERSION)
        return msgspec.msgpack.decode(stored, type=Statistics, dec_hook=_unpack)
    except msgspec.DecodeError as error:
        raise InputError(f"{origin} is damaged ({error}).") from None


def _pack(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return value.shape, np.asarray(value, "<f4").tobytes()


def _unpack(kind: type, packed: Any) -> Array:
    shape, content = packed
    return np.frombuffer(content, "<f4").reshape(shape).astype(float)
