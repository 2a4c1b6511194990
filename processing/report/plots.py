"""The figures of the ten-day report."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import NDArray

from towerd.core.flux_table import FLUX_UNITS, Row
from towerd.core.periods import DAY_NS
from towerd.core.reference import Result
from towerd.core.summaries import Summary
from towerd.processing.report.html import new_figure
from towerd.processing.spectral.ensemble import Ensemble

Floats = NDArray[np.float64]

_QUALITIES = {0: ("good", "#1f6fb2"), 1: ("fair", "#d98200"), 2: ("poor", "#c8372d")}
_SECTORS = 16
_SPEEDS_M_S = (0, 1, 2, 3, 5, 8, math.inf)


class Window(NamedTuple):
    start_ns: int
    end_ns: int
    utc_offset_h: float

    def days(self, times_ns: Sequence[int]) -> Floats:
        """As matplotlib counts dates, on the site's clock."""
        return np.asarray(np.array(times_ns, float) / DAY_NS + self.utc_offset_h / 24)

    def panels(self, labels: Sequence[str]) -> tuple[Figure, list[Axes]]:
        figure = new_figure(height_in=0.6 + 1.5 * len(labels))
        panels = list(figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0])
        for axes, label in zip(panels, labels, strict=True):
            axes.set(ylabel=label, xlim=self.days([self.start_ns, self.end_ns]))
            axes.grid(alpha=0.3)
        dates = panels[-1].xaxis
        dates.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        dates.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        return figure, panels


def column(rows: Sequence[Row], name: str) -> Floats:
    return np.array([row.values.get(name, math.nan) for row in rows])


def fluxes(rows: Sequence[Row], names: Sequence[str], window: Window) -> Figure:
    figure, panels = window.panels([f"{name}\n{FLUX_UNITS[name]}" for name in names])
    days = window.days([row.end_ns for row in rows])
    for axes, name in zip(panels, names, strict=True):
        values, flags = column(rows, name), column(rows, f"{name}_QC")
        errors = np.nan_to_num(column(rows, f"{name}_RANDUNC"))
        is_sound = np.isfinite(values) & (flags != 2)
        scaled = is_sound if is_sound.sum() > np.isfinite(values).sum() / 4 else np.isfinite(values)
        low, high = (values - errors)[scaled].min(), (values + errors)[scaled].max()
        room = 0.06 * (high - low) or 1.0
        shown = values.clip(low - room, high + room)
        kinds = [(flags == flag, *kind) for flag, kind in _QUALITIES.items()]
        for chosen, label, colour in [*kinds, (np.isnan(flags), None, "#7a6a58")]:
            ends = (shown - errors)[chosen], (shown + errors)[chosen]
            axes.vlines(days[chosen], *ends, color=colour, alpha=0.35, linewidth=0.8)
            axes.plot(days[chosen], shown[chosen], ".", color=colour, label=label, ms=3.5)
        axes.set_ylim(low - 1.3 * room, high + 1.3 * room)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


def spectra(ensembles: Mapping[tuple[str, str], Ensemble]) -> Figure:
    figure = new_figure(height_in=4.2)
    power, co = figure.subplots(1, 2)
    for (instrument, variable), each in ensembles.items():
        label = f"{variable}, {instrument} ({each.periods})"
        colour = "black" if variable == "t_sonic" else None
        (line,) = power.loglog(each.frequencies_hz, each.spectrum, label=label, color=colour)
        co.semilogx(each.frequencies_hz, each.cospectrum, color=line.get_color())
    power.set(xlabel="Frequency, Hz", ylabel="f S(f) / variance")
    co.set(xlabel="Frequency, Hz", ylabel="f Co(f) / covariance")
    for axes in (power, co):
        axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, fontsize="small")
    return figure


def rose_percent(direction_deg: Floats, speed_m_s: Floats) -> Floats:
    """By class of speed and then by sector. The first sector is centred on north."""
    turned = (direction_deg + 180 / _SECTORS) % 360
    edges = (np.array(_SPEEDS_M_S), np.linspace(0, 360, _SECTORS + 1))
    counts = np.histogram2d(speed_m_s, turned, edges)[0]
    return np.asarray(100 * counts / counts.sum())


def wind_rose(direction_deg: Floats, speed_m_s: Floats) -> Figure:
    figure = new_figure(6, 4.4)
    axes = figure.add_subplot(projection="polar", theta_offset=math.pi / 2, theta_direction=-1)
    angles, below = np.arange(_SECTORS) * math.tau / _SECTORS, np.zeros(_SECTORS)
    for n, percent in enumerate(rose_percent(direction_deg, speed_m_s)):
        low, high = _SPEEDS_M_S[n : n + 2]
        label = f"{low} to {high}" if high < math.inf else f"over {low}"
        colour = colormaps["viridis"](n / (len(_SPEEDS_M_S) - 2))
        axes.bar(angles, percent, 0.9 * angles[1], below, color=colour, label=label)
        below = below + percent
    axes.set_xticks(angles[::2], ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
    axes.yaxis.set_major_formatter("{x:g} %")
    figure.legend(title="Speed, m/s", loc="outside right center")
    return figure


def tests(results: Sequence[Result], window: Window) -> Figure:
    figure, panels = window.panels(["Lag\ns", "Response time\ns"])
    for axes, value_of in zip(panels, (Result.lag_s, Result.response_s), strict=True):
        for name in dict.fromkeys(result.analyser for result in results):
            good = [result for result in results if result.analyser == name and result.passed]
            values = np.array([value_of(result) for result in good], float)
            axes.plot(window.days([result.time_ns for result in good]), values, ".", label=name)
        failed = window.days([result.time_ns for result in results if not result.passed])
        axes.vlines(failed, 0, 1, color=_QUALITIES[2][1], transform=axes.get_xaxis_transform())
        axes.set_ylim(0, 1.2 * axes.get_ylim()[1])  # so that a steady inlet looks steady
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=6)
    return figure


def recording(summaries: Mapping[int, Mapping[str, Summary]], window: Window) -> Figure:
    figure, (capture, drift) = window.panels(["Capture\n%", "Clock drift\nppm"])
    for name in dict.fromkeys(name for each in summaries.values() for name in each):
        own = {end_ns: each[name] for end_ns, each in summaries.items() if name in each}
        days = window.days(list(own))
        shares = np.array([each.capture for each in own.values()], float)
        capture.plot(days, 100 * shares, ".", ms=3.5, label=name)
        drifts = np.array([each.clock_fit.get("drift_ppm") for each in own.values()], float)
        drift.plot(days, drifts, ".", ms=3.5)
    capture.set_ylim(-5, 105)
    figure.legend(loc="outside upper right", ncols=6)
    return figure
