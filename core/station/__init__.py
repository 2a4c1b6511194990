"""The station file: one module per section, and the loader that explains mistakes."""

from towerd.core.station.load import load_station, parse_station
from towerd.core.station.station import Station

__all__ = ["Station", "load_station", "parse_station"]
