"""Tables into which a logger has already decoded Gill HS or R3 frames, as ETH Zurich's do."""

import csv
import itertools
import re
from collections.abc import Iterator

from towerd.drivers.instruments.gill import xor

_HEADER = re.compile(rb'"?U[^,]*,"?V[^,]*,"?W[^,]*,"?T_SONIC[^,]*,"?SA_DIAG_TYPE')
_HEADER_WITHIN_LINES = 2


def as_frames(lines: Iterator[bytes]) -> Iterator[bytes]:
    """The rows of such a table as the ASCII frames that they were; anything else as it is."""
    head = list(itertools.islice(lines, _HEADER_WITHIN_LINES))
    if not any(map(_HEADER.match, head)):
        yield from itertools.chain(head, lines)
        return
    for line in itertools.chain(head, lines):
        try:
            *numbers, address, data = next(csv.reader([line.decode()]))[:6]
            fields = [f"{int(float(word)):02X}" for word in (address, data)]
            body = ",".join([*fields, *(f"{float(number):.2f}" for number in numbers), ""]).encode()
        except (ValueError, OverflowError, csv.Error):
            yield line
        else:
            yield b"\x02%s\x03%02X\r\n" % (body, xor(body))
