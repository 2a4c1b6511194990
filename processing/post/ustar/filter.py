"""The filter for weak turbulence, with CO2's threshold for every gas (Nemitz et al. 2018)."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from towerd.core.errors import InputError
from towerd.core.station import Station
from towerd.core.station.post import Ustar
from towerd.processing.post.record import Mask, Remarks
from towerd.processing.post.screening import Screened
from towerd.processing.post.ustar import thresholds
from towerd.processing.post.ustar.thresholds import Threshold
from towerd.processing.post.weather import Weather

_WHAT_TO_DO = 'Set post.ustar.threshold_m_s, or post.ustar.method = "off".'


class Filter(NamedTuple):
    thresholds: list[Threshold]  # none if there is no filter
    weather: Weather
    station: Station

    def applies_to(self, flux: Screened) -> bool:
        """Not to CH4 over open water, where turbulence itself drives the emission."""
        wanted = flux.kind.settings(self.station.post).ustar_filter
        over_water = flux.kind.name == "FCH4" and self.station.site.ecosystem == "water"
        usual = bool(flux.kind.storage) and not over_water
        return bool(self.thresholds) and (usual if wanted is None else wanted)

    def calm(self, flux: Screened, quantile: float | None = None) -> Mask:
        settings, size = self.station.post.ustar, self.weather.grid.size
        drop_next = settings.drop_next
        if drop_next is None:
            drop_next = flux.kind.episodic and not flux.has_storage
        limits = thresholds.by_row(self.thresholds, size, quantile)
        tested = self.weather.maybe_night | settings.daytime
        return thresholds.too_calm(self.weather.measured["USTAR"], limits, tested, drop_next)


def find_filter(
    fluxes: dict[str, Screened], weather: Weather, station: Station, remarks: Remarks
) -> Filter:
    settings, none = station.post.ustar, Filter([], weather, station)
    if settings.method == "off":
        remarks.choices.append("The u* filter is switched off.")
        return none
    if settings.threshold_m_s is not None:
        if "USTAR" not in weather.measured:
            raise InputError("post.ustar.threshold_m_s is set, but the table has no USTAR.")
        rows = np.ones(weather.grid.size, bool)
        given = Threshold("all", rows, 0, settings.threshold_m_s, np.zeros(0), "the station file")
        return none._replace(thresholds=[given])
    if lacking := [n for n in ("USTAR", "TA", "NEE") if n not in weather.measured | fluxes]:
        remarks.warnings.append(
            f"Calm periods are not filtered, as there is no {' or '.join(lacking)}. {_WHAT_TO_DO}"
        )
        return none
    found = _estimate(fluxes["NEE"], weather, settings, station.post.seed)
    if all(math.isnan(each.value) for each in found):
        remarks.warnings.append(
            f"Calm periods are not filtered, as the nights give no u* threshold. {_WHAT_TO_DO}"
        )
        return none
    if unfiltered := [each.label for each in found if math.isnan(each.value)]:
        remarks.warnings.append(f"{', '.join(unfiltered)}: no u* threshold, and so no filter.")
    once = msgspec.structs.replace(settings, bootstrap_samples=0, by="year")
    for flux in fluxes.values():
        if flux.kind.episodic:
            own = [t for t in _estimate(flux, weather, once, 0) if math.isfinite(t.value)]
            listed = ", ".join(f"{each.value:.3f} m/s in {each.label}" for each in own)
            remarks.choices.append(
                f"For comparison with NEE, {flux.kind.name} itself gives as its u* threshold: "
                f"{listed or 'none'}."
            )
    return none._replace(thresholds=found)


def _estimate(flux: Screened, weather: Weather, settings: Ustar, seed: int) -> list[Threshold]:
    records = np.column_stack([flux.accepted, weather.measured["TA"], weather.measured["USTAR"]])
    return thresholds.estimate(weather.grid, records, weather.radiation, settings, seed)
