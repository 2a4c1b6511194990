"""Time as towerd counts it: integer nanoseconds since 1970 in UTC, cut into half-hours."""

from datetime import UTC, datetime, timedelta

SECOND_NS = 1_000_000_000
PERIOD_NS = 1800 * SECOND_NS
DAY_NS = 86_400 * SECOND_NS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def period_end(time_ns: int) -> int:
    """The end of the half-hour that holds `time_ns`. A period includes its start only."""
    return (time_ns // PERIOD_NS + 1) * PERIOD_NS


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time_ns) // 1000)


def to_ns(moment: datetime, utc_offset_h: float = 0.0) -> int:
    """A moment without a zone is taken to be `utc_offset_h` ahead of UTC."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC) - timedelta(hours=utc_offset_h)
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def compact(time_ns: int, utc_offset_h: float = 0.0) -> str:
    """YYYYMMDDHHMM, as in file names and FLUXNET tables."""
    return f"{to_datetime(time_ns) + timedelta(hours=utc_offset_h):%Y%m%d%H%M}"


def from_compact(text: str, utc_offset_h: float = 0.0) -> int:
    moment = datetime.strptime(text, "%Y%m%d%H%M").replace(tzinfo=UTC)
    return to_ns(moment - timedelta(hours=utc_offset_h))


def iso(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y-%m-%dT%H:%M:%SZ}"
