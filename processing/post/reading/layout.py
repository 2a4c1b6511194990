"""Placing the rows of the tables of fluxes on one even grid."""

import numpy as np

from towerd.core.errors import InputError
from towerd.core.periods import DAY_NS, compact
from towerd.core.rawfile import NO_TIME
from towerd.core.station import Station
from towerd.processing.inputs.table import Table
from towerd.processing.post.reading.times import MINUTE_NS, Periods, row_periods
from towerd.processing.post.record import Grid, Remarks, Rows

_SPARSEST = 200  # periods for each row; more is a mistyped date
_LONGEST_PAUSE_NS = 10 * 366 * DAY_NS


def lay_out(tables: list[Table], station: Station, remarks: Remarks) -> tuple[Grid, list[Rows]]:
    """Each table's row for each period, or -1. Of overlapping tables the first counts."""
    periods = [row_periods(table, station, main=True) for table in tables]
    remarks.warnings += filter(None, (each.note for each in periods))
    grid = _grid(", ".join(table.origin for table in tables), periods)
    taken, placed = np.zeros(grid.size, bool), []
    for table, own in zip(tables, periods, strict=True):
        rows = _place(table, own.end_ns, grid, remarks)
        if twice := int((taken & (rows >= 0)).sum()):
            remarks.warnings.append(
                f"{table.origin}: {twice} periods are left out, as an earlier table has them."
            )
        placed.append(np.where(taken, -1, rows))
        taken |= rows >= 0
    return grid, placed


def _grid(origin: str, periods: list[Periods]) -> Grid:
    step_ns, minutes = periods[0].step_ns, sorted({each.step_ns // MINUTE_NS for each in periods})
    if len(minutes) > 1 or not 5 <= minutes[0] <= 60 or DAY_NS % step_ns:
        raise InputError(
            f"{origin}: there is a row every {' or '.join(map(str, minutes))} minutes. Fluxes need "
            "one length of period, from 5 to 60 minutes, that divides a day."
        )
    end_ns = np.unique(np.concatenate([each.end_ns[each.end_ns != NO_TIME] for each in periods]))
    phases, counts = np.unique(end_ns % step_ns, return_counts=True)
    if len(phases) > 1:
        stray = end_ns[end_ns % step_ns != phases[counts.argmax()]]
        raise InputError(
            f"{origin}: the row that ends at {compact(stray[0])} is not in step with the others, "
            f"which come every {minutes[0]} minutes. Mend or remove such rows; "
            f"there are {len(stray)}."
        )
    size = int(end_ns[-1] - end_ns[0]) // step_ns + 1
    if size > _SPARSEST * len(end_ns) or np.diff(end_ns).max() > _LONGEST_PAUSE_NS:
        raise InputError(
            f"{origin}: there are only {len(end_ns)} rows from {compact(end_ns[0])} to "
            f"{compact(end_ns[-1])}. Look for a mistyped date."
        )
    return Grid(int(end_ns[0]), step_ns, size)


def _place(table: Table, end_ns: Rows, grid: Grid, remarks: Remarks) -> Rows:
    rows = np.flatnonzero(end_ns != NO_TIME)
    places = (end_ns[rows] - grid.first_end_ns) // grid.step_ns
    by_period = np.full(grid.size, -1)
    by_period[places] = rows
    kept = by_period[places]
    if repeated := int((kept != rows).sum()):
        for position in range(len(table.names)):
            cells = np.array(table.texts(position))
            if len(unlike := rows[cells[rows] != cells[kept]]):
                raise InputError(
                    f"{table.origin} has different rows that end at {compact(end_ns[unlike[0]])}. "
                    "Keep one. If the clock follows summer time, change it to standard time."
                )
        remarks.warnings.append(f"{table.origin}: {repeated} repeated rows are counted once.")
    if untimed := len(end_ns) - len(rows):
        remarks.warnings.append(f"{table.origin}: {untimed} rows have no time and are left out.")
    return by_period
