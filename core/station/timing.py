"""`[time]`: how the host clock is checked."""

import re

from towerd.core.station.section import Mistake, Section

_NTP_PORT = 123
_SERVER = re.compile(r"(?:(?P<name>[\w.-]+)|\[(?P<ipv6>[\w:.%]+)\])(?::(?P<port>[0-9]{1,5}))?")


def ntp_address(server: str) -> tuple[str, int]:
    """Host and port of "host", "host:port" or "[IPv6 address]:port"."""
    bare_ipv6 = server.count(":") > 1 and "[" not in server
    found = _SERVER.fullmatch(f"[{server}]" if bare_ipv6 else server)
    if found is None or not 0 < (port := int(found["port"] or _NTP_PORT)) < 65536:
        raise Mistake(
            "ntp_servers", f'has "{server}", which is no host', "Write HOST or HOST:PORT."
        )
    return found["name"] or found["ipv6"], port


class Time(Section, frozen=True, kw_only=True):
    ntp_servers: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for server in self.ntp_servers:
            ntp_address(server)
