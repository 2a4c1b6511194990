"""Tables into which a logger has already decoded Gill HS or R3 frames, as ETH Zurich's do."""

import itertools
import re
from collections.abc import Iterator

from towerd.drivers.instruments.gill import xor

_HEADER = re.compile(
    rb'[^,;\t]*[,;\t][ "]*'.join([b'"?U', b"V", b"W", b"T_SONIC", b"SA_DIAG_TYPE"]), re.IGNORECASE
)
_HEADER_WITHIN_LINES = 8


def as_frames(lines: Iterator[bytes]) -> Iterator[bytes]:
    """The rows of such a table as the ASCII frames that they were; anything else as it is."""
    head = list(itertools.islice(lines, _HEADER_WITHIN_LINES))
    if not (header := next(filter(_HEADER.match, head), None)):
        yield from itertools.chain(head, lines)
        return
    separator = max(b",", b";", b"\t", key=header.count)
    for line in itertools.chain(head, lines):
        try:
            cells = line.replace(b'"', b"").split(separator)[:6]
            *numbers, address, data = (cell.replace(b",", b".") for cell in cells)
            fields = [f"{int(float(word)):02X}" for word in (address, data)]
            body = ",".join([*fields, *(f"{float(number):.2f}" for number in numbers), ""]).encode()
        except (ValueError, OverflowError):
            yield line
        else:
            yield b"\x02%s\x03%02X\r\n" % (body, xor(body))
