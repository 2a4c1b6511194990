"""systemd's notify protocol: one datagram to the socket that it names in the environment."""

import logging
import os
import socket

log = logging.getLogger(__name__)


def is_service() -> bool:
    return "NOTIFY_SOCKET" in os.environ


def notify(state: str) -> None:
    """Send "READY=1", "WATCHDOG=1", "STOPPING=1" or "STATUS=...". It never waits or raises."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    if address.startswith("@"):  # Linux's abstract namespace
        address = "\0" + address[1:]
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(state.encode(errors="replace"), address)
    except OSError as error:
        log.warning("systemd cannot be notified: %s", error.strerror or error)
