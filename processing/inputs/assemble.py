"""One period on one grid, from the rows of every file that reaches into it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerd.core.errors import InputError
from towerd.core.periods import SECOND_NS
from towerd.core.rawfile import DataFlag
from towerd.processing.inputs import grid
from towerd.processing.inputs.recording import Recording
from towerd.processing.period import OwnSamples, Period

_SLACK_NS = 120 * SECOND_NS  # beyond the grid, for the nearest row of a slow instrument
_UNKNOWN_VALVE = -1


def rows_within(recording: Recording, start_ns: int, end_ns: int) -> int:
    return len(recording.time[recording.rows(start_ns + 1, end_ns - 1)])


def assemble(
    recordings: list[Recording], start_ns: int, end_ns: int, margin_s: float, notes: list[str]
) -> Period:
    """The sonic sets the grid. What is worth a warning is added to `notes`."""
    inside = [r for r in recordings if rows_within(r, start_ns, end_ns)]
    sonics = [r for r in inside if any("w" in variables for variables in r.series.values())]
    if not sonics:
        raise InputError("no file has the sonic's rows, only other instruments'.")
    sonic = max(sonics, key=lambda recording: rows_within(recording, start_ns, end_ns))
    rate_hz = _rate_hz(sonic)
    period = Period(
        start_ns=start_ns,
        end_ns=end_ns,
        rate_hz=rate_hz,
        series={},
        margin=int(np.ceil(margin_s * rate_hz)),
        alignment=sonic.alignment,
        inputs=tuple(dict.fromkeys(Path(recording.origin).name for recording in inside)),
    )
    step_ns = SECOND_NS / rate_hz
    steps = np.arange(-period.margin, period.samples + period.margin)
    time = start_ns + _phase_ns(sonic, period) + np.rint(steps * step_ns).astype(np.int64)
    for name in _instruments(inside, start_ns, notes):
        rows = grid.gather(recordings, name, time[0] - _SLACK_NS, time[-1] + _SLACK_NS, notes)
        parts = [rows] if sonic.aligned else grid.by_pace(rows)
        placed = {key: x for part in parts for key, x in grid.place(part, time).items()}
        period.series[name] = {variable: placed[variable] for variable in rows.values}
        if gas_rate_hz := _gas_rate_hz(inside, name, [] if sonic.aligned else parts):
            period.gas_rates_hz[name] = gas_rate_hz
        if grid.wants_own_samples(rows.values) and (
            own := _own_samples(inside, name, rows, period)
        ):
            period.own_samples[name] = own
        if seconds := _rejected_s(inside, name, period):
            period.faults[name] = min(1.0, seconds / period.duration_s)
    period.data_flags = _states(recordings, lambda r: r.data_flags, time, DataFlag.EC)
    period.valves = _states(recordings, lambda r: r.valves, time, _UNKNOWN_VALVE)
    return period


def _rate_hz(sonic: Recording) -> float:
    if sonic.rate_hz:
        return sonic.rate_hz
    shown, stated = grid.nominal_rate_hz(sonic.time), sonic.station.files.rate_hz
    if not 0.1 <= shown <= 250:
        raise InputError(f"the stamps of {sonic.origin} are not those of fast data.")
    if stated and abs(shown / stated - 1) > 0.05:
        raise InputError(
            f"the stamps of {sonic.origin} show {shown:g} Hz, but files.rate_hz is {stated:g}."
        )
    return stated or shown


def _phase_ns(sonic: Recording, period: Period) -> int:
    """From the period's start to its first sample: a whole step where stamps end their samples."""
    step_ns, length_ns = SECOND_NS / period.rate_hz, period.end_ns - period.start_ns
    if phase_ns := grid.phase_ns(sonic.time, period.start_ns, step_ns):
        return phase_ns
    ends = np.array([sonic.time.min(), sonic.time.max()])
    first_on_edge, last_on_edge = (ends - period.start_ns) % length_ns == 0
    return round(step_ns) if not first_on_edge and (sonic.stamps_end or last_on_edge) else 0


def _gas_rate_hz(inside: list[Recording], name: str, as_logged: list[grid.Rows]) -> float | None:
    """Aligned series no longer show how often their analyser measured, but its records do."""
    own = [grid.Rows(*each.own_samples[name]) for each in inside if name in each.own_samples]
    recorded_hz = [each.rates_hz.get(name) for each in inside]
    return min(filter(None, [*map(grid.gas_rate_hz, as_logged + own), *recorded_hz]), default=None)


def _instruments(inside: list[Recording], start_ns: int, notes: list[str]) -> list[str]:
    """In the order of the station file, which decides whose flux gets the plain name."""
    station = inside[0].station.at(start_ns)
    found = dict.fromkeys(name for recording in inside for name in recording.series)
    for name in station.files.columns.keys() - found.keys():
        if not any(recording.aligned for recording in inside):
            notes.append(f"Some periods have no file with the columns in [files.columns.{name}].")
    return [name for name in dict.fromkeys([*station.instruments, *found]) if name in found]


def _own_samples(
    inside: list[Recording], name: str, rows: grid.Rows, period: Period
) -> OwnSamples | None:
    parts = [recording.own_samples[name] for recording in inside if name in recording.own_samples]
    own = OwnSamples(*grid.join(parts)) if parts else grid.own_samples(rows, period.rate_hz)
    if own is None:
        return None
    within = (own.time >= period.start_ns) & (own.time < period.end_ns)
    return OwnSamples(own.time[within], {gas: x[within] for gas, x in own.values.items()})


def _rejected_s(inside: list[Recording], name: str, period: Period) -> float:
    spoiled = [recording.rejected[name] for recording in inside if name in recording.rejected]
    return sum(
        each_s * int(((time >= period.start_ns) & (time < period.end_ns)).sum())
        for time, each_s in spoiled
    )


def _states(
    recordings: list[Recording],
    of: Callable[[Recording], dict[str, NDArray[Any]]],
    time: NDArray[np.int64],
    unknown: int,
) -> dict[str, NDArray[Any]]:
    """Data flags or valve states on the grid, each held until the next."""
    placed: dict[str, NDArray[Any]] = {}
    for recording in filter(of, recordings):
        first, stop = np.searchsorted(time, [recording.time[0], recording.time[-1] + 1])
        for name, states in of(recording).items():
            placed.setdefault(name, np.full(len(time), unknown, states.dtype))
            rows: Any = 0
            if (states != states[0]).any():
                rows = np.searchsorted(recording.time, time[first:stop], side="right") - 1
            placed[name][first:stop] = states[rows]
    return placed
