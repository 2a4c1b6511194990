"""Placing rows by their stamps on one even grid."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.periods import SECOND_NS, iso
from towerd.core.variables import WIND, gas_of
from towerd.processing.inputs.recording import Recording
from towerd.processing.period import OwnSamples, Values

Times = NDArray[np.int64]

_REACH = 0.75  # of an instrument's interval: a grid point with no row this near is a gap
_REPEATING = 0.3  # more repeated rows than this come from a slower analyser, not from rounding
_SLOWEST_GAS_NS = 2 * SECOND_NS  # values further apart give no flux


class Rows(NamedTuple):
    """One instrument's rows in order of time, each time once."""

    time: Times
    values: dict[str, Values]


def gather(
    recordings: list[Recording], instrument: str, start_ns: int, end_ns: int, notes: list[str]
) -> Rows:
    """An instrument's rows between two times, from every file that has some."""
    parts = []
    for recording in recordings:
        rows = recording.rows(start_ns, end_ns)
        if instrument in recording.series and len(time := recording.time[rows]):
            values = {name: x[rows] for name, x in recording.series[instrument].items()}
            parts.append((recording.origin, Rows(time, values)))
    joined = join([part for _, part in parts])
    if (joined.time[1:] > joined.time[:-1]).all():
        return joined
    origins = np.repeat([origin for origin, _ in parts], [len(part.time) for _, part in parts])
    return _each_time_once(joined, origins, notes)


def join(parts: Sequence[Rows | OwnSamples]) -> Rows:
    def column(part: Rows | OwnSamples, name: str) -> Values:
        return part.values[name] if name in part.values else np.full(len(part.time), np.nan)

    names = dict.fromkeys(name for part in parts for name in part.values)
    return Rows(
        np.concatenate([part.time for part in parts]),
        {name: np.concatenate([column(part, name) for part in parts]) for name in names},
    )


def _each_time_once(rows: Rows, origins: NDArray[np.str_], notes: list[str]) -> Rows:
    time, first, which = np.unique(rows.time, return_index=True, return_inverse=True)
    differs = np.zeros(len(rows.time), bool)
    merged = {}
    for name, values in rows.values.items():
        merged[name] = values[first]
        spare = np.isnan(merged[name])[which] & ~np.isnan(values)
        merged[name][which[spare]] = values[spare]
        differs |= np.abs(values - merged[name][which]) > 1e-5 * np.abs(values)
    if differs.any():
        row = differs.argmax()
        files = " and ".join(dict.fromkeys([origins[first[which[row]]], origins[row]]))
        notes.append(
            f"{files}: {differs.sum()} rows have the time of another row but other values, "
            f"from {iso(rows.time[row])}. Both are left out."
        )
        for name in merged:  # there is no telling which is right
            merged[name][which[differs]] = np.nan
    return Rows(time, merged)


