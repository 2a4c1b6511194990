"""The figures of the report."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from towerd.processing.footprint.climatology import Climatology, draw
from towerd.processing.footprint.field import Field
from towerd.processing.post.budgets import partition_columns
from towerd.processing.post.chain import Result
from towerd.processing.post.completion import Completed
from towerd.processing.post.fluxes import NEE
from towerd.processing.post.record import Grid, Series
from towerd.processing.report.html import new_figure

_SUPERSCRIPTS = {"-2": "⁻²", "-1": "⁻¹"}


def typeset(unit: str) -> str:
    for plain, raised in _SUPERSCRIPTS.items():
        unit = unit.replace(plain, raised)
    return unit


def fingerprints(flux: Completed) -> Figure:
    grid, kind = flux.context.grid, flux.screened.kind
    figure = new_figure(9, 4.2)
    panels = figure.subplots(2, sharex=True)
    days = grid.dates("D")
    first = float(dates.date2num(days[0]))  # type: ignore[no-untyped-call]
    day = (days - days[0]).astype(int)
    low, high = np.nanquantile(flux.filled, [0.01, 0.99])
    colours: dict[str, Any] = {"cmap": "viridis", "vmin": low, "vmax": high}
    if kind is NEE:
        colours = {"cmap": "BrBG_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    series = {"accepted": flux.screened.accepted, "filled": flux.filled}
    for axes, (title, values) in zip(panels, series.items(), strict=True):
        cells = np.full((grid.per_day, day[-1] + 1), np.nan)
        cells[grid.slots, day] = values
        extent = (first, first + day[-1] + 1, 0, 24)
        image = axes.imshow(
            cells, origin="lower", aspect="auto", extent=extent, interpolation="nearest", **colours
        )
        axes.set(ylabel=f"hour, {title}", yticks=range(0, 25, 6), facecolor="#b8bec6")
    _date_axis(panels[1])
    figure.colorbar(image, ax=panels, label=typeset(kind.unit), extend="both")
    return figure


def cumulative(flux: Completed, result: Result) -> Figure:
    grid, kind = flux.context.grid, flux.screened.kind
    figure = new_figure(9, 2.8)
    axes, time = figure.subplots(), grid.end_ns.astype("M8[ns]")
    if flux.errors.ustar is not None:
        others = [_running_sum(each, grid, kind.per_second) for each in flux.errors.ustar]
        band = np.min(others, axis=0), np.max(others, axis=0)
        axes.fill_between(time, *band, alpha=0.3, linewidth=0, label="other u* thresholds")
    axes.plot(time, _running_sum(flux.filled, grid, kind.per_second), label=kind.name)
    events = [
        e.time_ns for e in result.events if 0 <= e.time_ns - grid.end_ns[0] <= np.ptp(grid.end_ns)
    ]
    for number, moment in enumerate(np.array(events, "M8[ns]")):
        axes.axvline(moment, color="tab:red", linewidth=0.8, label=None if number else "management")
    return _finished(figure, axes, kind.budget_unit)


def partitions(result: Result) -> Figure:
    grid, figure = result.inputs.grid, new_figure(9, 3)
    axes = figure.subplots()
    for name, values in partition_columns(result.partitions):
        axes.plot(
            grid.end_ns.astype("M8[ns]"),
            _running_sum(values, grid, NEE.per_second),
            color="tab:green" if name.startswith("GPP") else "tab:brown",
            linestyle="-" if name.endswith("NT") else "--",
            label=name,
        )
    return _finished(figure, axes, NEE.budget_unit)


def footprint(mean: Climatology, field: Field | None) -> Figure:
    figure = new_figure(7, 5.6)
    draw(figure, mean, field)
    return figure


def _running_sum(values: Series, grid: Grid, per_second: float) -> Series:
    """It starts again each year."""
    years = np.flatnonzero(np.diff(grid.dates("Y"))) + 1
    total = np.concatenate([np.nancumsum(part) for part in np.split(values, years)]) + 0 * values
    total[years] = np.nan
    return np.asarray(total * per_second * grid.step_s)


def _finished(figure: Figure, axes: Any, unit: str) -> Figure:
    axes.set_ylabel(typeset(unit))
    axes.margins(x=0)
    axes.grid(alpha=0.3)
    axes.legend(loc="best", fontsize="small")
    _date_axis(axes)
    return figure


def _date_axis(axes: Any) -> None:
    untyped: Any = dates
    locator = untyped.AutoDateLocator(minticks=3)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(untyped.ConciseDateFormatter(locator, show_offset=False))
