"""Plots by which to judge the fluxes of trace gases."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from towerd.core.station import Station
from towerd.processing.context import Context, Reader, gather
from towerd.processing.learning.evidence import has_large_flux, suited_for_spectra
from towerd.processing.report import html
from towerd.processing.results.row import Row, flux_name, make_row
from towerd.processing.spectral import response
from towerd.processing.statistics import Array, Scalar, Statistics
from towerd.processing.trace import learning
from towerd.processing.turbulence.rotation import double_rotation

_COLOURS = {
    "prewhitening": "#0072b2",
    "proxy": "#009e73",
    "interpolation": "#56b4e9",
    "flow": "#882255",
    "reference-gas": "#cc79a7",
    "pooled": "#e69f00",
    "maximisation": "#333333",
}
_UNMEASURED, _GREY, _BLUE = "#d55e00", "#8a94a0", "#0072b2"
_OFFSETS_S = np.linspace(-3, 3, 121)


class _Example(NamedTuple):
    time: np.datetime64
    lags_s: Array
    errors: Array  # the covariance by lag, in random errors
    scores: Array
    lag_s: float


@dataclass
class _Gas:
    """What the plots need of one gas of one analyser."""

    series: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    spectra: Array | float = 0.0
    around_lag: Array = field(default_factory=lambda: np.zeros((2, len(_OFFSETS_S))))
    strongest: tuple[float, _Example] | None = None
    latest: _Example | None = None

    def add(self, statistics: Statistics, gas: Scalar, row: Row, name: str, label: str) -> None:
        assert gas.trace
        end = str(row["TIMESTAMP_END"])
        time = np.datetime64(f"{end[:4]}-{end[4:6]}-{end[6:8]}T{end[8:10]}:{end[10:]}")
        found = {"time": time, "flux": row[name], "peak": gas.peak_lag_s or math.nan}
        found |= {each: row[f"{name}_{each}"] for each in ("LOD", "BELOW_LOD", "RANDUNC", "QC")}
        found |= {each: row[f"{label}_{each}"] for each in ("LAG", "LAG_SOURCE", "NOISE")}
        for key, value in found.items():
            self.series[key].append(value)

        by_lag = double_rotation(statistics.wind.mean)[2] @ gas.covariances[gas.detrending]
        errors, lag_s = (
            by_lag / (gas.errors[gas.detrending] or math.nan),
            float(row[f"{label}_LAG"]),
        )
        scores = np.sqrt(np.sum(gas.trace.scores[:, : len(errors)] ** 2, axis=0))
        self.latest = _Example(time, gas.lags_s, errors, scores, lag_s)
        if self.strongest is None or scores.max() > self.strongest[0]:
            self.strongest = scores.max(), self.latest
        moved = np.interp(lag_s + _OFFSETS_S, gas.lags_s, errors, math.nan, math.nan)
        self.around_lag += [np.isfinite(moved), np.nan_to_num(moved)]

        heat, conditions = statistics.temperature, suited_for_spectra(statistics)
        if heat and conditions and has_large_flux(statistics, gas, conditions):
            self.spectra += learning.spectra(statistics, gas, heat, gas.trace.rate_hz)


def write_page(path: Path, read: Reader, station: Station | None) -> bool:
    """False, and no file, if the periods have no trace gas."""
    found = blocks(read, gather(read, station))
    if found:
        html.write_page(path, "Trace gases", found, "Times are the site's standard time.")
    return bool(found)


def blocks(read: Reader, context: Context) -> list[html.Block]:
    gases: dict[tuple[str, str], _Gas] = defaultdict(_Gas)
    for statistics in read():
        recorded = [gas for gas in statistics.gases if gas.trace]
        row = make_row(statistics, context) if recorded else {}
        for gas in recorded:
            is_main = context.is_main(statistics, gas)
            suffix = "" if is_main else f"_{gas.instrument}"
            name, label = flux_name(gas.name) + suffix, gas.name.upper() + suffix
            if f"{name}_LOD" in row:
                gases[gas.name, gas.instrument].add(statistics, gas, row, name, label)
    return [block for key, gas in sorted(gases.items()) for block in _section(*key, gas)]


def _section(name: str, instrument: str, gas: _Gas) -> Iterator[html.Block]:
    series = {key: np.array(values) for key, values in gas.series.items()}
    prefix = "µ" if name == "co2" else "n"
    good = (series["QC"] < 2) & np.isfinite(series["flux"] + series["RANDUNC"])
    text = f"{np.sum(series['BELOW_LOD'])} of {len(good)} periods are below their detection limit."
    if count := int(good.sum()):
        mean, error = series["flux"][good].mean(), np.linalg.norm(series["RANDUNC"][good]) / count
        text += f" The mean of the {count} that are not flagged 2, small ones included, is"
        text += f" {mean:.3g} {prefix}mol/m²/s, with a random error of {error:.2g}."
    yield html.heading(f"{name.upper()} of {instrument}")
    yield html.paragraph(text)
    yield html.figure(
        _over_time(series, prefix),
        "Fluxes, lags and the analyser's noise. Small fluxes should scatter evenly within the "
        "limit, and the sources of lag should agree where they meet.",
    )
    yield html.figure(
        _covariances(gas),
        "Cross-covariances, with the lag in use dashed. The mean of all periods should peak at "
        "that lag, or one response time after it if the lag is a pure transport time.",
    )
    if isinstance(gas.spectra, float):
        yield html.paragraph("No period had fluxes of heat and gas large enough for spectra.")
    else:
        count = int(gas.spectra[0].max())
        yield html.figure(_spectra(gas.spectra), f"Mean spectra of {count} periods of large flux.")


def _over_time(series: dict[str, Array], prefix: str) -> Figure:
    figure = html.new_figure(9, 7)
    fluxes, lags, noise = figure.subplots(3, sharex=True, height_ratios=[3, 3, 2])
    time, limit, below = series["time"], series["LOD"], series["BELOW_LOD"] == 1
    size = 3 if len(time) > 100 else 6
    fluxes.vlines(time, -limit, limit, color="#d5dae0", label="within the detection limit")
    for chosen, colour, label in ((below, "#555f6b", "below it"), (~below, _BLUE, "above it")):
        fluxes.plot(time[chosen], series["flux"][chosen], ".", ms=size, color=colour, label=label)
    fluxes.axhline(0, color="black", lw=0.5)
    fluxes.set_ylabel(f"Flux, {prefix}mol/m²/s")

    lags.plot(time, series["peak"], "x", ms=size, color="#c3c9d0", label="largest covariance")
    for source in dict.fromkeys(series["LAG_SOURCE"]):
        chosen, colour = series["LAG_SOURCE"] == source, _COLOURS.get(source, _UNMEASURED)
        lags.plot(time[chosen], series["LAG"][chosen], ".", ms=size + 1, color=colour, label=source)
    lags.set_ylabel("Lag, s")

    noise.plot(time, series["NOISE"], ".", ms=size, color=_BLUE)
    noise.set_ylim(0, 1.2 * np.fmax.reduce(series["NOISE"], initial=1e-3))
    noise.set_ylabel(f"Noise at 10 Hz,\n{prefix}mol/mol")
    noise.set_xlim(time[0] - np.timedelta64(1, "h"), time[-1] + np.timedelta64(1, "h"))
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    noise.xaxis.set_major_locator(locator)
    noise.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    for axes in (fluxes, lags):
        _legend_above(axes, 6)
    return figure


def _legend_above(axes: Axes, columns: int) -> None:
    options: dict[str, Any] = {"frameon": False, "fontsize": "small", "markerscale": 2}
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderpad=0, **options)


def _covariances(gas: _Gas) -> Figure:
    assert gas.strongest
    assert gas.latest
    figure = html.new_figure(9, 3)
    mean, *singles = figure.subplots(1, 3)
    counts, sums = gas.around_lag
    shown = counts > counts.max() / 2
    mean.plot(_OFFSETS_S[shown], sums[shown] / counts[shown], color=_BLUE)
    mean.axvline(0, color="black", ls="--", lw=0.8)
    mean.set(title="Mean of all", xlabel="From the lag in use, s", ylabel="In random errors")
    examples = {"Clearest": gas.strongest[1], "Latest": gas.latest}
    for axes, (title, each) in zip(singles, examples.items(), strict=True):
        axes.plot(each.lags_s, each.errors, color=_BLUE, label="covariance")
        axes.plot(each.lags_s, each.scores, color="#e69f00", lw=1, label="pre-whitened")
        axes.axvline(each.lag_s, color="black", ls="--", lw=0.8)
        axes.set(title=f"{title}: {str(each.time).replace('T', ' ')}", xlabel="Lag, s")
    figure.legend(*singles[0].get_legend_handles_labels(), loc="outside lower right", ncols=2)
    for axes in figure.axes:
        axes.title.set_fontsize("medium")
    return figure


def _spectra(total: Array) -> Figure:
    figure = html.new_figure(9, 3.4)
    left, right = figure.subplots(1, 2)
    hz, power, heat_power, cospectrum, heat_cospectrum = learning.means(total)
    for axes, gas, heat in ((left, power, heat_power), (right, cospectrum, heat_cospectrum)):
        axes.semilogx(hz, heat, color=_GREY, label="sonic temperature")
        axes.semilogx(hz, gas, "o", ms=3, color=_BLUE, label="gas")
        axes.set_xlabel("Frequency, Hz")
    if fit := response.fit_power_spectra(hz, power, heat_power):
        damped = fit.scale * heat_power * response.transfer(hz, fit.response_s)
        left.plot(hz, damped + fit.noise * hz, color=_UNMEASURED, label=_fit_label(fit))
        left.plot(hz, damped, ":", color=_UNMEASURED, label="the fit without its noise")
    if fit := response.fit_cospectra(hz, cospectrum, heat_cospectrum):
        advance_s = response.best_advance_s(hz, heat_cospectrum, fit.response_s)
        damped = fit.scale * heat_cospectrum * response.transfer(hz, fit.response_s, advance_s)
        right.plot(hz, damped, color=_UNMEASURED, label=_fit_label(fit))
    left.set(yscale="log", ylabel="f S(f) / variance")
    right.set_ylabel("f Co(f) / covariance")
    for axes in (left, right):
        _legend_above(axes, 2)
    return figure


def _fit_label(fit: response.Fit) -> str:
    return f"fit: {fit.response_s:.2f} ± {fit.uncertainty_s:.2f} s"
