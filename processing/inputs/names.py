"""The time in a file's name."""

import re
from datetime import datetime

from towerd.core.periods import to_ns

ICOS_NAME = re.compile(r"[\w-]+?_EC_\d{12}_(?:L\d\d_F\d\d|(?P<copy>v\d\d))\b", re.I)

_USUAL = re.compile(
    r"(?<!\d)(?P<Y>(?:19|20)\d\d)[-_.]?(?P<m>\d\d)[-_.]?(?P<d>\d\d)[-_.Tt ]?"
    r"(?P<H>\d\d)[-_.:h]?(?P<M>\d\d)(?:(?P<S>\d\d)|:\d\d)?(?!\d)"
)
_DIGITS = {"Y": 4, "j": 3}


def time_in_name(name: str, name_format: str | None, utc_offset_h: float) -> int | None:
    """Nanoseconds in UTC, or None if the name holds no date and time."""
    pattern = _USUAL if name_format is None else _pattern(name_format)
    for match in pattern.finditer(name):
        fields = {key: digits for key, digits in match.groupdict().items() if digits}
        midnight_after = fields.get("H") == "24"
        fields |= {"H": "00"} if midnight_after else {}
        try:
            moment = datetime.strptime(  # noqa: DTZ007 - the zone is added below
                " ".join(fields.values()), " ".join(f"%{key}" for key in fields)
            )
        except ValueError:
            continue
        return to_ns(moment, utc_offset_h - 24 * midnight_after)
    return None


def _pattern(name_format: str) -> re.Pattern[str]:
    def group(code: re.Match[str]) -> str:
        return rf"(?P<{code[1]}>\d{{{_DIGITS.get(code[1], 2)}}})"

    return re.compile(re.sub(r"%(\w)", group, re.escape(name_format)))
