"""Logging that journald can rank and that a lasting fault cannot flood."""

import logging
import os
import time

from towerd.core.text import printable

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

    def format(self, record: logging.LogRecord) -> str:
        """Every line has the prefix, so that an instrument's text cannot pass for a message."""
        lines = [record.getMessage()]
        if record.exc_info:
            lines += self.formatException(record.exc_info).split("\n")
        if self._to_journald:
            prefix = f"<{_SYSLOG_LEVELS.get(record.levelno, 3)}>"
        else:
            when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
            prefix = f"{when} {record.levelname.lower()} "
        return "\n".join(f"{prefix}{self._role}: {printable(line)}" for line in lines)


def start_logging(role: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(role))
    handler.addFilter(FloodGuard())
    level = os.environ.get("TOWERD_LOG", "info").upper()
    logging.basicConfig(level=level, handlers=[handler], force=True)
