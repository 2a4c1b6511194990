"""From timed records to the content of a raw file."""

import logging
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerd.core.periods import SECOND_NS
from towerd.core.rawfile import NO_TIME, Aligned, DataFlag, RawPeriod, Stream
from towerd.core.station import Station
from towerd.core.text import printable
from towerd.core.variables import VARIABLES
from towerd.daemon.archive.seals import Span
from towerd.daemon.archive.timeline import Timed, leading, rises
from towerd.daemon.timing.align import align, grid
from towerd.daemon.valves.marks import mark_period
from towerd.drivers.registry import find_driver

log = logging.getLogger(__name__)

# Records on either side of a share that the interpolation at its edges may lean on.
_NEIGHBOURS = 200
_NEIGHBOUR_SLACK_NS = SECOND_NS // 100


class Share(NamedTuple):
    """The records of one instrument that go into one file."""

    timed: Timed
    start: int
    stop: int
    moved: int = 0  # how many were moved in time to follow the file before

    def span(self) -> Span:
        return Span(self.timed.batch.position(self.start), self.timed.batch.position(self.stop - 1))


def rising_share(records: Timed, indices: NDArray[np.intp]) -> Share:
    """The last unbroken run of rising times among `indices`: the clock may have passed twice."""
    follows = (np.diff(indices) == 1) & (np.diff(records.time_ns[indices]) > 0)
    stop = int(indices[-1]) + 1
    return Share(records, stop - 1 - leading(follows[::-1]), stop)


def assemble(
    station: Station,
    span_ns: tuple[int, int],
    shares: dict[str, Share],
    offsets_ns: dict[int, int],
    earlier: RawPeriod | None = None,
) -> RawPeriod:
    """A period with the shares' records, after those that `earlier` already has."""
    if earlier is None:
        rate_hz = grid_rate_hz(station)
        aligned = Aligned(grid(*span_ns, rate_hz), rate_hz)
        period = RawPeriod(station.site.id, *span_ns, station.text, {}, aligned)
    else:
        period, period.station_text = earlier, station.text
        kept = {int(boot): ns for boot, ns in earlier.info["seal"]["offsets_ns"].items()}
        offsets_ns = kept | offsets_ns
    for name, settings in station.instruments.items():
        if name in shares:
            period.instruments[name] = _joined(period.instruments.get(name), _stream(shares[name]))
            try:
                _fill_grid(period.aligned, name, shares[name])
            except Exception:  # or one instrument would hold up every file from here on
                log.exception("The records of %s are stored, but cannot be aligned", name)
        elif settings.driver:
            period.instruments.setdefault(name, _empty_stream(settings.driver))
    # The first instrument in the station file gives a variable its plain name.
    series = period.aligned.series
    period.aligned.series = {name: series[name] for name in period.instruments if name in series}
    period.info["seal"] = {"offsets_ns": offsets_ns}
    _flag(period, station, offsets_ns)
    return period


def grid_rate_hz(station: Station) -> float:
    """The sonic's rate, or without one the fastest instrument's."""
    rates = [
        (
            settings.driver.startswith("gill"),
            settings.rate_hz or find_driver(settings.driver).rate_hz,
        )
        for settings in station.instruments.values()
        if settings.driver
    ]
    return float(max(rates)[1])


def _empty_stream(driver: str) -> Stream:
    columns = {name: np.empty(0, np.int64) for name in ("time", "arrival_time")}
    return Stream(columns, info={"driver": driver, "clock_fit": [], "metadata": {}, "moved": 0})


