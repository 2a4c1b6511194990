"""Cells as times, however they are spelled. Every step works on whole columns."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from towerd.core.periods import DAY_NS, SECOND_NS
from towerd.core.rawfile import NO_TIME

Times = NDArray[np.int64]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = (
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<a>\d{{1,4}}|{_MONTH})(?P<mark>[-/. ]) ?"
    rf"(?P<b>\d{{1,2}}|{_MONTH})(?:st|nd|rd|th)?[-/., ] ?(?P<c>\d{{1,4}})"
)
_CLOCK = (
    r"(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)?"
)
_ZONE = r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zone_h>\d\d?):?(?P<zone_min>\d\d)?)?"
_SPELLED = rf"^{_DATE}(?:(?:,? +|[t_-]){_CLOCK})?{_ZONE}$"
_COMPACT = (
    r"^(?P<a>(?:19|20)\d\d)(?P<b>\d\d)(?P<c>\d\d)(?:[t_ -]?(?P<hour>\d\d):?(?P<minute>\d\d)?:?"
    rf"(?P<second>\d\d)?)?(?:[.,](?P<fraction>\d*))?{_ZONE}$"
)
_TIME_LIKE = re.compile(
    rf"{_SPELLED}|^\d{{1,2}}:\d\d[\d:.,]*( ?[ap]m)?$|^\d{{8}}[t_ ][\d:.]+z?$", re.I
)
_EXPONENT = re.compile(r"(\d)[.,](\d+)e\+?(0?9|1\d)")
_EXCEL_DAYS_TO_1970 = 25_569


class Stamps(NamedTuple):
    time: Times  # NO_TIME where blank or unreadable
    zoned: NDArray[np.bool_] | bool  # already UTC


class Ambiguous(Exception):
    """The column cannot be read without guessing. The message goes on from "'<cell>' "."""


def looks_like_time(cell: str) -> bool:
    return bool(_TIME_LIKE.match(cell)) and not re.fullmatch(r"\d{1,3}([. ]\d{3})+", cell)


def parse_stamps(cells: Any, date_order: str | None, near_ns: int | None = None) -> Stamps:
    """Read an Arrow array of text. `near_ns` settles whether the day or the month comes first."""
    time, zoned = _parse_one_spelling(cells, date_order, near_ns)
    read = time != NO_TIME
    rest = ~read & np.array(cells.is_valid())
    if not read.any() or not rest.any():
        return Stamps(time, zoned)
    # A spreadsheet respells only the cells that it recognises.
    other = _parse_one_spelling(cells.filter(rest), date_order, int(time[read][0]))
    near = (other.time > time[read].min() - DAY_NS) & (other.time < time[read].max() + DAY_NS)
    zoned = np.full(len(time), zoned)
    time[rest], zoned[rest] = np.where(near, other.time, NO_TIME), other.zoned
    return Stamps(time, zoned)


def _parse_one_spelling(cells: Any, date_order: str | None, near_ns: int | None) -> Stamps:
    for zone in (None, "UTC"):
        try:
            pc.cast(cells[:1], pa.timestamp("ns", zone))  # failing on every row is slow
            time = pc.cast(pc.cast(cells, pa.timestamp("ns", zone)), pa.int64())
            return Stamps(np.array(time.fill_null(NO_TIME)), zoned=zone is not None)
        except pa.ArrowInvalid:
            continue
    cells = pc.ascii_lower(pc.utf8_trim_whitespace(cells))
    filled = cells.drop_null()
    sample = filled[len(filled) // 2].as_py()
    if re.fullmatch(r"\d{1,3}(\D\d{3}){3,}", sample):  # with thousands separators
        cells, sample = pc.replace_substring_regex(cells, r"\D", ""), re.sub(r"\D", "", sample)
    if _EXPONENT.fullmatch(sample):
        cells = _without_exponents(cells)
        sample = cells.drop_null()[len(filled) // 2].as_py()
    if re.fullmatch(r"\d\d:\d\d[.,]\d", sample):
        raise Ambiguous("has lost its date and hour in a spreadsheet. Use the original file")
    if re.match(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}(\D|$)", sample):
        return _plain_compact(cells) or _from_fields(_Fields(cells, _COMPACT), "ymd", None)
    if re.fullmatch(r"\d+([.,]\d*)?", sample):
        return _from_count(cells, sample)
    return _from_fields(_Fields(cells, _SPELLED), date_order, near_ns)


def _without_exponents(cells: Any) -> Any:
    """numpy writes stamps such as 2.021032513300000000e+11; a spreadsheet cuts them short."""
    texts, whole = cells.to_pylist(), False
    for row, text in enumerate(texts):
        if match := _EXPONENT.fullmatch(text or ""):
            digits, point = match[1] + match[2], int(match[3]) + 1
            whole |= len(digits) >= point - 1  # a last zero may be left out
            texts[row] = f"{digits[:point].ljust(point, '0')}.{digits[point:]}"
    if not whole:
        raise Ambiguous(
            "has lost digits in a spreadsheet. Format the column as text and save again"
        )
    return pa.array(texts, pa.string())


class _Fields:
    """The groups of a pattern, for every cell."""

    def __init__(self, cells: Any, pattern: str) -> None:
        self._groups = pc.extract_regex(cells, pattern)
        self.matched = np.array(self._groups.is_valid())

    def text(self, group: str) -> Any:
        return pc.struct_field(self._groups, group).fill_null("")

    def has(self, group: str, pattern: str = ".") -> NDArray[np.bool_]:
        if self._groups.type.get_field_index(group) < 0:
            return np.zeros(len(self.matched), bool)
        return np.array(pc.match_substring_regex(self.text(group), pattern))

    def number(self, group: str) -> Times:
        coded = self.text(group).dictionary_encode()
        words = coded.dictionary.to_pylist()
        values = [_MONTHS.index(w[:3]) + 1 if w.isalpha() else int(w or 0) for w in words]
        return np.array(values, np.int64)[np.asarray(coded.indices, np.intp)]

    def nanoseconds(self, group: str) -> Times:
        digits = pc.utf8_slice_codeunits(pc.utf8_rpad(self.text(group), 9, "0"), 0, 9)
        return np.array(pc.cast(digits, pa.int64()))


def _midnights(year: Times, month: Times, day: Times) -> Times:
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    real = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(real & (year > 1900) & (year < 2200), days.astype(np.int64) * DAY_NS, NO_TIME)


def _at_clock(midnight: Times, hour: Times, minute: Times, second: Times, rest_ns: Times) -> Times:
    seconds = hour * 3600 + minute * 60 + second
    real = (midnight != NO_TIME) & (minute < 60) & (second <= 60) & (seconds <= 86_400)
    return np.where(real, midnight + seconds * SECOND_NS + rest_ns, NO_TIME)


def _plain_compact(cells: Any) -> Stamps | None:
    """The quick way for YYYYMMDDHHMM[SS[.ff]], which may have too many digits for a float."""
    shortest, longest = pc.min_max(pc.binary_length(cells)).as_py().values()
    if cells.null_count or shortest != longest or longest not in (12, 14, 16, 17, 18):
        return None
    decimals = max(longest - 15, 0)
    if decimals and not pc.all(pc.equal(pc.find_substring(cells, "."), 14)).as_py():
        return None
    try:
        digits = np.array(pc.cast(pc.binary_replace_slice(cells, 14, 15, ""), pa.int64()))
    except pa.ArrowInvalid:
        return None
    whole, fraction = np.divmod(digits * (100 if longest == 12 else 1), 10**decimals)
    date, clock = np.divmod(whole, 10**6)
    dates, which = np.unique(date, return_inverse=True)
    midnight = _midnights(dates // 10_000, dates // 100 % 100, dates % 100)[which]
    rest_ns = fraction * 10 ** (9 - decimals)
    time = _at_clock(midnight, clock // 10_000, clock // 100 % 100, clock % 100, rest_ns)
    return Stamps(time, zoned=False)


def _from_fields(fields: _Fields, date_order: str | None, near_ns: int | None) -> Stamps:
    hour = fields.number("hour")
    hour = np.where(fields.has("half"), hour % 12 + 12 * fields.has("half", "p"), hour)
    zone_min = fields.number("zone_h") * 60 + fields.number("zone_min")
    zone_ns = np.where(fields.has("sign", "-"), -zone_min, zone_min) * 60 * SECOND_NS
    time = _at_clock(
        _dates(fields, date_order, near_ns),
        hour,
        fields.number("minute"),
        fields.number("second"),
        fields.nanoseconds("fraction") - zone_ns,
    )
    return Stamps(time, fields.has("utc") | fields.has("sign"))


def _dates(fields: _Fields, date_order: str | None, near_ns: int | None) -> Times:
    a, b, c = (fields.number(group) for group in "abc")
    read = {"ymd": _midnights(a, b, c), "dmy": _midnights(c, b, a), "mdy": _midnights(c, a, b)}
    dates = np.select(
        [fields.has("a", r"\d{4}"), fields.has("a", "[a-z]"), fields.has("b", "[a-z]")],
        [read["ymd"], read["mdy"], read["dmy"]],
        NO_TIME,
    )
    unsettled = fields.matched & ~fields.has("a", r"\d{4}|[a-z]") & ~fields.has("b", "[a-z]")
    if unsettled.any():
        orders = [date_order] if date_order else _usual_orders(fields)
        dates[unsettled] = _only_reading([read[order][unsettled] for order in orders], near_ns)
    return dates


def _usual_orders(fields: _Fields) -> list[str]:
    if fields.has("mark", r"\.").any():
        return ["dmy"]
    return ["dmy", "mdy"] if fields.has("c", r"\d{4}").any() else ["dmy", "mdy", "ymd"]


def _only_reading(readings: list[Times], near_ns: int | None) -> Times:
    faults = [int((reading == NO_TIME).sum()) for reading in readings]
    possible = [r for r, count in zip(readings, faults, strict=True) if count == min(faults)]
    if near_ns is not None:
        possible = [r for r in possible if abs(int(r[0]) - near_ns) <= 2 * DAY_NS] or possible
    if len(possible) > 1 and len(np.unique(possible[0])) > 2:
        # Three or more days in a row, which the other readings would set months apart.
        daily = [r for r in possible if (np.diff(np.unique(r)) == DAY_NS).all()]
        several_rows_a_day = len(possible[0]) > 2 * len(np.unique(possible[0]))
        possible = daily if daily and several_rows_a_day else possible
    if any((reading != possible[0]).any() for reading in possible[1:]):
        raise Ambiguous(
            "does not show whether the day or the month comes first. "
            'Set date_order to "dmy", "mdy" or "ymd", or write dates as YYYY-MM-DD'
        )
    return possible[0]


def _from_count(cells: Any, sample: str) -> Stamps:
    """A spreadsheet's days since 1900, or Unix time in s, ms, µs or ns."""
    digits = len(re.split("[.,]", sample)[0])
    whole_digits = {5: "5", 9: "9,10", 10: "9,10", 13: "13", 16: "16", 19: "19"}.get(digits)
    if whole_digits is None:
        return Stamps(np.full(len(cells), NO_TIME), zoned=False)
    first = "1" if digits == 19 else "[1-9]"  # anything larger would overflow
    cells = pc.if_else(pc.match_substring_regex(cells, f"^{first}"), cells, None)
    fields = _Fields(cells, rf"^(?P<whole>\d{{{whole_digits}}})(?:[.,](?P<fraction>\d*))?$")
    whole = np.array(pc.cast(pc.utf8_lpad(fields.text("whole"), 1, "0"), pa.int64()))
    billionths = fields.nanoseconds("fraction")
    if digits == 5:
        decimals = min(9, pc.max(pc.binary_length(fields.text("fraction"))).as_py())
        step = 60 * SECOND_NS if decimals < 5 else max(10 ** (14 - decimals), 1_000_000)
        time = (whole - _EXCEL_DAYS_TO_1970) * DAY_NS + billionths * 86_400
        time = (time + step // 2) // step * step
    else:
        unit_ns = 10 ** (19 - max(digits, 10))
        time = whole * unit_ns + billionths * unit_ns // SECOND_NS
    return Stamps(np.where(fields.matched, time, NO_TIME), zoned=digits != 5)
