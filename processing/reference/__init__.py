"""The analysis of reference-gas tests. `core.reference` reads its results."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from towerd.core.rawfile import RawPeriod
    from towerd.core.reference import Result
    from towerd.core.station import Station


def update(
    station: "Station", now_ns: int, read_span: Callable[[int, int], "RawPeriod"]
) -> list["Result"]:
    """Analyse every finished test that has no result, and return the new results."""
    if not station.valves:
        return []
    from towerd.processing.reference import history  # scipy is slow to load

    news = history.analyse_new(station, now_ns, read_span)
    if news.results:
        from towerd.processing.reference import page  # and so is matplotlib

        page.write(station, now_ns, news.latest)
    return news.results