def _stream(share: Share) -> Stream:
    records, rows = share.timed, slice(share.start, share.stop)
    collector, facts = records.collector, records.batch.facts[rows]
    columns = {
        "time": records.time_ns[rows],
        "arrival_time": records.arrival_ns[rows],
        "instrument_time": facts["clock_ns"],
        "flags": facts["flags"].astype(np.uint32),
    }
    if (columns["instrument_time"] == NO_TIME).all():
        del columns["instrument_time"]
    units = {}
    for name, values in records.batch.values.items():
        if not np.isnan(values[rows]).all():
            stored_as = _dataset_name(name, columns)
            columns[stored_as] = values[rows]
            units[stored_as] = printable(collector.reader.decoder.units.get(name, ""))
    info = {
        "driver": collector.settings.driver,
        "clock_fit": records.fits_of(rows),
        "metadata": collector.reader.decoder.metadata,
        "moved": share.moved,
    }
    return Stream(columns, units, tuple(flag.name for flag in collector.driver.flags), info)


def _dataset_name(name: str, taken: dict[str, NDArray[np.generic]]) -> str:
    """A name from an instrument's header may be one that HDF5 or the format cannot take."""
    name = "".join(c if c.isprintable() and c != "/" else "_" for c in name).lstrip(".") or "_"
    while name in taken or name == "instrument_time":
        name += "_"
    return name


def _joined(first: Stream | None, second: Stream) -> Stream:
    if first is None or not len(first.columns["time"]):
        return second

    def column(stream: Stream, name: str) -> NDArray[np.generic]:
        missing = NO_TIME if name == "instrument_time" else np.nan
        return stream.columns.get(name, np.full(len(stream.columns["time"]), missing))

    columns = {
        name: np.concatenate([column(first, name), column(second, name)])
        for name in first.columns | second.columns
    }
    info = second.info | {key: first.info[key] + second.info[key] for key in ("clock_fit", "moved")}
    info["metadata"] = first.info["metadata"] | second.info["metadata"]
    return Stream(columns, first.units | second.units, second.flag_names, info)


def _fill_grid(aligned: Aligned, name: str, share: Share) -> None:
    records, rows = share.timed, _with_neighbours(share, aligned)
    collector = records.collector
    columns = {v: values[rows] for v, values in records.batch.values.items() if v in VARIABLES}
    flags = records.batch.facts["flags"][rows]
    rejected = {}
    for variable in columns:
        spoiling = (
            1 << n for n, flag in enumerate(collector.driver.flags) if variable in flag.spoils
        )
        rejected[variable] = (flags & sum(spoiling) != 0) | records.misplaced[rows]
    rate_hz = collector.settings.rate_hz or collector.driver.rate_hz
    series = aligned.series.setdefault(name, {})
    for variable, new in align(
        records.time_ns[rows], columns, aligned.time, rate_hz, rejected
    ).items():
        old = series.get(variable)
        merged = new if old is None else np.where(np.isnan(old), new, old)
        series[variable] = merged.astype(np.float32)  # as the file has it, in half the memory


def _with_neighbours(share: Share, aligned: Aligned) -> slice:
    time_ns = share.timed.time_ns
    after = leading(rises(time_ns[share.stop - 1 : share.stop + _NEIGHBOURS])) - 1
    before = time_ns[max(share.start - _NEIGHBOURS, 0) : share.start + 1]
    count = leading(rises(-before[::-1])) - 1
    # A forward step of the clock can bring records that the last file has into this grid.
    if count and before[-2] > aligned.time[0] + _NEIGHBOUR_SLACK_NS:
        count = 0
    return slice(share.start - count, share.stop + after)


def _flag(period: RawPeriod, station: Station, offsets_ns: dict[int, int]) -> None:
    aligned = period.aligned
    for name in period.instruments:
        has_data = np.zeros(len(aligned.time), bool)
        for values in aligned.series.get(name, {}).values():
            has_data |= ~np.isnan(values)
        aligned.data_flags[name] = np.where(has_data, DataFlag.EC, DataFlag.INVALID).astype(
            np.uint8
        )
    try:
        mark_period(period, station, lambda stamp: stamp.utc_ns(offsets_ns))
    except Exception as error:  # the records must be stored all the same
        log.exception("Valve states are unknown, so the period is flagged invalid")
        period.info["seal"]["marking_failure"] = str(error)
        for flags in aligned.data_flags.values():
            flags[:] = DataFlag.INVALID
