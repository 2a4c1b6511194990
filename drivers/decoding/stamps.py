"""Instruments' time stamps as nanoseconds since 1970 on their own clock. Each raises ValueError."""

import functools
import re
from datetime import date

from towerd.core.periods import DAY_NS, SECOND_NS

_EPOCH = date(1970, 1, 1)
_YEARS = range(1970, 2200)
_LATEST_S = (date(_YEARS.stop, 1, 1) - _EPOCH).total_seconds()
_TIME_OF_DAY = re.compile(rb"(\d\d?):([0-5]\d):([0-5]\d|60)(?:[.:](\d{1,9}))?")


@functools.lru_cache(maxsize=16)
def day_ns(year: int, month: int, day: int) -> int:
    if year not in _YEARS or month > 12 or day > 31:
        raise ValueError((year, month, day))
    return (date(year, month, day) - _EPOCH).days * DAY_NS


@functools.lru_cache(maxsize=16)
def year_first_ns(text: bytes) -> int:
    """Of YYYY-MM-DD or YY/MM/DD."""
    year, month, day = map(int, re.split(rb"[-/]", text))
    return day_ns(year + 2000 if year < 100 else year, month, day)


def time_of_day_ns(text: bytes) -> int:
    """Of HH:MM:SS, with any fraction after a point or a colon. Midnight may be 24:00:00."""
    found = _TIME_OF_DAY.fullmatch(text)
    if found is None:
        raise ValueError(text)
    hour, minute, second, fraction = found.groups(b"")
    seconds = int(hour) * 3600 + int(minute) * 60 + int(second)
    if seconds > 86_400:
        raise ValueError(text)
    return seconds * SECOND_NS + int(fraction.ljust(9, b"0"))


def counted_ns(seconds: bytes, epoch_s: int = 0) -> int:
    """Of a count of seconds that stood at `epoch_s` in 1970, to the microsecond."""
    since_1970 = float(seconds) - epoch_s
    if not 0 <= since_1970 < _LATEST_S:
        raise ValueError(seconds)
    return round(since_1970 * 1e6) * 1000
