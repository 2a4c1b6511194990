"""CURVE keys, with which the daemon and a driver on another host know each other."""

import ipaddress
import os
import socket
from pathlib import Path

import zmq
import zmq.auth

from towerd.core.errors import InputError
from towerd.core.station import Station

_DAEMON = "_daemon"  # no instrument's name starts so


def make_keys(station: Station) -> dict[str, list[Path]]:
    """Make the keys that are missing. Returns the files that each driver's host needs."""
    folder = _folder(station)
    remote = [name for name, instrument in station.instruments.items() if instrument.remote]
    if not remote:
        raise InputError(f'{station.path}: no instrument has `remote = "host:port"`.')
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    umask = os.umask(0o077)
    try:
        for name in [_DAEMON, *remote]:
            if not (folder / f"{name}.key").exists():
                zmq.auth.create_certificates(folder, name)
    finally:
        os.umask(umask)
    return {name: [folder / f"{name}.key_secret", folder / f"{_DAEMON}.key"] for name in remote}


def daemon_keys(station: Station, name: str, host: str) -> tuple[bytes, bytes, bytes] | None:
    """The daemon's public and secret key and the driver's public one; None for plain loopback."""
    return _keys(station, name, host, own=_DAEMON, other=name)


def driver_keys(station: Station, name: str, host: str) -> tuple[bytes, bytes, bytes] | None:
    """The driver's public and secret key and the daemon's public one; None for plain loopback."""
    return _keys(station, name, host, own=name, other=_DAEMON)


def _keys(
    station: Station, name: str, host: str, own: str, other: str
) -> tuple[bytes, bytes, bytes] | None:
    folder = _folder(station)
    paths = [folder / f"{own}.key_secret", folder / f"{other}.key"]
    missing = [path for path in paths if not path.exists()]
    if missing and _is_loopback(host) and not any(folder.glob(f"{name}.key*")):
        return None
    if missing:
        raise InputError(
            f"{station.path}: instruments.{name}.remote needs the key {missing[0]}. "
            "`towerd keys` makes the keys and says which to copy to the driver's host."
        )
    try:
        (public, secret), (others, _) = map(zmq.auth.load_certificate, paths)
        if secret is None:
            raise ValueError(f"no secret key in {paths[0]}")
    except (ValueError, OSError) as error:
        raise InputError(f"A key in {folder} cannot be read: {error}.") from error
    return public, secret, others


def _folder(station: Station) -> Path:
    return station.path.parent / station.data.keys_dir


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def numeric_host(host: str) -> str:
    """ZeroMQ listens only on addresses, not on names."""
    try:
        address = str(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0][4][0])
    except OSError as error:
        raise InputError(f"{host} is not a known host: {error.strerror}.") from error
    return "127.0.0.1" if host == "localhost" else address
