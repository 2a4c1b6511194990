"""Telling 04/10/2021 from 10/04/2021: the order is a menu setting that no record states."""

import contextlib
import re

from towerd.core.periods import DAY_NS
from towerd.drivers.decoding.stamps import day_ns

_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_ISO_NAME = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_OLD_NAME = re.compile(rf"(\d\d?)({'|'.join(_MONTHS)})(\d{{4}})")


def readings(text: bytes) -> dict[str, int]:
    """The day that a date means in each order in which it is one."""
    parts = re.split(rb"[-/]", text)
    found = {}
    for order in _ORDERS:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        if len(year) in (2, 4) and len(day) <= 2:
            with contextlib.suppress(ValueError):
                found[order] = day_ns(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    return found


def day_in_name(file_name: str) -> int | None:
    with contextlib.suppress(ValueError):
        if found := _ISO_NAME.search(file_name):
            return day_ns(*map(int, found.groups()))
        if found := _OLD_NAME.search(file_name.lower()):
            return day_ns(int(found[3]), _MONTHS.index(found[2]) + 1, int(found[1]))
    return None


class Dates:
    """Settles the order by the setting, an unambiguous date, the next day or the file's name."""

    def __init__(self, setting: str | None, faults: dict[str, str]) -> None:
        self._setting, self._faults = setting, faults
        self.order = setting
        self.guessed = False  # the latest date is one of two that it could be
        self.named_day: int | None = None
        self._text, self._readings, self._day = b"", dict[str, int](), 0

    def day_ns(self, text: bytes) -> int:
        if text != self._text:
            self._read(text)
        return self._day

    def _read(self, text: bytes) -> None:
        found, before = readings(text), self._readings
        if not found:
            raise ValueError(text)
        self._text, self._readings = text, found
        following = [o for o in found if o in before and found[o] - before[o] == DAY_NS]
        start = self.named_day
        # A file lasts a day from the date in its name.
        named = [o for o in found if start is not None and 0 <= found[o] - start <= DAY_NS]
        if self._setting in found:
            self.order = self._setting
        elif settled := [orders[0] for orders in ([*found], following, named) if len(orders) == 1]:
            self.order = settled[0]
        self._day = found.get(self.order or "", next(iter(found.values())))
        self.guessed = self.order not in found and len(set(found.values())) > 1
        self._faults.pop("date_order", None)
        if self.guessed:
            choices = " or ".join(f'"{order}"' for order in found)
            self._faults["date_order"] = (
                f"The date {text.decode()} can be read in more than one way. "
                f"Set `date_order` to {choices}, as in the analyser's menu."
            )
        elif self._setting and self._setting not in found:
            self._faults["date_order"] = (
                f'`date_order` is "{self._setting}", but {text.decode()} is no such date. '
                "Set it as in the analyser's menu."
            )
