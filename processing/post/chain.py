"""The steps from a half-hourly table to budgets, in the order of Sabbatini et al. (2018)."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from towerd.core.errors import InputError
from towerd.core.station import Station
from towerd.processing.footprint.climatology import Climatology
from towerd.processing.post import management
from towerd.processing.post.budgets import budgets
from towerd.processing.post.completion import Completed, complete
from towerd.processing.post.filling.plan import plan
from towerd.processing.post.fluxes import KINDS
from towerd.processing.post.partitioning.both import partition
from towerd.processing.post.partitioning.respiration import Partition
from towerd.processing.post.reading.inputs import Inputs, read_inputs
from towerd.processing.post.record import Remarks
from towerd.processing.post.screening import screen
from towerd.processing.post.source_area import SourceArea, source_area
from towerd.processing.post.ustar.filter import find_filter
from towerd.processing.post.ustar.thresholds import Threshold
from towerd.processing.post.weather import Weather, prepare


class Result(NamedTuple):
    station: Station
    inputs: Inputs
    events: list[management.Event]
    weather: Weather
    thresholds: list[Threshold]
    fluxes: dict[str, Completed]
    partitions: dict[str, Partition]
    area: SourceArea
    climatology: Climatology | None
    daily: Any  # pandas tables, as `budgets.budgets` makes them
    monthly: Any
    annual: Any
    remarks: Remarks


def post_process(
    tables: Path | str | Iterable[Path | str],
    station: Station,
    meteo: Iterable[Path] = (),
    management_file: Path | None = None,
    progress: Callable[[str], object] = lambda step: None,
) -> Result:
    """`meteo` are further tables to join, besides those that the station file names."""
    post, remarks = station.post, Remarks()
    paths = [tables] if isinstance(tables, Path | str) else tables
    inputs = read_inputs(map(Path, paths), [*meteo, *post.meteo], station, remarks)
    grid, events = inputs.grid, management.read_events(station, management_file)
    if not events and "DAYS_SINCE_FERT" in inputs.values:
        events = management.events_in(inputs.values["DAYS_SINCE_FERT"], grid)
    weather = prepare(inputs, events, station.site, remarks)
    area = source_area(inputs, station, remarks)

    found = (screen(kind, inputs, weather.night, area.field_share, post, remarks) for kind in KINDS)
    screened = {flux.kind.name: flux for flux in found if flux}
    if not screened:
        raise InputError(
            f"{inputs.origin} has no values of NEE, FC, FCH4, FN2O, H or LE. If a column has "
            'another name, set it as in post.columns.NEE = "my_column".'
        )
    plans = {
        name: plan(flux.kind, weather, inputs.depths, events, post, remarks)
        for name, flux in screened.items()
    }
    fluxes = {}
    with threadpool_limits(1):  # the matrices are too small to gain from threads
        ustar = find_filter(screened, weather, station, remarks)
        for name, flux in screened.items():
            progress(f"Filling {name}")
            if completed := complete(flux, plans[name], ustar, remarks):
                fluxes[name] = completed
        if not fluxes:
            raise InputError(f"{inputs.origin}: {' '.join(remarks.warnings[-len(screened) :])}")
        partitions = partition(fluxes["NEE"], weather, post, remarks) if "NEE" in fluxes else {}

    climatology = area.mean(np.asarray(next(iter(fluxes.values())).quality == 0))
    daily, monthly, annual = (budgets(grid, fluxes, partitions, post, unit) for unit in "DMY")
    return Result(
        *(station, inputs, events, weather, ustar.thresholds, fluxes, partitions),
        *(area, climatology, daily, monthly, annual, remarks),
    )
