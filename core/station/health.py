"""`[health]`: how the tower is watched."""

from towerd.core.station.section import Mistake, Section, split_address


class Health(Section, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:9753"

    def __post_init__(self) -> None:
        host, port = self.address
        if port == 0 or "/" in host:
            fix = 'Write it as "127.0.0.1:9753", with a port from 1 to 65535.'
            raise Mistake("listen", f'is "{self.listen}"', fix)

    @property
    def address(self) -> tuple[str, int]:
        return split_address("listen", self.listen)

    @property
    def url(self) -> str:
        """Where a browser on this host finds the status page."""
        host, port = self.address
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
