"""The flux chain for notebooks and scripts. `docs/python-api.md` has examples.

Only the names here are promised to stay. Tables are pandas DataFrames with NaN for missing.
Files that give no result are reported as warnings, and bad input raises `InputError`.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from towerd.core.errors import InputError, suggestion
from towerd.core.periods import SECOND_NS, iso, to_ns
from towerd.core.station import Station, load_station
from towerd.core.variables import VARIABLES
from towerd.processing.context import gather
from towerd.processing.inputs.reader import read_periods
from towerd.processing.measure import margin_s, measure
from towerd.processing.period import Period
from towerd.processing.results.row import rows
from towerd.processing.spectral.ensemble import mean_spectra
from towerd.processing.statistics import Statistics, decode, encode

__all__ = ["InputError", "fluxes", "fluxes_of_arrays", "raw_periods", "read_fluxes", "spectra"]

Paths = Path | str | Iterable[Path | str]
StationFile = Path | str | None


def fluxes(paths: Paths, station: StationFile = None, *, yearly: bool = False) -> pd.DataFrame:
    """What `towerd process` would write for these files, folders or patterns."""
    loaded = _load(station)
    return _table(list(_measured(paths, loaded, yearly)), loaded)


def fluxes_of_arrays(
    series: Mapping[str, Mapping[str, ArrayLike]],
    rate_hz: float,
    start: datetime,
    station: Path | str,
) -> pd.Series:
    """One period's row, from evenly sampled series by instrument and variable, in towerd's units.

    A `start` without a zone is in the site's standard time.
    """
    loaded = load_station(station)
    arrays = {
        name: {variable: np.asarray(values, float) for variable, values in own.items()}
        for name, own in series.items()
    }
    for name, own in arrays.items():
        _require_known("instrument of the station", [name], loaded.instruments)
        _require_known("variable", own, VARIABLES)
    shapes = {values.shape for own in arrays.values() for values in own.values()}
    if [len(shape) for shape in shapes] != [1] or not (
        samples := min(shapes)[0]
    ) >= 60 * rate_hz > 0:
        raise InputError(
            "The series must be equally long, and at least a minute at a rate above 0."
        )
    start_ns = to_ns(start, loaded.site.utc_offset_h)
    end_ns = start_ns + round(samples / rate_hz * SECOND_NS)
    period = Period(start_ns=start_ns, end_ns=end_ns, rate_hz=rate_hz, series=arrays)
    return _table([_as_stored(period, loaded, yearly=False)], loaded).iloc[0]


def raw_periods(paths: Paths, station: StationFile = None) -> Iterator[pd.DataFrame]:
    """Each period's series as read, by time in UTC. Columns are (instrument, variable)."""
    for period, _ in read_periods(_listed(paths), _load(station), for_export=True):
        steps_ns = np.rint(np.arange(period.samples) * SECOND_NS / period.rate_hz).astype(np.int64)
        columns = {
            (name, variable): values[period.inside]
            for name, own in period.series.items()
            for variable, values in own.items()
        }
        yield pd.DataFrame(columns, pd.to_datetime(period.start_ns + steps_ns, utc=True))


def spectra(paths: Paths, station: StationFile = None) -> pd.DataFrame:
    """Mean f S(f) and f Co(f), normalised, of the periods with large fluxes."""
    found = mean_spectra(_measured(paths, _load(station), yearly=False))
    records = [
        (*key, *values, ensemble.periods)
        for key, ensemble in found.items()
        for values in zip(*ensemble[:3], strict=True)
    ]
    columns = ["instrument", "variable", "frequency_hz", "spectrum", "cospectrum", "periods"]
    return pd.DataFrame(records, columns=columns)


def read_fluxes(path: Path | str) -> pd.DataFrame:
    """A `fluxes.csv`, by the end of each period in the site's standard time."""
    text = dict.fromkeys(("TIMESTAMP_START", "TIMESTAMP_END", "SETTINGS", "TOWERD_VERSION"), str)
    table = pd.read_csv(path, na_values=["-9999"], keep_default_na=False, dtype=text)
    if "TIMESTAMP_END" not in table:
        raise InputError(f"{path} has no column TIMESTAMP_END, so it is no table of towerd's.")
    return _by_end(table)


def _by_end(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.to_datetime(table["TIMESTAMP_END"], format="%Y%m%d%H%M").rename("end"))


def _table(periods: list[Statistics], station: Station | None) -> pd.DataFrame:
    if not periods:
        raise InputError("No period gave a result. The warnings say why.")
    return _by_end(pd.DataFrame(row for _, row in rows(periods, gather(lambda: periods, station))))


def _measured(paths: Paths, station: Station | None, yearly: bool) -> Iterator[Statistics]:
    for period, own_station in read_periods(_listed(paths), station, margin=margin_s):
        try:
            yield _as_stored(period, own_station, yearly)
        except InputError as error:
            warnings.warn(f"The period to {iso(period.end_ns)}: {error}", stacklevel=2)


def _as_stored(period: Period, station: Station, yearly: bool) -> Statistics:
    """Storing rounds, and the results are to equal the command's to the last digit."""
    statistics = measure(period, station, yearly)
    for note in statistics.notes:
        warnings.warn(note, stacklevel=2)
    return decode(encode(statistics))


def _require_known(what: str, names: Iterable[str], known: Iterable[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{name!r} is no {what}. {suggestion(name, known)}")


def _load(station: StationFile) -> Station | None:
    return None if station is None else load_station(station)


def _listed(paths: Paths) -> list[Path | str]:
    return [paths] if isinstance(paths, str | Path) else list(paths)
