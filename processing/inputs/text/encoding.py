"""Any text file as UTF-8."""

import codecs
import re

from towerd.core.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 2048


def find_encoding(head: bytes, origin: object) -> str:
    """The encoding of a file that starts with `head`; "utf-8" stands for any 8-bit one."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    sample = head[:_SAMPLE]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > 0.4 * len(sample) > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{origin} is a spreadsheet or office document. Save it as CSV.")
    if head.startswith((b'"TOB1"', b'"TOB2"', b'"TOB3"')):
        raise InputError(f"{origin} is in a binary Campbell format. Convert it to TOA5.")
    if len(_CONTROL.findall(sample)) > 0.02 * len(sample) + 1:
        raise InputError(f"{origin} is not text: it is corrupt, or of a kind towerd does not read.")
    return "utf-8"


def to_utf8(content: bytes, encoding: str) -> bytes:
    """Without byte-order marks, and without the padding that a power cut leaves."""
    if encoding != "utf-8":
        content = content.decode(encoding, errors="replace").encode()
    if not content.isascii():
        content = content.replace(codecs.BOM_UTF8, b"")
        try:
            content.decode()
        except UnicodeDecodeError:  # only names and units can differ between the code pages
            content = content.decode("cp1252", errors="replace").encode()
    if b"\0" in content:
        content = re.sub(rb"\0+", b"\n", content)
    return content.rstrip(b"\x1a")
