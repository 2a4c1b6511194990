"""The report of `towerd post`: one HTML file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from towerd.core.periods import to_datetime
from towerd.processing.post import plots, summary, tables
from towerd.processing.post.budgets import COVERAGE_FACTOR, PARTS
from towerd.processing.post.chain import Result
from towerd.processing.post.completion import Completed
from towerd.processing.post.plots import typeset
from towerd.processing.report import html
from towerd.processing.report.html import Block

_REASONS = {
    "flag": "for their quality flag",
    "range": "as impossible",
    "footprint": "as mostly from outside the field",
    "spike": "as spikes",
    "ustar": "for weak turbulence",
}


def write_report(path: Path, result: Result) -> None:
    grid, site = result.inputs.grid, result.station.site
    first, last = _when(grid.first_end_ns - grid.step_ns), _when(grid.end_ns[-1])
    subtitle = f"{result.inputs.origin}, {first} to {last} (UTC{site.utc_offset_h:+g})"
    html.write_page(path, f"Budgets of {site.id}", _blocks(result), subtitle)


def _when(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y-%m-%d %H:%M}"


def _blocks(result: Result) -> Iterator[Block]:
    if result.remarks.warnings:
        yield html.heading("Warnings")
        yield html.bullets(result.remarks.warnings)
    yield from _budgets(result)
    if result.thresholds:
        yield html.heading("Friction velocity")
        header = ("Period", "Threshold (m/s)", "5 %", "50 %", "95 %", "Night records", "From")
        yield html.table(header, tables.threshold_table(result).itertuples(index=False))
    for flux in result.fluxes.values():
        yield from _flux(flux, result)
    if result.partitions:
        yield html.heading("Photosynthesis and respiration")
        sensitivities = (f"{each.e0_k:.0f} K ({way})" for way, each in result.partitions.items())
        yield html.paragraph(f"The temperature sensitivity E0 is {' and '.join(sensitivities)}.")
        yield from map(html.paragraph, summary.consistency(result))
        caption = "Cumulative sums by the night-time (NT) and daytime (DT) methods."
        yield html.figure(plots.partitions(result), caption)
    if mean := result.climatology:
        yield html.heading("Footprint")
        caption = (
            f"The mean footprint (Kljun et al. 2015) of {mean.periods} periods with an accepted "
            f"{next(iter(result.fluxes))}, and the smallest areas that give a share of the flux."
        )
        yield html.figure(plots.footprint(mean, result.area.field), caption)
    yield from _choices(result)


def _budgets(result: Result) -> Iterator[Block]:
    post = result.station.post

    def cells(row: Any) -> list[object]:
        errors = (row.UNC, *(getattr(row, f"UNC_{part}") for part in PARTS))
        return [
            *(row.PERIOD, row.VARIABLE, typeset(row.UNIT).replace(" ", "\N{NO-BREAK SPACE}")),
            *(row.SUM, *(float(f"{COVERAGE_FACTOR * error:.2g}") for error in errors), row.CO2EQ),
            *(round(100 * share, 1) for share in (row.COVERED, row.MEASURED)),
        ]

    yield html.heading("Budgets")
    header = (
        *("Year", "Flux", "Unit", "Sum", "±", "Random", "Scheme", "u*", "Gaps", "CO₂-eq"),
        *("Covered %", "Measured %"),
    )
    yield html.table(header, map(cells, result.annual.itertuples()))
    yield html.paragraph(
        "A positive flux goes into the air. Uncertainties are 95 % intervals, and 'Scheme' is that "
        "of the raw data's processing. A part with a dash "
        "is not known and not in the total. A sum stands only for the share of the year that is "
        f"covered. CO₂ equivalents are in g m⁻², with warming potentials of {post.gwp_ch4:g} for "
        f"CH₄ and {post.gwp_n2o:g} for N₂O."
    )
    if verdicts := [*summary.verdicts(result), *summary.background(result)]:
        yield html.bullets(verdicts)
    names = list(result.annual["VARIABLE"].unique())
    months = result.monthly.pivot(index="PERIOD", columns="VARIABLE", values="SUM")[names]
    yield html.paragraph("The months' sums, in the same units:")
    yield html.table(("Month", *names), months.itertuples())


def _flux(flux: Completed, result: Result) -> Iterator[Block]:
    screened, context = flux.screened, flux.context
    name = screened.kind.name
    rejected = [
        f"{rows.sum()} {_REASONS[why]}" for why, rows in screened.rejected.items() if rows.any()
    ]
    limits = (f"{driver} ± {limit:.3g}" for driver, (_, limit) in context.similar.items())
    yield html.heading(name)
    yield html.bullets(
        [
            f"Of {context.grid.size} periods, {np.isfinite(screened.measured).sum()} have a value. "
            f"Set aside: {', '.join(rejected) or 'none'}.",
            f"{(flux.quality > 0).sum()} periods are filled by {flux.method}: {flux.reason}.",
            f"Similar conditions for mds and lookup: {', '.join(limits)}.",
            f"Drivers for blend, forest and network: {', '.join(context.drivers) or 'time alone'}.",
            "Random errors are from the scatter between neighbouring periods"
            + ("." if screened.random_error is None else " where the table gives none."),
        ]
    )
    scores = tables.score_table(result)
    yield html.table(
        ("Method", "Hidden values", f"RMSE ({typeset(screened.kind.unit)})", "Bias", "R²"),
        (
            (
                row.METHOD + " (used)" * row.CHOSEN,
                row.N,
                row.RMSE,
                round(row.BIAS, 3),
                round(row.R2, 3),
            )
            for row in scores[scores["VARIABLE"] == name].itertuples()
        ),
    )
    yield html.figure(plots.fingerprints(flux), f"{name} by day and hour. Grey is missing.")
    yield html.figure(plots.cumulative(flux, result), f"{name} summed through each year.")


def _choices(result: Result) -> Iterator[Block]:
    yield html.heading("Inputs and choices")
    yield html.bullets(result.remarks.choices)
    sources = result.inputs.sources
    yield html.table(
        ("Variable", "Read from"), ((n, ", then ".join(s)) for n, s in sources.items())
    )
    if result.events:
        rows = ((_when(event.time_ns), event.text, event.kinds) for event in result.events)
        yield html.table(("Management", "Event", "Taken as"), rows)
