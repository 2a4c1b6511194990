"""Raw data as CSV in the style of ICOS's files.

It follows real files, and is not checked against the instruction (Sabbatini and Papale 2017).
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from towerd.core.periods import SECOND_NS, compact
from towerd.core.station import Station
from towerd.core.station.units import Conversion, conversion
from towerd.core.storage import replacing
from towerd.core.variables import gas_of
from towerd.processing.inputs.icos import LABELS
from towerd.processing.period import Period
from towerd.processing.raw.usable import usable_series

_OPTIONS = csv.WriteOptions(include_header=False, quoting_style="none")


def write_icos(period: Period, station: Station, folder: Path, logger: int) -> list[Path]:
    """File 1 has the sonic and the first CO2 analyser. Each other instrument has its own."""
    setup, offset_h = station.at(period.start_ns), station.site.utc_offset_h
    series, stamps = usable_series(period, setup), _stamps(period, offset_h)
    paths = []
    for number, instruments in _files(period, setup):
        columns = {"TIMESTAMP": stamps}
        for variable, (label, unit) in LABELS.items():
            for values in (series[n][variable] for n in instruments if variable in series[n]):
                way = (unit and conversion(unit, variable)) or Conversion(1)
                exported = (values[period.inside].astype(float) - way.offset) / way.scale
                columns.setdefault(label, np.nan_to_num(exported, nan=-9999).astype(np.float32))
        if len(columns) > 1:
            name = f"{station.site.id}_EC_{compact(period.end_ns, offset_h)}"
            paths.append(folder / f"{name}_L{logger:02}_F{number:02}.csv")
            with replacing(paths[-1]) as partial, partial.open("wb") as file:
                file.write(f"{','.join(columns)}\n".encode())
                csv.write_csv(pa.table(columns), file, _OPTIONS)
    return paths


def _files(period: Period, station: Station) -> Iterator[tuple[int, list[str]]]:
    """Numbers follow the station file, so that an instrument's outage does not shift them."""
    names = list(dict.fromkeys([*station.instruments, *period.series]))
    sonic = next(name for name, variables in period.series.items() if "w" in variables)
    with_co2 = (n for n, variables in period.series.items() if "co2" in map(gas_of, variables))
    analyser = next((name for name in with_co2 if name != sonic), None)
    first = [sonic, *filter(None, [analyser])]
    yield 1, first
    for number, name in enumerate((name for name in names if name != sonic), 2):
        if name in period.series and name not in first:
            yield number, [name]


def _stamps(period: Period, utc_offset_h: float) -> Any:
    """YYYYMMDDHHMMSS.ff at the end of each sample, with a third decimal if the rate needs it."""
    after_ms = np.rint(np.arange(1, period.samples + 1) * 1000 / period.rate_hz).astype(np.int64)
    seconds, ms = np.divmod(after_ms, 1000)
    clock = [
        compact(period.start_ns + n * 60 * SECOND_NS, utc_offset_h)
        for n in range(seconds[-1] // 60 + 1)
    ]
    digits = (np.array(clock, np.int64)[seconds // 60] * 100 + seconds % 60) * 1000 + ms
    text = pc.cast(pa.array(digits if (ms % 10).any() else digits // 10), pa.string())
    return pc.binary_replace_slice(text, 14, 14, ".")