def interval_ns(time: Times) -> float:
    """The usual time between rows, whatever the jitter and the gaps."""
    steps = np.diff(time)
    if not len(steps):
        return 0.0
    usual = np.median(steps[:: len(steps) // 2000 * 2 + 1])
    if np.mean(np.abs(steps - usual) <= 0.01 * usual) > 0.5 or len(steps) < 200:
        return float(usual)
    return float(np.median(np.diff(time[::50]))) / 50  # stamped on arrival


def nominal_rate_hz(time: Times) -> float:
    """The rate that the stamps show, as a whole number where a clock's drift explains the rest."""
    rising = (np.diff(time) > 0).all()
    rate_hz = SECOND_NS / max(interval_ns(time if rising else np.unique(time)), 1)
    return float(
        round(rate_hz) if abs(round(rate_hz) - rate_hz) < 0.01 * rate_hz else f"{rate_hz:.5g}"
    )


def phase_ns(time: Times, start_ns: int, step_ns: float) -> int:
    """How far evenly spaced rows lie from the grid that begins at `start_ns`; 0 if uneven."""
    turns = np.exp(2j * np.pi * (time[:: len(time) // 200 + 1] - start_ns) / step_ns).mean()
    if abs(turns) < 0.7:
        return 0
    return round(round(float(np.angle(turns)) / (2 * np.pi), 4) % 1 * step_ns)


def place(rows: Rows, grid: Times) -> dict[str, Values]:
    """Each grid point takes the nearest row. Interpolating would damp the turbulence."""
    taken = slice(*np.searchsorted(rows.time, [grid[0], grid[-1] + 1]))
    filled = slice(*np.searchsorted(grid, [rows.time[0], rows.time[-1] + 1]))
    if np.array_equal(rows.time[taken], grid[filled]):  # as most are: on the grid, with no gap
        edges = filled.start, len(grid) - filled.stop
        return {name: _padded(values[taken], *edges) for name, values in rows.values.items()}
    step = max(interval_ns(rows.time), grid[1] - grid[0])
    # Between two rows that are equally near, the earlier wins.
    nearest = np.searchsorted(rows.time[:-1] + np.diff(rows.time) // 2, grid)
    gap = np.abs(rows.time[nearest] - grid) > _REACH * step
    return {name: np.where(gap, np.nan, values[nearest]) for name, values in rows.values.items()}


def by_pace(rows: Rows) -> list[Rows]:
    """A variable that is logged with blanks between its samples gets rows of its own."""
    parts, every_row = [], {}
    for name, values in rows.values.items():
        known = None if name in WIND else _slower_samples(values)
        if known is None or (gas_of(name) and interval_ns(rows.time[known]) > _SLOWEST_GAS_NS):
            every_row[name] = values
        else:
            parts.append(Rows(rows.time[known], {name: values[known]}))
    return [Rows(rows.time, every_row), *parts]


def _slower_samples(values: Values) -> NDArray[np.intp] | None:
    """The rows with a value, if they keep a beat. Lost samples do not, and stay missing."""
    missing = np.isnan(values)
    if not 10 < len(values) - np.count_nonzero(missing) < 0.6 * len(values):
        return None
    known = np.flatnonzero(~missing)
    steps = np.diff(known)
    usual = np.median(steps)
    on_beat = np.abs(steps - usual) <= max(1, 0.2 * usual)
    return known if usual >= 2 and on_beat.mean() > 0.95 else None


def gas_rate_hz(rows: Rows) -> float | None:
    """How often the liveliest gas changes, judged by rows from the middle."""
    middle = slice(max(len(rows.time) // 2 - 500, 0), len(rows.time) // 2 + 500)
    gases = (values[middle] for name, values in rows.values.items() if gas_of(name))
    steps = (each[~np.isnan(each)] for each in map(np.diff, gases))  # a lost sample is no repeat
    shares = [np.count_nonzero(each) / len(each) for each in steps if np.count_nonzero(each) > 10]
    if not shares:
        return None
    fresh = float(max(shares)) if max(shares) < 1 - _REPEATING else 1.0
    return fresh * SECOND_NS / interval_ns(rows.time[middle])


def _padded(values: Values, before: int, after: int) -> Values:
    if not before and not after:
        return values
    padded = np.full(before + len(values) + after, np.nan, values.dtype)
    padded[before : before + len(values)] = values
    return padded


def own_samples(rows: Rows, rate_hz: float) -> OwnSamples | None:
    """An analyser's gases at its own rate, if that is slower than the grid's."""
    gases = {name: values for name, values in rows.values.items() if gas_of(name)}
    if not gases or len(rows.time) < 2:
        return None
    fresh = np.zeros(len(rows.time), bool)
    known = np.zeros(len(rows.time), bool)
    for values in gases.values():
        present = ~np.isnan(values)
        known |= present
        fresh[1:] |= present[1:] & (values[1:] != values[:-1])
    fresh[0] = known[0]
    if known.sum() < 2:
        return None
    if fresh.sum() < (1 - _REPEATING) * known.sum():
        return OwnSamples(rows.time[fresh], {name: values[fresh] for name, values in gases.items()})
    if interval_ns(rows.time[known]) > 1.1 * SECOND_NS / rate_hz:
        return OwnSamples(rows.time[known], {name: values[known] for name, values in gases.items()})
    return None


def wants_own_samples(variables: Iterable[str]) -> bool:
    """They serve to estimate the noise of gases with small fluxes."""
    return any(gas_of(variable) not in (None, "co2", "h2o") for variable in variables)
