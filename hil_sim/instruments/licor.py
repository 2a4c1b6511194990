"""The two grammars of LI-COR's analysers: nested parentheses, and tab rows with a checksum."""

import re
from typing import NamedTuple

import numpy as np

from towerd.hil_sim.instruments.emulator import LogFile, iso_stamps

_DEEPEST = 8


class Node(NamedTuple):
    name: str
    value: str
    children: list["Node"]


def parse(command: str) -> Node | None:
    """The first tree in `command`, or None if it has none that is whole."""
    stack: list[Node] = []
    for token in re.finditer(r"\(\s*([^\s()]*)([^()]*)|\)", command):
        if token[0] != ")":
            stack.append(Node(token[1], token[2].strip(), []))
        elif len(stack) == 1:
            return stack[0]
        elif 1 < len(stack) <= _DEEPEST:
            stack[-2].children.append(stack.pop())
        else:
            break
    return None


def checked(row: bytes) -> bytes:
    """`row`, which ends in a tab, with its CHK field."""
    return b"%s%3d\n" % (row, sum(row) % 256)


def header_row(kind: str, columns: list[str]) -> bytes:
    return "\t".join([f"{kind}H", *columns, "CHK\n"]).encode()


def log_file(model: str, opened_s: float, zone_s: int, columns: list[str]) -> LogFile:
    day, time = iso_stamps(np.array([opened_s + zone_s]))[0][:19].split("T")
    lines = {
        "Model": model,
        "SN": "SIM-0001",
        "Instrument": "AIU-0001",
        "File Type": "2",
        "Software Version": "8.0.0",
        "Timestamp": time,
        "Timezone": f"Etc/GMT{-zone_s // 3600:+d}",  # these names count westwards
    }
    header = "".join(f"{key}:\t{value}\n" for key, value in lines.items()).encode()
    name = f"{day}T{time.replace(':', '')}_AIU-0001.data"
    return LogFile(name, header + header_row("DATA", columns))
