"""Logging that journald can rank and that a lasting fault cannot flood."""

import logging
import os
import time

_REPEAT_AFTER_S = 600.0
_BURST = 5
_SYSLOG_LEVELS = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


class FloodGuard(logging.Filter):
    """Lets each line of code log a few times in ten minutes, and then says how many it held."""

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno <= logging.INFO and not getattr(record, "may_repeat", False):
            return True
        source, now = (record.pathname, record.lineno), time.monotonic()
        opened, count = self._windows.get(source, (now, 0))
        if now - opened > _REPEAT_AFTER_S:
            if count > _BURST:
                record.msg = f"{record.msg} ({count - _BURST} like this were not logged)"
            opened, count = now, 0
        self._windows[source] = (opened, count + 1)
        return count < _BURST


class _Formatter(logging.Formatter):
    def __init__(self, role: str) -> None:
        super().__init__()
        self._role = role
        self._to_journald = "JOURNAL_STREAM" in os.environ

    def formatMessage(self, record: logging.LogRecord) -> str:
        # Instruments' text may hold escape sequences and line ends.
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in record.message)
        if self._to_journald:
            return f"<{_SYSLOG_LEVELS.get(record.levelno, 3)}>{self._role}: {text}"
        when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        return f"{when} {record.levelname.lower()} {self._role}: {text}"


def start_logging(role: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(role))
    handler.addFilter(FloodGuard())
    level = os.environ.get("TOWERD_LOG", "info").upper()
    logging.basicConfig(level=level, handlers=[handler], force=True)
