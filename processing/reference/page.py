"""The history of reference-gas tests as one HTML file."""

from collections.abc import Callable, Mapping
from datetime import datetime, timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from towerd.core import reference
from towerd.core.logbook import site_time
from towerd.core.periods import DAY_NS, to_datetime
from towerd.core.reference import GasResult, Result
from towerd.core.station import Station
from towerd.core.variables import VARIABLES
from towerd.processing.reference.analysis import Sampled
from towerd.processing.report import html

_SHOWN_NS = 366 * DAY_NS
_ROWS = 24
_CURVES = 6
_PASSED, _FAILED, _VALVE = "#1f6fb2", "#c62828", "#f3e3b5"


def write(station: Station, now_ns: int, latest: Mapping[str, tuple[Result, Sampled]]) -> None:
    """`latest` has, by analyser, the samples of the test that has just been analysed."""
    zone_h, blocks = station.site.utc_offset_h, []
    results = reference.results(station.layout, now_ns - _SHOWN_NS)
    for analyser in dict.fromkeys(result.analyser for result in results):
        own = [result for result in results if result.analyser == analyser]
        last = own[-1]
        blocks += [
            html.heading(analyser),
            html.paragraph(
                f"The {last.kind} test of {site_time(last.time_ns, zone_h)} "
                + ("passed." if last.passed else "failed, and is not used.")
            ),
            html.bullets(last.problems.values()),
        ]
        if analyser in latest and latest[analyser][0].gases:
            caption = "The latest test. The valve was open in the shaded time."
            blocks.append(html.figure(_trace(*latest[analyser]), caption))
        if any(result.leading_gas for result in own):
            caption = "The last year's tests. Red crosses and ticks are those that failed."
            blocks.append(html.figure(_history(own, zone_h), caption))
        if long := [r for r in own if any(gas.allan_s for gas in r.gases.values())]:
            caption = "Allan deviation of the last long tests. The dashed line is white noise."
            blocks.append(html.figure(_allan(long[-_CURVES:], zone_h), caption))
        blocks.append(_table(own[-_ROWS:], zone_h))
    title = f"Reference-gas tests at {station.site.id}"
    subtitle = f"As of {site_time(now_ns, zone_h)}"
    html.write_page(reference.history_page(station.layout), title, blocks, subtitle)


def _trace(result: Result, sampled: Sampled) -> Figure:
    gas = result.leading_gas or next(iter(result.gases))
    trace, seen = sampled.gases[gas], result.gases[gas]
    figure = html.new_figure()
    fitted = seen.lag_s is not None and seen.response_s is not None
    whole, *zoom = figure.subplots(1, 1 + fitted, squeeze=False, width_ratios=[2, 1][: 1 + fitted])[
        0
    ]
    whole.axvspan(0, sampled.open_s, color=_VALVE)
    whole.plot(*trace, color=_PASSED, linewidth=0.8)
    whole.set(xlabel="Seconds from the opening", ylabel=_label(gas))
    if seen.lag_s is not None and seen.response_s and seen.reference is not None:
        near = trace.between(seen.lag_s - 1, seen.lag_s + 1 + 6 * seen.response_s)
        time_s = np.linspace(near.time_s[0], near.time_s[-1], 300)
        remaining = np.exp(-np.maximum(time_s - seen.lag_s, 0) / seen.response_s)
        zoom[0].plot(*near, ".", color=_PASSED)
        zoom[0].plot(
            time_s, seen.reference + (seen.ambient - seen.reference) * remaining, "k", lw=1
        )
        zoom[0].set_title(
            f"Lag {seen.lag_s:.2f} s, response {seen.response_s:.2f} s", size="medium"
        )
        zoom[0].set_xlabel("Seconds from the opening")
    return figure


def _history(results: list[Result], zone_h: float) -> Figure:
    panels: dict[str, Callable[[Result], float | None]] = {
        "Lag, s": Result.lag_s,
        "Response time, s": Result.response_s,
    }
    for gas in dict.fromkeys(gas for result in results for gas in result.gases):
        panels[f"{gas.upper()} noise,\n{_unit(gas)}"] = _noise_of(gas)
    figure = html.new_figure(height_in=0.5 + 1.4 * len(panels))
    rows = figure.subplots(len(panels), sharex=True)
    days = np.array([date2num(_local(r.time_ns, zone_h)) for r in results])  # type: ignore[no-untyped-call]
    passed = np.array([result.passed for result in results])
    for axes, (label, value_of) in zip(rows, panels.items(), strict=True):
        values = np.array([value_of(result) for result in results], float)
        axes.plot(days[passed], values[passed], ".", color=_PASSED)
        axes.plot(days[~passed], values[~passed], "x", color=_FAILED)
        ticks = axes.get_xaxis_transform()
        axes.vlines(days[~passed], 0, 0.08, color=_FAILED, transform=ticks)
        # From zero, so that a steady instrument looks steady.
        axes.set(ylabel=label, ylim=(0, 1.2 * np.nanmax([*values, 1e-3])))
        axes.grid(alpha=0.3)
    _date_axis(rows[-1], days[0], days[-1])
    return figure


def _noise_of(gas: str) -> Callable[[Result], float | None]:
    return lambda result: result.gases.get(gas, GasResult(ambient=0)).noise_sd


def _date_axis(axes: Axes, first_day: float, last_day: float) -> None:
    margin = max(0.03 * (last_day - first_day), 1 / 24)
    axes.set_xlim(first_day - margin, last_day + margin)
    axes.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _allan(results: list[Result], zone_h: float) -> Figure:
    gases = [gas for gas, seen in results[-1].gases.items() if seen.allan_s]
    figure = html.new_figure()
    for axes, gas in zip(figure.subplots(1, len(gases), squeeze=False)[0], gases, strict=True):
        for result in results:
            if (seen := result.gases.get(gas)) and any(seen.allan_deviation):
                day = f"{_local(result.time_ns, zone_h):%d %b %H:%M}"
                axes.loglog(seen.allan_s, seen.allan_deviation, ".-", label=day)
        last = results[-1].gases[gas]
        if any(last.allan_deviation):
            white = last.allan_deviation[0] * np.sqrt(last.allan_s[0] / np.array(last.allan_s))
            axes.loglog(last.allan_s, white, "k--", linewidth=0.8)
            axes.legend(fontsize="x-small")
        axes.set(xlabel="Averaging time, s", ylabel=_label(gas))
    return figure


def _table(results: list[Result], zone_h: float) -> html.Block:
    header = ("Time", "Valve", "Test", "Verdict", "Lag, s", "EC lag, s", "Response, s")
    rows = [
        (
            *(site_time(r.time_ns, zone_h), r.valve, r.kind, r.verdict.replace("_", " ")),
            *(
                None if s is None else round(s, 2)
                for s in (r.lag_s(), r.ec_lag_s(), r.response_s())
            ),
        )
        for r in reversed(results)
    ]
    return html.table(header, rows)


def _local(time_ns: int, zone_h: float) -> datetime:
    return to_datetime(time_ns) + timedelta(hours=zone_h)


def _unit(gas: str) -> str:
    return VARIABLES[f"{gas}_dry"].unit.replace(" mol-1", "/mol").replace("umol", "µmol")


def _label(gas: str) -> str:
    return f"{gas.upper()}, {_unit(gas)}"
