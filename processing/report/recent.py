"""`towerd report`: a tower's last ten days as one HTML file."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from towerd.core import flux_table, logbook, reference, summaries
from towerd.core.errors import InputError
from towerd.core.flux_table import FLUX_UNITS, SHOWN_DAYS, Row
from towerd.core.periods import DAY_NS, PERIOD_NS
from towerd.core.station import Station
from towerd.processing.nrt import read_statistics
from towerd.processing.report import html, plots
from towerd.processing.report.html import Block
from towerd.processing.report.plots import Window, column
from towerd.processing.spectral.ensemble import mean_spectra


def write_report(path: Path, station: Station, now_ns: int) -> None:
    layout, offset_h = station.layout, station.site.utc_offset_h
    if not layout.root.is_dir():
        raise InputError(f"{layout.root} does not exist, so there is nothing to report yet.")
    end_ns = now_ns // PERIOD_NS * PERIOD_NS
    window = Window(end_ns - SHOWN_DAYS * DAY_NS, end_ns, offset_h)
    columns = [*flux_table.flux_columns(), "WS", "WD"]
    rows = flux_table.recent_rows(layout.fluxes, offset_h, window.start_ns, columns)
    rows = [row for row in rows if row.end_ns <= end_ns]
    # Tests, files and entries since the last whole half-hour are shown too.
    shown = window._replace(end_ns=now_ns + PERIOD_NS)
    blocks = [
        *_fluxes(rows, shown),
        *_spectra(station, window),
        *_wind(rows),
        *_tests(station, shown),
        *_recording(station, shown),
        *_logbook(station, shown),
    ]
    span = " to ".join(logbook.site_time(time_ns, offset_h) for time_ns in window[:2])
    html.write_page(path, f"{station.site.id}: the last {SHOWN_DAYS} days", blocks, span)


def _fluxes(rows: Sequence[Row], window: Window) -> Iterator[Block]:
    yield html.heading("Fluxes")
    names = [name for name in FLUX_UNITS if np.isfinite(column(rows, name)).any()]
    if not names:
        yield html.paragraph("There are none in these days.")
        return
    caption = "With random errors. A poor flux beyond the scale sits on its edge."
    yield html.figure(plots.fluxes(rows, names, window), caption)
    header = ("Flux", "Unit", "Half-hours", "Good", "Fair", "Poor", "Missing", "Median error")
    yield html.table(header, (_counts(rows, name) for name in names))


def _counts(rows: Sequence[Row], name: str) -> tuple[object, ...]:
    present = [row.values for row in rows if name in row.values]
    flags = Counter(values.get(f"{name}_QC") for values in present)
    errors = [values[key] for values in present if (key := f"{name}_RANDUNC") in values]
    missing = SHOWN_DAYS * DAY_NS // PERIOD_NS - len(present)
    graded = [flags[flag] if flags.keys() - {None} else None for flag in (0, 1, 2)]
    return name, FLUX_UNITS[name], len(present), *graded, missing, np.median(errors or [np.nan])


def _spectra(station: Station, window: Window) -> Iterator[Block]:
    yield html.heading("Spectra")
    if ensembles := mean_spectra(read_statistics(station.layout, window.start_ns, window.end_ns)):
        caption = (
            "Mean spectra, and cospectra with w (for w itself, with u), of the half-hours with "
            "large fluxes, whose number is in brackets. A gas that falls below the temperature "
            "on the right is damped by its inlet; a spectrum that rises there is noise."
        )
        yield html.figure(plots.spectra(ensembles), caption)
    else:
        yield html.paragraph("No half-hour had fluxes large enough to show them.")


def _wind(rows: Sequence[Row]) -> Iterator[Block]:
    if known := [row for row in rows if {"WS", "WD"} <= row.values.keys()]:
        yield html.heading("Wind")
        rose = plots.wind_rose(column(known, "WD"), column(known, "WS"))
        yield html.figure(rose, f"Where the wind came from, in {len(known)} half-hours.")


def _tests(station: Station, window: Window) -> Iterator[Block]:
    if results := reference.results(station.layout, window.start_ns):
        failed = [result for result in results if not result.passed]
        yield html.heading("Reference gas")
        caption = f"{len(results) - len(failed)} of {len(results)} passed. A red line is a failure."
        yield html.figure(plots.tests(results, window), caption)
        yield html.bullets(
            f"{logbook.site_time(result.time_ns, window.utc_offset_h)}, {result.analyser}: "
            + " ".join(result.problems.values())
            for result in failed
        )


def _recording(station: Station, window: Window) -> Iterator[Block]:
    if found := summaries.read(station.layout, window.start_ns):
        yield html.heading("Recording and clocks")
        caption = "The share of each half-hour with usable data, and each clock against the PC's."
        yield html.figure(plots.recording(found, window), caption)


def _logbook(station: Station, window: Window) -> Iterator[Block]:
    offset_h = window.utc_offset_h
    lines = logbook.listing(logbook.entries(station.layout), offset_h)
    if recent := [line for line in lines if line.written_ns > window.start_ns]:
        yield html.heading("Logbook")
        rows = (
            (logbook.site_time(e.written_ns, offset_h), e.author, e.what, e.text) for e in recent
        )
        yield html.table(("Written", "By", "Entry", "Note"), rows)
