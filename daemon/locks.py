"""Locks in the data folder. The system releases them however their holder ends."""

import contextlib
import fcntl
import os
import stat
import time
from collections.abc import Iterator

from towerd.core.errors import InputError
from towerd.core.layout import Layout


class InUse(InputError):
    """Another process holds the lock."""


@contextlib.contextmanager
def exclusive(layout: Layout, name: str, wait_s: float = 0.0) -> Iterator[None]:
    _share_with_the_service(layout)
    layout.run.mkdir(mode=0o770, parents=True, exist_ok=True)
    descriptor = os.open(layout.run / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o660)
    try:
        deadline = time.monotonic() + wait_s
        while not _take(descriptor):
            if time.monotonic() >= deadline:
                holder = os.pread(descriptor, 32, 0).decode(errors="replace").strip()
                raise InUse(
                    f"{layout.root} is in use by another towerd (process {holder or 'unknown'}). "
                    "Stop that one, or set another data.dir."
                )
            time.sleep(0.05)
        with contextlib.suppress(OSError):  # a full disk must not keep the daemon from starting
            os.pwrite(descriptor, b"%-10d\n" % os.getpid(), 0)
        yield
    finally:
        os.close(descriptor)


def _share_with_the_service(layout: Layout) -> None:
    """What root or a technician writes in an installed data folder must stay its group's."""
    shared = stat.S_ISGID | stat.S_IWGRP
    if layout.root.exists() and layout.root.stat().st_mode & shared == shared:
        os.umask(os.umask(0o007) & ~0o070)


def _take(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
