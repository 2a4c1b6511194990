"""The results in sentences, for the terminal and the report."""

import math
from collections.abc import Iterator

import numpy as np

from towerd.processing.post.budgets import COVERAGE_FACTOR, icos_verdict
from towerd.processing.post.chain import Result
from towerd.processing.post.filling.nemitz import after_events


def summary(result: Result) -> Iterator[str]:
    for each in result.thresholds:
        if math.isfinite(each.value):
            yield f"u* threshold, {each.label}: {each.value:.3f} m/s, from {each.source}."
    for name, flux in result.fluxes.items():
        yield f"{name} is filled by {flux.method}: {flux.reason}."
    for row in result.annual.dropna(subset="SUM").itertuples():
        margin = "" if math.isnan(row.UNC) else f" ± {COVERAGE_FACTOR * row.UNC:.3g}"
        part = f", over {row.COVERED:.1%} of the year" if row.COVERED < 0.9995 else ""
        yield f"{row.PERIOD} {row.VARIABLE}: {row.SUM:.5g}{margin} {row.UNIT}{part}"
    yield from verdicts(result)


def verdicts(result: Result) -> Iterator[str]:
    for row in result.annual.dropna(subset="SUM").itertuples():
        flux = result.fluxes.get(row.VARIABLE)
        if flux and (limit := flux.screened.kind.icos_limit):
            yield (
                f"{row.PERIOD} {row.VARIABLE} against the ICOS threshold of {limit} {row.UNIT} "
                f"a year: {icos_verdict(row.SUM, row.UNC, row.COVERED, limit)}."
            )


def background(result: Result) -> Iterator[str]:
    """N2O's emission without management (Nemitz et al. 2018)."""
    if (flux := result.fluxes.get("FN2O")) and result.events:
        quiet = flux.screened.accepted[~after_events(flux.context)]
        if np.isfinite(quiet).any():
            yield (
                f"More than {flux.context.event_days:g} days after any management, the measured "
                f"FN2O averages {np.nanmean(quiet):.3g} {flux.screened.kind.unit}."
            )


def consistency(result: Result) -> Iterator[str]:
    """The indicator of Sabbatini et al. (2018, stage 7)."""
    if len(result.partitions) == 2:
        night, day = (np.nansum(result.partitions[way].gpp) for way in ("NT", "DT"))
        if night > 0:
            yield (
                f"GPP by the daytime method differs from that by the night-time method by "
                f"{day / night - 1:+.1%}. A large difference points to advection or to a "
                "footprint that changes between day and night."
            )
